/* Masks straight bands: the pixels with low < per_row * row + per_column * column < high become NaN. */
#ifndef TESTER_BANDS_H
#define TESTER_BANDS_H

#include <math.h>
#include <stddef.h>

typedef struct {
    double per_row, per_column, low, high;
} band;

static inline double band_clamp(double x, double low, double high) { return x > low ? (x < high ? x : high) : low; }

/* Blanks one row of two maps, which may be the same. */
static inline void blank_row(float *one, float *other, ptrdiff_t row, ptrdiff_t width, const band *bands, int count) {
    for (const band *b = bands; b < bands + count; b++) {
        double low = b->low - b->per_row * row, high = b->high - b->per_row * row;
        ptrdiff_t first = 0, end = low < 0 && 0 < high ? width : 0;
        if (b->per_column != 0) {
            double after = (b->per_column > 0 ? low : high) / b->per_column;
            double before = (b->per_column > 0 ? high : low) / b->per_column;
            first = (ptrdiff_t)(band_clamp(after, -1, (double)width) + 1);
            end = width - (ptrdiff_t)(width - band_clamp(before, 0, (double)width));
        }
        for (ptrdiff_t x = first; x < end; x++) one[x] = other[x] = NAN;
    }
}

#endif
