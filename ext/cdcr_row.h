/* C-DCR on one block of a row. Included once for each CPU target, after lanes.h.
 *
 * A first loop subtracts the backgrounds into a block that stays in the first-level cache, and a second solves it.
 */

/* Net counts in 16-bit lanes: the usual case. */
TARGET ALWAYS_INLINE void NAMED(subtract_whole)(const cdcr_job *job, ptrdiff_t start, int count, cdcr_block *block,
                                                const int tiled) {
    const uint16_t *frame0 = job->frames[0] + start, *background0 = job->backgrounds[0] + start;
    const uint16_t *frame1 = job->frames[1] + start, *background1 = job->backgrounds[1] + start;
    const uint16_t *frame2 = job->frames[2] + start, *background2 = job->backgrounds[2] + start;
    const uint16_t dim0 = job->whole_dim[0], dim1 = job->whole_dim[1], dim2 = job->whole_dim[2];
    const uint16_t dim_for_maps = job->whole_dim_for_maps;
    const uint16_t highest = job->terms.highest, full_scale = job->terms.full_scale;
    INDEPENDENT_ITERATIONS
    for (int x = 0; x < count; x++) {
        uint16_t raw0 = frame0[x], raw1 = frame1[x], raw2 = frame2[x];
        uint16_t net0 = excess(raw0, background0[x]), net1 = excess(raw1, background1[x]);
        uint16_t net2 = excess(raw2, background2[x]);
        uint16_t clipped = clipped_mask(raw0, raw1, raw2, highest, full_scale);
        uint16_t spoiled = clipped | ALL_IF(net1 <= dim1) | ALL_IF(net2 <= dim2);
        uint16_t glowing = ALL_IF(net0 > dim0), lit = tiled ? glowing & ~spoiled : 0xffff;
        block->whole[DIVISOR][x] = net0 & ~(spoiled | ALL_IF(net0 <= dim_for_maps));
        block->whole[1][x] = net1 & lit;
        block->whole[2][x] = net2 & lit;
        if (tiled) {
            block->whole[0][x] = net0 & lit;
            block->tally[x] = (lit & 1) | (glowing & clipped & CLIPPED_WEIGHT);
        }
    }
}

/* The same, for backgrounds that must be scaled. */
TARGET static void NAMED(subtract_scaled)(const cdcr_job *job, ptrdiff_t start, int count, cdcr_block *block) {
    const cdcr_terms *t = &job->terms;
    const float scale0 = t->background_scale[0], black0 = t->black[0], dim0 = t->dim[0];
    const float scale1 = t->background_scale[1], black1 = t->black[1], dim1 = t->dim[1];
    const float scale2 = t->background_scale[2], black2 = t->black[2], dim2 = t->dim[2];
    const float dim_for_maps = t->dim_for_maps;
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
        block->net[DIVISOR][x] = net0 * (float)(lit & (net0 > dim_for_maps));
        block->net[0][x] = net0 * (float)lit;
        block->net[1][x] = net1 * (float)lit;
        block->net[2][x] = net2 * (float)lit;
        block->tally[x] = (uint16_t)(lit + (glowing & clipped) * CLIPPED_WEIGHT);
    }
}

TARGET ALWAYS_INLINE VEC NAMED(net)(const cdcr_block *block, int scaled, int frame, ptrdiff_t x) {
    return scaled ? LOAD(block->net[frame] + x) : COUNTS(block->whole[frame] + x);
}

/* A value for each of the two loads. */
typedef struct {
    VEC light, heavy;
} NAMED(pair);

/* A masked pixel divides by zero. Its determinant is then NaN, which fails the comparison in store_maps. */
TARGET ALWAYS_INLINE NAMED(pair) NAMED(ratios)(const cdcr_block *block, int scaled, ptrdiff_t x) {
    VEC inverse = DIV(SPLAT(1.0f), NAMED(net)(block, scaled, DIVISOR, x));
    NAMED(pair) ratio = {MUL(NAMED(net)(block, scaled, 1, x), inverse), MUL(NAMED(net)(block, scaled, 2, x), inverse)};
    return ratio;
}

TARGET ALWAYS_INLINE NAMED(pair) NAMED(drops)(const cdcr_factors *c, NAMED(pair) ratio) {
    NAMED(pair) drop = {NAMED(log_over)(ratio.light, c->origin[0]), NAMED(log_over)(ratio.heavy, c->origin[1])};
    return drop;
}

/* Cramer's rule. */
TARGET ALWAYS_INLINE void NAMED(store_maps)(const cdcr_factors *c, NAMED(pair) ratio, NAMED(pair) drop, float *rs,
                                            float *j0) {
    VEC determinant = FMA(ratio.light, SPLAT(c->for_determinant[0]), MUL(ratio.heavy, SPLAT(c->for_determinant[1])));
    VEC for_rs = FMS(MUL(ratio.light, SPLAT(c->for_rs)), drop.heavy, MUL(ratio.heavy, drop.light));
    VEC for_j0 = FMA(drop.light, SPLAT(c->for_j0[0]), MUL(drop.heavy, SPLAT(c->for_j0[1])));
    for_rs = NAN_UNLESS_ABOVE(MIN(for_rs, determinant), SPLAT(SMALLEST_TERM), for_rs);
    STORE(rs, DIV(for_rs, determinant));
    STORE(j0, DIV(for_j0, for_rs));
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
        NAMED(pair) ratio = NAMED(ratios)(block, scaled, x);
        NAMED(store_maps)(&c, ratio, NAMED(drops)(&c, ratio), rs + x, j0 + x);
    }
#else
    /* The chain of divisions and logarithms is deeper than the CPU can look ahead, so each turn works on three
     * vectors, each at another step. It also fetches the next block from memory, a line at a time. */
    const uint16_t *frame0 = job->frames[0] + start, *background0 = job->backgrounds[0] + start;
    const uint16_t *frame1 = job->frames[1] + start, *background1 = job->backgrounds[1] + start;
    const uint16_t *frame2 = job->frames[2] + start;
    NAMED(pair) ratio = NAMED(ratios)(block, scaled, 0), next = NAMED(ratios)(block, scaled, LANES);
    NAMED(pair) drop = NAMED(drops)(&c, ratio);
    for (ptrdiff_t line = 0; line < count; line += LINE_PIXELS) {
        PREFETCH(frame0 + line, BLOCK_PIXELS);
        PREFETCH(frame1 + line, BLOCK_PIXELS);
        PREFETCH(frame2 + line, BLOCK_PIXELS);
        PREFETCH(background0 + line, BLOCK_PIXELS);
        PREFETCH(background1 + line, BLOCK_PIXELS);
        UNROLLED
        for (int step = 0; step < LINE_PIXELS; step += LANES) {
            ptrdiff_t x = line + step;
            if (step % (LINE_PIXELS / 2) == 0) {
                PREFETCH(rs + x, BLOCK_PIXELS);
                PREFETCH(j0 + x, BLOCK_PIXELS);
            }
            NAMED(pair) after_next = NAMED(ratios)(block, scaled, x + 2 * LANES);
            NAMED(pair) next_drop = NAMED(drops)(&c, next);
            NAMED(store_maps)(&c, ratio, drop, rs + x, j0 + x);
            ratio = next;
            drop = next_drop;
            next = after_next;
        }
    }
#endif
}

/* With more than one lane, `count` is a multiple of LINE_PIXELS. */
TARGET static void NAMED(solve_block)(const cdcr_job *job, ptrdiff_t start, int count, float *sums, cdcr_block *block) {
    if (job->scaled) {
        NAMED(subtract_scaled)(job, start, count, block);
        NAMED(solve_nets)(job, start, count, sums, block, 1);
    } else {
        if (sums) NAMED(subtract_whole)(job, start, count, block, 1);
        else NAMED(subtract_whole)(job, start, count, block, 0);
        NAMED(solve_nets)(job, start, count, sums, block, 0);
    }
}

TARGET static void NAMED(add_pairs)(const float *__restrict from, float *__restrict to, ptrdiff_t pairs) {
    for (ptrdiff_t i = 0; i < pairs; i++) to[i] = from[2 * i] + from[2 * i + 1];
}
