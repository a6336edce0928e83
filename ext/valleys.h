/* How much darker a tile is than its neighbours on both sides. */
#ifndef TESTER_VALLEYS_H
#define TESTER_VALLEYS_H

#include <stddef.h>

#include "cpu.h"

/* From a tile up to the lower of the two tiles a step away; NaN if any of the three is. */
static inline float valley_rise(const float *centre, ptrdiff_t step) {
    float before = centre[-step], after = centre[step];
    return (before < after ? before : after) - centre[0] + 0 * before;
}

static inline float valley_larger(float maybe_nan, float other) { return maybe_nan > other ? maybe_nan : other; }

/* The greatest weighted depth of four directions, along a row that has two rows above and below it. */
static void valley_score_row(const float *row, ptrdiff_t width, const float *weights, float *score) {
    const float across = weights[0], down = weights[1], falling = weights[2], rising = weights[3];
    INDEPENDENT_ITERATIONS
    for (ptrdiff_t x = 2; x < width - 2; x++) {
        float deepest = valley_larger(across * valley_rise(row + x, 2), 0);
        deepest = valley_larger(down * valley_rise(row + x, 2 * width), deepest);
        deepest = valley_larger(falling * valley_rise(row + x, width + 1), deepest);
        deepest = valley_larger(rising * valley_rise(row + x, width - 1), deepest);
        score[x] = valley_larger(deepest / row[x], 0);
    }
}

#endif
