/* The multi-light method (Fong, McIntosh and Blakers 2011, eq. 4 and 5). */
#ifndef IV_MLM_H
#define IV_MLM_H

#include "iv_voltage.h"

typedef struct {
    const double *v, *i;
    ptrdiff_t n;
    double isc, u_isc;
    double u_offset; /* of all its voltages together, as from its temperature */
    double u_charge; /* of its Voc, from removing capacitance; it goes about as the deficit to the power 1.5 */
} iv_level;

/* The curves bend alike unless Rs changes with current. Where noise hides any difference they share one bend,
   whose error then cancels between them. Returns its variance, or 0 if each curve keeps its own. */
static double iv_share_bend(iv_reading *readings, ptrdiff_t count, ptrdiff_t stride) {
    double weights = 0, c = 0, variance = 0;
    for (iv_reading *r = readings; r < readings + count * stride; r += stride) {
        if (isnan(r->v)) continue;
        if (!(r->weight > 0)) return 0;
        weights += r->weight, c += r->weight * r->c, variance += r->weight * r->scatter;
    }
    c /= weights;
    for (iv_reading *r = readings; r < readings + count * stride; r += stride)
        if (!isnan(r->v) && !((r->c - c) * (r->c - c) * r->weight < 12 * r->scatter)) return 0;
    for (iv_reading *r = readings; r < readings + count * stride; r += stride) {
        r->v += (c - r->c) * r->lever;
        r->variance -= r->scatter * r->lever * r->lever / r->weight;
    }
    return variance / (weights * weights);
}

/* Minus the slope of V against I through one point of each level that has one. `readings` is `stride` apart. */
static void iv_regress(const iv_level *levels, ptrdiff_t count, iv_reading *readings, ptrdiff_t stride, double deficit,
                       double *rs, double *u_rs) {
    double bend_variance = iv_share_bend(readings, count, stride);
    double used = 0, mean = 0, spread = 0, moment = 0, origin = 0;
    for (ptrdiff_t k = 0; k < count; k++)
        if (!isnan(readings[k * stride].v)) used++, mean += levels[k].isc, origin = readings[k * stride].v;
    mean /= used;
    for (ptrdiff_t k = 0; k < count; k++) {
        if (isnan(readings[k * stride].v)) continue;
        spread += (levels[k].isc - mean) * (levels[k].isc - mean);
        moment += (levels[k].isc - mean) * (readings[k * stride].v - origin);
    }
    *rs = *u_rs = NAN;
    if (!(spread > 1e-6 * mean * mean)) return;
    *rs = -moment / spread;

    double variance = 0, from_bend = 0;
    for (ptrdiff_t k = 0; k < count; k++) {
        const iv_reading *r = readings + k * stride;
        if (isnan(r->v)) continue;
        double arm = levels[k].isc - mean, from_isc = (r->slope - *rs) * levels[k].u_isc;
        double share = deficit / levels[k].isc, from_charge = levels[k].u_charge * share * sqrt(share);
        double own = r->variance + from_isc * from_isc + from_charge * from_charge;
        variance += arm * arm * (own + levels[k].u_offset * levels[k].u_offset);
        from_bend += arm * r->lever;
    }
    *u_rs = sqrt(variance + from_bend * from_bend * bend_variance) / spread;
}

/* At each deficit Isc - I: the main level's voltage, Rs and its uncertainty. Returns -1 without memory. */
static int iv_multi_light(const iv_level *levels, ptrdiff_t count, ptrdiff_t main_level, const double *deficits,
                          ptrdiff_t n, double *v, double *rs, double *u_rs) {
    iv_reading *readings = malloc((size_t)(count * n + 1) * sizeof *readings);
    int status = readings ? 0 : -1;
    for (ptrdiff_t k = 0; k < count && status == 0; k++)
        status = iv_voltages(levels[k].v, levels[k].i, levels[k].n, levels[k].isc, deficits, n, readings + k * n);
    for (ptrdiff_t k = 0; k < n && status == 0; k++) {
        v[k] = readings[main_level * n + k].v;
        iv_regress(levels, count, readings + k, n, deficits[k], rs + k, u_rs + k);
    }
    free(readings);
    return status;
}

/* U = V + I·Rs(I) in order of U, with Rs linear between its `count` points (one at least) and constant beyond them.
   Returns the number of points, or -1 without memory. */
static ptrdiff_t iv_remove_rs(const double *v, const double *i, ptrdiff_t n, const double *rs_i, const double *rs,
                              ptrdiff_t count, double *out_u, double *out_i) {
    iv_point *points = malloc((size_t)(n + 1) * sizeof *points);
    if (!points) return -1;
    ptrdiff_t above = count - 1;
    for (ptrdiff_t k = 0; k < n; k++) {
        double resistance = i[k] >= rs_i[count - 1] ? rs[count - 1] : rs[0];
        if (i[k] > rs_i[0] && i[k] < rs_i[count - 1]) {
            while (rs_i[above] < i[k]) above++;
            while (rs_i[above - 1] >= i[k]) above--;
            double share = (i[k] - rs_i[above - 1]) / (rs_i[above] - rs_i[above - 1]);
            resistance = rs[above - 1] + share * (rs[above] - rs[above - 1]);
        }
        points[k] = (iv_point){v[k] + i[k] * resistance, i[k]};
    }
    n = iv_write_ordered(points, n, out_u, out_i);
    free(points);
    return n;
}

#endif
