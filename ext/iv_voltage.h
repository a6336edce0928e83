/* The voltage at a given current. With the deficit D = Isc - I, one diode obeys V = a + b·ln D + c·D exactly,
   so that form is fitted around each wanted point. Running sums make a fit cost the same for any window. */
#ifndef IV_VOLTAGE_H
#define IV_VOLTAGE_H

#include "iv_order.h"

/* All in ln D. */
#define IV_WINDOW 0.5     /* either side */
#define IV_WIDEST_GAP 1.6 /* between the two points that hold the wanted one, */
#define IV_NEAR 0.2       /* unless one of them is this near */
#define IV_OVERHANG 0.06  /* past the last point */
#define IV_FEWEST 4
#define IV_VOLTAGE_WINDOW 0.04 /* of the top voltage: a shunt stretches a window in ln D past what the form fits */

typedef struct {
    double x, d, v, xx, xd, dd, xv, dv, vv;
} iv_sums;

typedef struct {
    const double *v;
    double *rank;  /* ln D, made to rise where noise does not let it */
    iv_sums *sums; /* over the points before each index */
    ptrdiff_t n;
    double v_origin, d_unit;
} iv_table;

typedef struct {
    double v, variance; /* of the fitted voltage */
    double slope;       /* dV/dD */
    double scatter;     /* variance of one point */
    /* The term c·D: the part of it that ln D cannot stand in for is c·lever, and c has variance scatter/weight.
       The weight is 0 where c is of no use to another curve. */
    double c, lever, weight;
} iv_reading;

static void iv_table_free(iv_table *table) { free(table->rank), free(table->sums); }

/* Take the points of an ordered curve that deficits from `least` up can need. Returns -1 without memory. */
static int iv_table_fill(iv_table *table, const double *v, const double *i, ptrdiff_t n, double isc, double least) {
    double edge = least * exp(-IV_WINDOW);
    ptrdiff_t first = n;
    for (int spare = IV_FEWEST - 1; first > 0 && spare > 0 && isc - i[first - 1] > 0; first--)
        spare -= isc - i[first - 1] < edge;
    v += first, i += first, n -= first;
    table->v = v, table->n = n;
    table->rank = malloc((size_t)(n + 1) * sizeof(double));
    table->sums = malloc((size_t)(n + 1) * sizeof(iv_sums));
    if (!table->rank || !table->sums) {
        iv_table_free(table);
        return -1;
    }
    table->v_origin = n ? v[n - 1] : 0;
    table->d_unit = n ? isc - i[n - 1] : 1;
    double per_unit = 1 / table->d_unit;
    for (ptrdiff_t k = 0; k < n; k++) table->rank[k] = log((isc - i[k]) * per_unit);
    iv_sums s = {0};
    table->sums[0] = s;
    for (ptrdiff_t k = 0; k < n; k++) {
        double x = table->rank[k], d = (isc - i[k]) * per_unit, y = v[k] - table->v_origin;
        s.x += x, s.d += d, s.v += y;
        s.xx += x * x, s.xd += x * d, s.dd += d * d;
        s.xv += x * y, s.dv += d * y, s.vv += y * y;
        table->sums[k + 1] = s;
    }
    for (ptrdiff_t k = n - 2; k >= 0; k--) table->rank[k] = iv_min(table->rank[k], table->rank[k + 1]);
    return 0;
}

/* NaN where the curve does not reach, or has too few points. */
static iv_reading iv_table_read(const iv_table *table, double deficit) {
    iv_reading out = {NAN, NAN, NAN, NAN, NAN, NAN, NAN};
    const double *rank = table->rank;
    ptrdiff_t n = table->n;
    double d0 = deficit / table->d_unit, x0 = log(d0);
    if (n < 3 || !(x0 >= rank[0] && x0 <= rank[n - 1] + IV_OVERHANG)) return out;
    ptrdiff_t low = iv_search(rank, n, x0 - IV_WINDOW), high = iv_search(rank, n, x0 + IV_WINDOW);
    if (low == high || rank[low] > x0 + IV_NEAR || rank[high - 1] < x0 - IV_NEAR) {
        ptrdiff_t above = iv_search(rank, n, x0);
        if (above > 0 && above < n && rank[above] - rank[above - 1] > IV_WIDEST_GAP) return out;
    }
    double reach = IV_VOLTAGE_WINDOW * fabs(table->v_origin);
    int stretched = high > low && table->v[high - 1] - table->v[low] > 2 * reach;
    if (stretched) {
        ptrdiff_t above = low + iv_search(rank + low, high - low - 1, x0), count = high - low;
        high = low + iv_search(table->v + low, count, table->v[above] + reach);
        low += iv_search(table->v + low, high - low, table->v[above] - reach);
    }
    iv_widen(rank, n, x0, IV_FEWEST, &low, &high);

    const iv_sums *a = table->sums + low, *b = table->sums + high;
    double count = (double)(high - low), share = 1 / count;
    double x = (b->x - a->x) * share, d = (b->d - a->d) * share, v = (b->v - a->v) * share;
    double xx = b->xx - a->xx - count * x * x, xd = b->xd - a->xd - count * x * d, dd = b->dd - a->dd - count * d * d;
    double xv = b->xv - a->xv - count * x * v, dv = b->dv - a->dv - count * d * v, vv = b->vv - a->vv - count * v * v;
    if (!(xx > 1e-7 * count)) return out;

    /* Fit ln D first, and then the part of D that it leaves, if the window is wide enough to have one. */
    double per_xx = 1 / xx, d_on_x = xd * per_xx, v_on_x = xv * per_xx;
    double rest = dd - d_on_x * xd, rest_v = dv - d_on_x * xv, rest0 = d0 - d - d_on_x * (x0 - x);
    double per_rest = rest > 1e-7 * count * d * d ? 1 / rest : 0, c = rest_v * per_rest;
    out.v = table->v_origin + v + v_on_x * (x0 - x) + c * rest0;
    out.slope = (v_on_x + c * (d0 - d_on_x)) / deficit;
    out.scatter = count > 3 ? iv_max(vv - v_on_x * xv - c * rest_v, 0) / (count - 3) : 0;
    out.variance = out.scatter * (share + (x0 - x) * (x0 - x) * per_xx + rest0 * rest0 * per_rest);
    out.c = c / table->d_unit, out.lever = rest0 * table->d_unit;
    out.weight = per_rest > 0 && !stretched ? rest * table->d_unit * table->d_unit : 0;
    return out;
}

/* Read one curve at several deficits. Returns -1 without memory. */
static int iv_voltages(const double *v, const double *i, ptrdiff_t n, double isc, const double *deficits,
                       ptrdiff_t count, iv_reading *out) {
    double least = INFINITY;
    for (ptrdiff_t k = 0; k < count; k++)
        if (deficits[k] > 0) least = iv_min(least, deficits[k]);
    iv_table table;
    if (iv_table_fill(&table, v, i, n, isc, least) < 0) return -1;
    for (ptrdiff_t k = 0; k < count; k++) out[k] = iv_table_read(&table, deficits[k]);
    iv_table_free(&table);
    return 0;
}

#endif
