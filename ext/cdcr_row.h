/* C-DCR on one block of a row. Included once for each CPU target, after lanes.h.
 *
 * A first loop subtracts the backgrounds into a block that stays in the first-level cache, and a second solves it.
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

TARGET ALWAYS_INLINE VEC NAMED(net)(const cdcr_block *block, int scaled, int frame, int x) {
    return scaled ? LOAD(block->net[frame] + x) : COUNTS(block->whole[frame] + x);
}

/* A value for each of the two loads. */
typedef struct {
    VEC light, heavy;
} NAMED(pair);

/* A dim pixel turns into NaN here, which fails the comparison in store_maps too. */
TARGET ALWAYS_INLINE NAMED(pair) NAMED(ratios)(const cdcr_factors *c, const cdcr_block *block, int scaled, int x) {
    VEC calibration = NAMED(net)(block, scaled, 0, x);
    VEC inverse = NAN_UNLESS_ABOVE(calibration, SPLAT(c->dim), INVERSE(calibration));
    NAMED(pair) ratio = {MUL(NAMED(net)(block, scaled, 1, x), inverse), MUL(NAMED(net)(block, scaled, 2, x), inverse)};
    return ratio;
}

TARGET ALWAYS_INLINE NAMED(pair) NAMED(drops)(const cdcr_factors *c, VEC light, VEC heavy) {
    NAMED(pair) drop = {FMA(NAMED(log2)(light), SPLAT(c->drop_per_octave[0]), SPLAT(c->drop_offset[0])),
                        FMA(NAMED(log2)(heavy), SPLAT(c->drop_per_octave[1]), SPLAT(c->drop_offset[1]))};
    return drop;
}

/* Cramer's rule, with one division for both maps. */
TARGET ALWAYS_INLINE void NAMED(store_maps)(const cdcr_factors *c, NAMED(pair) ratio, NAMED(pair) drop, float *rs,
                                            float *j0) {
    VEC determinant = FMA(ratio.light, SPLAT(c->for_determinant[0]), MUL(ratio.heavy, SPLAT(c->for_determinant[1])));
    VEC for_rs = SUB(MUL(ratio.light, drop.heavy), MUL(ratio.heavy, drop.light));
    VEC for_j0 = FMA(drop.light, SPLAT(c->for_j0[0]), MUL(drop.heavy, SPLAT(c->for_j0[1])));
    VEC shared = NAN_UNLESS_ABOVE(MIN(for_rs, determinant), SPLAT(SMALLEST_TERM), INVERSE(MUL(determinant, for_rs)));
    STORE(rs, MUL(MUL(for_rs, for_rs), shared));
    STORE(j0, MUL(MUL(for_j0, determinant), shared));
}

TARGET ALWAYS_INLINE void NAMED(solve_nets)(const cdcr_job *job, ptrdiff_t start, int count, float *sums,
                                            const cdcr_block *block, const int scaled) {
    const cdcr_factors c = job->factors;
    const ptrdiff_t stride = job->sums_stride;
    float *__restrict rs = job->rs + start, *__restrict j0 = job->j0 + start;
    if (sums) {
        INDEPENDENT_LANES
        for (int x = 0; x < count; x += LANES) {
            float *sum = sums + x;
            STORE(sum, ADD(LOAD(sum), NAMED(net)(block, scaled, 0, x)));
            STORE(sum + stride, ADD(LOAD(sum + stride), NAMED(net)(block, scaled, 1, x)));
            STORE(sum + 2 * stride, ADD(LOAD(sum + 2 * stride), NAMED(net)(block, scaled, 2, x)));
            STORE(sum + 3 * stride, ADD(LOAD(sum + 3 * stride), COUNTS(block->tally + x)));
        }
    }
#if LANES == 1
    for (int x = 0; x < count; x++) {
        NAMED(pair) ratio = NAMED(ratios)(&c, block, scaled, x);
        NAMED(store_maps)(&c, ratio, NAMED(drops)(&c, ratio.light, ratio.heavy), rs + x, j0 + x);
    }
#else
    /* The chain of divisions and logarithms is deeper than the CPU can look ahead, so each turn works on three
     * vectors, each at another step. It also fetches the next block from memory. */
    const uint16_t *frame0 = job->frames[0] + start, *background0 = job->backgrounds[0] + start;
    const uint16_t *frame1 = job->frames[1] + start, *background1 = job->backgrounds[1] + start;
    const uint16_t *frame2 = job->frames[2] + start;
    NAMED(pair) ratio = NAMED(ratios)(&c, block, scaled, 0), next = NAMED(ratios)(&c, block, scaled, LANES);
    NAMED(pair) drop = NAMED(drops)(&c, ratio.light, ratio.heavy);
    UNROLL_TWICE
    for (int x = 0; x < count; x += LANES) {
        PREFETCH(frame0 + x, BLOCK_PIXELS);
        PREFETCH(frame1 + x, BLOCK_PIXELS);
        PREFETCH(frame2 + x, BLOCK_PIXELS);
        PREFETCH(background0 + x, BLOCK_PIXELS);
        PREFETCH(background1 + x, BLOCK_PIXELS);
        PREFETCH(rs + x, BLOCK_PIXELS);
        PREFETCH(j0 + x, BLOCK_PIXELS);
        NAMED(pair) after_next = NAMED(ratios)(&c, block, scaled, x + 2 * LANES);
        NAMED(pair) next_drop = NAMED(drops)(&c, next.light, next.heavy);
        NAMED(store_maps)(&c, ratio, drop, rs + x, j0 + x);
        ratio = next;
        drop = next_drop;
        next = after_next;
    }
#endif
}

/* `count` is a whole number of vectors. */
TARGET static void NAMED(solve_block)(const cdcr_job *job, ptrdiff_t start, int count, float *sums, cdcr_block *block) {
    if (job->scaled) {
        NAMED(subtract_scaled)(job, start, count, block);
        NAMED(solve_nets)(job, start, count, sums, block, 1);
    } else {
        NAMED(subtract_whole)(job, start, count, block);
        NAMED(solve_nets)(job, start, count, sums, block, 0);
    }
}

TARGET static void NAMED(add_pairs)(const float *__restrict from, float *__restrict to, ptrdiff_t pairs) {
    for (ptrdiff_t i = 0; i < pairs; i++) to[i] = from[2 * i] + from[2 * i + 1];
}
