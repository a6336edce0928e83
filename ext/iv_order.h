/* Putting a curve in order of voltage. */
#ifndef IV_ORDER_H
#define IV_ORDER_H

#include <math.h>
#include <stddef.h>
#include <stdlib.h>

#define IV_OVERFLOW 1e30 /* meters send 9.9e37 for a reading out of range */

typedef struct {
    double v, i;
} iv_point;

static inline int iv_is_reading(double value) { return fabs(value) < IV_OVERFLOW; }
static inline double iv_min(double a, double b) { return a < b ? a : b; }
static inline double iv_max(double a, double b) { return a > b ? a : b; }
static inline double iv_clamp(double value, double low, double high) { return iv_min(iv_max(value, low), high); }

static int iv_by_voltage(const void *a, const void *b) {
    double first = ((const iv_point *)a)->v, second = ((const iv_point *)b)->v;
    return (first > second) - (first < second);
}

/* Sweeps come nearly in order, one way or the other. Insertion sorts those; it gives up on the rest. */
static void iv_sort(iv_point *points, ptrdiff_t n) {
    if (n > 1 && points[0].v > points[n - 1].v)
        for (ptrdiff_t low = 0, high = n - 1; low < high; low++, high--) {
            iv_point kept = points[low];
            points[low] = points[high];
            points[high] = kept;
        }
    ptrdiff_t moves_left = 16 * n;
    for (ptrdiff_t k = 1; k < n && moves_left > 0; k++) {
        iv_point moved = points[k];
        ptrdiff_t place = k;
        for (; place > 0 && points[place - 1].v > moved.v; place--, moves_left--) points[place] = points[place - 1];
        points[place] = moved;
    }
    if (moves_left <= 0) qsort(points, (size_t)n, sizeof *points, iv_by_voltage);
}

/* Write the valid points in order of voltage, with one mean current for each voltage. Returns their number. */
static ptrdiff_t iv_write_ordered(iv_point *points, ptrdiff_t n, double *v, double *i) {
    ptrdiff_t valid = 0, written = 0;
    for (ptrdiff_t k = 0; k < n; k++)
        if (iv_is_reading(points[k].v) && iv_is_reading(points[k].i)) points[valid++] = points[k];
    iv_sort(points, valid);
    for (ptrdiff_t first = 0, last; first < valid; first = last) {
        double excess = 0;
        for (last = first + 1; last < valid && points[last].v == points[first].v; last++)
            excess += points[last].i - points[first].i;
        v[written] = points[first].v;
        i[written++] = excess == 0 ? points[first].i : points[first].i + excess / (double)(last - first);
    }
    return written;
}

/* V' = m[0]·V + m[1]·I + m[2] and I' = m[3]·V + m[4]·I + m[5], in order of V'. Returns -1 without memory. */
static ptrdiff_t iv_translate(const double *v, const double *i, ptrdiff_t n, const double *m, double *out_v,
                              double *out_i) {
    iv_point *points = malloc((size_t)(n + 1) * sizeof *points);
    if (!points) return -1;
    for (ptrdiff_t k = 0; k < n; k++) {
        points[k].v = m[0] * v[k] + m[1] * i[k] + m[2];
        points[k].i = m[3] * v[k] + m[4] * i[k] + m[5];
    }
    n = iv_write_ordered(points, n, out_v, out_i);
    free(points);
    return n;
}

/* The first index whose value is at least `wanted`, in rising values. */
static inline ptrdiff_t iv_search(const double *values, ptrdiff_t n, double wanted) {
    ptrdiff_t low = 0;
    for (; n > 1; n -= n / 2) low += values[low + n / 2 - 1] < wanted ? n / 2 : 0;
    return low + (n == 1 && values[low] < wanted);
}

/* Widen [*low, *high) to `count` points, always by the one nearest to `centre`. */
static inline void iv_widen(const double *values, ptrdiff_t n, double centre, ptrdiff_t count, ptrdiff_t *low,
                            ptrdiff_t *high) {
    while (*high - *low < count && *high - *low < n) {
        if (*high >= n || (*low > 0 && centre - values[*low - 1] <= values[*high] - centre))
            --*low;
        else
            ++*high;
    }
}

#endif
