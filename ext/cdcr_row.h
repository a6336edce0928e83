/* C-DCR on one block of a row. Included once for each CPU target, after lanes.h.
 *
 * The work is cut into short loops over a block that stays in the first-level cache. In one long loop the chain of
 * divisions and logarithms is deeper than the CPU can look ahead. Each loop also prefetches part of the next block.
 */

/* Net counts, which are zero in all three frames unless the pixel is lit. This is the usual case, in 16-bit lanes. */
TARGET static void NAMED(subtract_whole)(const cdcr_job *job, ptrdiff_t start, int count, cdcr_block *block) {
    const uint16_t *frame0 = job->frames[0] + start, *background0 = job->backgrounds[0] + start;
    const uint16_t *frame1 = job->frames[1] + start, *background1 = job->backgrounds[1] + start;
    const uint16_t *frame2 = job->frames[2] + start, *background2 = job->backgrounds[2] + start;
    const uint16_t dim0 = job->whole_dim[0], dim1 = job->whole_dim[1], dim2 = job->whole_dim[2];
    const uint16_t highest = job->terms.highest, full_scale = job->terms.full_scale;
    INDEPENDENT_ITERATIONS
    for (int x = 0; x < count; x++) {
        uint16_t raw0 = frame0[x], raw1 = frame1[x], raw2 = frame2[x];
        uint16_t net0 = excess(raw0, background0[x]), net1 = excess(raw1, background1[x]);
        uint16_t net2 = excess(raw2, background2[x]);
        uint16_t clipped = clipped_mask(raw0, raw1, raw2, highest, full_scale), glowing = ALL_IF(net0 > dim0);
        uint16_t lit = glowing & ~clipped & ALL_IF(net1 > dim1) & ALL_IF(net2 > dim2);
        block->whole[0][x] = net0 & lit;
        block->whole[1][x] = net1 & lit;
        block->whole[2][x] = net2 & lit;
        block->tally[x] = (lit & 1) | (glowing & clipped & CLIPPED_WEIGHT);
    }
    for (int x = 0; x < count; x += LANES) {
        STORE(block->net[0] + x, COUNTS(block->whole[0] + x));
        STORE(block->net[1] + x, COUNTS(block->whole[1] + x));
        STORE(block->net[2] + x, COUNTS(block->whole[2] + x));
    }
}

/* The same, for backgrounds that must be scaled. */
TARGET static void NAMED(subtract_scaled)(const cdcr_job *job, ptrdiff_t start, int count, cdcr_block *block) {
    const cdcr_terms *t = &job->terms;
    const float scale0 = t->background_scale[0], black0 = t->black[0], dim0 = t->dim[0];
    const float scale1 = t->background_scale[1], black1 = t->black[1], dim1 = t->dim[1];
    const float scale2 = t->background_scale[2], black2 = t->black[2], dim2 = t->dim[2];
    const uint16_t highest = t->highest, full_scale = t->full_scale;
    const uint16_t *frame0 = job->frames[0] + start, *background0 = job->backgrounds[0] + start;
    const uint16_t *frame1 = job->frames[1] + start, *background1 = job->backgrounds[1] + start;
    const uint16_t *frame2 = job->frames[2] + start, *background2 = job->backgrounds[2] + start;
    INDEPENDENT_ITERATIONS
    for (int x = 0; x < count; x++) {
        uint16_t raw0 = frame0[x], raw1 = frame1[x], raw2 = frame2[x];
        float net0 = raw0 - scale0 * background0[x] - black0;
        float net1 = raw1 - scale1 * background1[x] - black1;
        float net2 = raw2 - scale2 * background2[x] - black2;
        int clipped = clipped_mask(raw0, raw1, raw2, highest, full_scale) & 1, glowing = net0 > dim0;
        int lit = glowing & (clipped ^ 1) & (net1 > dim1) & (net2 > dim2);
        block->net[0][x] = net0 * (float)lit;
        block->net[1][x] = net1 * (float)lit;
        block->net[2][x] = net2 * (float)lit;
        block->tally[x] = (uint16_t)(lit + (glowing & clipped) * CLIPPED_WEIGHT);
    }
}

TARGET static void NAMED(add_to_sums)(const cdcr_block *block, int count, float *sums, ptrdiff_t stride) {
    INDEPENDENT_LANES
    for (int x = 0; x < count; x += LANES) {
        float *sum = sums + x;
        STORE(sum, ADD(LOAD(sum), LOAD(block->net[0] + x)));
        STORE(sum + stride, ADD(LOAD(sum + stride), LOAD(block->net[1] + x)));
        STORE(sum + 2 * stride, ADD(LOAD(sum + 2 * stride), LOAD(block->net[2] + x)));
        STORE(sum + 3 * stride, ADD(LOAD(sum + 3 * stride), COUNTS(block->tally + x)));
    }
}

/* `count` is a whole number of vectors. A dim pixel turns into NaN, which fails the final comparison too. */
TARGET static void NAMED(solve_block)(const cdcr_job *job, ptrdiff_t start, int count, float *sums, cdcr_block *block) {
    const cdcr_factors c = job->factors;
    const float dim = job->terms.dim_for_maps;
    float *rs = job->rs + start, *j0 = job->j0 + start;
    (job->scaled ? NAMED(subtract_scaled) : NAMED(subtract_whole))(job, start, count, block);
    if (sums) NAMED(add_to_sums)(block, count, sums, job->sums_stride);

    for (int x = 0; x < count; x += LANES) {
        PREFETCH(rs + x, BLOCK_PIXELS);
        PREFETCH(j0 + x, BLOCK_PIXELS);
        VEC calibration = LOAD(block->net[0] + x);
        VEC per_calibration = NAN_UNLESS_ABOVE(calibration, SPLAT(dim), INVERSE(calibration));
        STORE(block->net[1] + x, MUL(LOAD(block->net[1] + x), per_calibration));
        STORE(block->net[2] + x, MUL(LOAD(block->net[2] + x), per_calibration));
    }
    for (int k = 0; k < 2; k++) {
        const uint16_t *frame = job->frames[k + 1] + start, *background = job->backgrounds[k + 1] + start;
        for (int x = 0; x < count; x += LANES) {
            PREFETCH(frame + x, BLOCK_PIXELS);
            PREFETCH(background + x, BLOCK_PIXELS);
            VEC octaves = NAMED(log2)(LOAD(block->net[k + 1] + x));
            STORE(block->drop[k] + x, FMA(octaves, SPLAT(c.drop_per_octave[k]), SPLAT(c.drop_offset[k])));
        }
    }
    /* Cramer's rule, with one division for both maps. */
    const uint16_t *frame = job->frames[0] + start, *background = job->backgrounds[0] + start;
    INDEPENDENT_LANES
    for (int x = 0; x < count; x += LANES) {
        PREFETCH(frame + x, BLOCK_PIXELS);
        PREFETCH(background + x, BLOCK_PIXELS);
        VEC ratio1 = LOAD(block->net[1] + x), drop1 = LOAD(block->drop[0] + x);
        VEC ratio2 = LOAD(block->net[2] + x), drop2 = LOAD(block->drop[1] + x);
        VEC determinant = FMA(ratio1, SPLAT(c.for_determinant[0]), MUL(ratio2, SPLAT(c.for_determinant[1])));
        VEC for_rs = SUB(MUL(ratio1, drop2), MUL(ratio2, drop1));
        VEC for_j0 = FMA(drop1, SPLAT(c.for_j0[0]), MUL(drop2, SPLAT(c.for_j0[1])));
        VEC shared = NAN_UNLESS_ABOVE(MIN(for_rs, determinant), SPLAT(SMALLEST_TERM), INVERSE(MUL(determinant, for_rs)));
        STORE(rs + x, MUL(MUL(for_rs, for_rs), shared));
        STORE(j0 + x, MUL(MUL(for_j0, determinant), shared));
    }
}

TARGET static void NAMED(add_pairs)(const float *__restrict from, float *__restrict to, ptrdiff_t pairs) {
    for (ptrdiff_t i = 0; i < pairs; i++) to[i] = from[2 * i] + from[2 * i + 1];
}
