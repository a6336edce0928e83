/* C-DCR along one row. Included once for each CPU target, after lanes.h. */

/* Solves pixels from `first` on, in whole vectors, and returns where it stopped. */
TARGET static inline ptrdiff_t NAMED(solve_span)(const cdcr_job *job, ptrdiff_t row, ptrdiff_t first, float *sums,
                                                 const int with_sums) {
    const cdcr_terms t = job->terms;
    const ptrdiff_t width = job->width, start = row * width, stride = job->sums_stride;
    const ptrdiff_t end = width - (width - first) % LANES;
    const uint16_t *frame0 = job->frames[0] + start, *background0 = job->backgrounds[0] + start;
    const uint16_t *frame1 = job->frames[1] + start, *background1 = job->backgrounds[1] + start;
    const uint16_t *frame2 = job->frames[2] + start, *background2 = job->backgrounds[2] + start;
    float *rs = job->rs + start, *j0 = job->j0 + start;
    const VEC zero = SPLAT(0.0f), masked = SPLAT(NAN), ceiling = SPLAT(t.ceiling), full_scale = SPLAT(t.full_scale);

#if LANES == 1 && defined(__GNUC__)
#pragma omp simd
#endif
    for (ptrdiff_t x = first; x < end; x += LANES) {
        VEC raw0 = COUNTS(frame0 + x), raw1 = COUNTS(frame1 + x), raw2 = COUNTS(frame2 + x);
        VEC net0 = FMA(COUNTS(background0 + x), SPLAT(-t.background_scale[0]), SUB(raw0, SPLAT(t.black[0])));
        VEC net1 = FMA(COUNTS(background1 + x), SPLAT(-t.background_scale[1]), SUB(raw1, SPLAT(t.black[1])));
        VEC net2 = FMA(COUNTS(background2 + x), SPLAT(-t.background_scale[2]), SUB(raw2, SPLAT(t.black[2])));

        MASK glowing = ABOVE(net0, SPLAT(t.dim[0]));
        MASK lit = ALSO_ABOVE(glowing, ceiling, MAX(raw0, MAX(raw1, raw2)));
        lit = ALSO_UNEQUAL(lit, raw0, full_scale);
        lit = ALSO_UNEQUAL(lit, raw1, full_scale);
        MASK unclipped = ALSO_UNEQUAL(lit, raw2, full_scale);
        lit = ALSO_ABOVE(unclipped, net1, SPLAT(t.dim[1]));
        lit = ALSO_ABOVE(lit, net2, SPLAT(t.dim[2]));

        if (with_sums) {
            VEC tally = SELECT(lit, SPLAT(1.0f), zero);
            tally = SELECT(unclipped, tally, SELECT(glowing, SPLAT((float)CLIPPED_WEIGHT), zero));
            STORE(sums + x, ADD(LOAD(sums + x), SELECT(lit, net0, zero)));
            STORE(sums + stride + x, ADD(LOAD(sums + stride + x), SELECT(lit, net1, zero)));
            STORE(sums + 2 * stride + x, ADD(LOAD(sums + 2 * stride + x), SELECT(lit, net2, zero)));
            STORE(sums + 3 * stride + x, ADD(LOAD(sums + 3 * stride + x), tally));
        }

        /* Masked lanes compute garbage, which never leaves the registers. */
        VEC per_calibration = INVERSE(net0);
        VEC ratio1 = MUL(MUL(net1, SPLAT(t.gain[0])), per_calibration);
        VEC ratio2 = MUL(MUL(net2, SPLAT(t.gain[1])), per_calibration);
        VEC drop1 = FMA(NAMED(logarithm)(ratio1), SPLAT(t.thermal_v[0]), SPLAT(t.offset_v[0]));
        VEC drop2 = FMA(NAMED(logarithm)(ratio2), SPLAT(t.thermal_v[1]), SPLAT(t.offset_v[1]));

        /* Cramer's rule on drop_k = Rs * photocurrent_k - A * ratio_k, with one division for both maps. */
        VEC determinant = FMA(ratio1, SPLAT(t.photocurrent[1]), MUL(ratio2, SPLAT(-t.photocurrent[0])));
        VEC for_rs = SUB(MUL(ratio1, drop2), MUL(ratio2, drop1));
        VEC for_a = FMA(drop2, SPLAT(t.photocurrent[0]), MUL(drop1, SPLAT(-t.photocurrent[1])));
        VEC shared = INVERSE(MUL(determinant, for_rs));
        MASK solved = ALSO_ABOVE(lit, determinant, SPLAT(SMALLEST_TERM));
        solved = ALSO_ABOVE(solved, for_rs, SPLAT(SMALLEST_TERM));
        STORE(rs + x, SELECT(solved, MUL(MUL(for_rs, for_rs), shared), masked));
        STORE(j0 + x, SELECT(solved, MUL(MUL(MUL(for_a, determinant), shared), SPLAT(t.j0_scale)), masked));
    }
    return end;
}

TARGET static ptrdiff_t NAMED(solve_row)(const cdcr_job *job, ptrdiff_t row, ptrdiff_t first, float *sums) {
    return sums ? NAMED(solve_span)(job, row, first, sums, 1) : NAMED(solve_span)(job, row, first, NULL, 0);
}

TARGET static void NAMED(add_pairs)(const float *__restrict from, float *__restrict to, ptrdiff_t pairs) {
    for (ptrdiff_t i = 0; i < pairs; i++) to[i] = from[2 * i] + from[2 * i + 1];
}
