/* From a flash sweep to a steady curve: the lamp is levelled and the charging current taken out,
   both at constant junction voltage U = V + I·Rs. */
#ifndef IV_STEADY_H
#define IV_STEADY_H

#include "iv_order.h"

/* Photocurrent for each W/m², from I = s·G - V/Rsh on the flat part of the curve. */
static double iv_sensitivity(const double *v, const double *i, const double *g, ptrdiff_t n) {
    ptrdiff_t brightest = 0;
    double v_max = 0, gg = 0, gv = 0, vv = 0, gi = 0, vi = 0;
    for (ptrdiff_t k = 0; k < n; k++) {
        v_max = iv_max(v_max, v[k]);
        if (i[k] > i[brightest]) brightest = k;
    }
    for (ptrdiff_t k = 0; k < n; k++) {
        if (fabs(v[k]) > 0.3 * v_max) continue;
        gg += g[k] * g[k], gv += g[k] * v[k], vv += v[k] * v[k];
        gi += g[k] * i[k], vi += v[k] * i[k];
    }
    double determinant = gg * vv - gv * gv;
    return determinant > 1e-3 * gg * vv ? (gi * vv - vi * gv) / determinant : i[brightest] / g[brightest];
}

/* dU/dt as the difference between the sums over the points after and before. `sums` has room for 2·(n + 1). */
static void iv_rates(const double *u, const double *t, ptrdiff_t n, double *sums, double *rate) {
    double *u_sum = sums, *t_sum = sums + n + 1;
    u_sum[0] = t_sum[0] = 0;
    for (ptrdiff_t k = 0; k < n; k++) {
        u_sum[k + 1] = u_sum[k] + u[k];
        t_sum[k + 1] = t_sum[k] + (t[k] - t[0]);
    }
    for (ptrdiff_t k = 1; k < n - 1; k++) {
        ptrdiff_t reach = 1 + n / 250;
        if (reach > k) reach = k;
        if (reach > n - 1 - k) reach = n - 1 - k;
        double du = u_sum[k + 1 + reach] - u_sum[k + 1] - (u_sum[k] - u_sum[k - reach]);
        double dt = t_sum[k + 1 + reach] - t_sum[k + 1] - (t_sum[k] - t_sum[k - reach]);
        rate[k] = du / dt;
    }
    rate[0] = rate[1];
    rate[n - 1] = rate[n - 2];
}

/* A parabola through y[node] and its neighbours, at `offset` points from the node. */
static inline double iv_between(const double *y, ptrdiff_t node, double offset) {
    double slope = (y[node + 1] - y[node - 1]) / 2, bend = y[node + 1] - 2 * y[node] + y[node - 1];
    return y[node] + offset * (slope + offset * bend / 2);
}

/* Pair each point on the way out with the way back at equal U: I = (I↑·U̇↓ - I↓·U̇↑)/(U̇↓ - U̇↑).
   `u` must rise first. A long stretch that only one way covers is kept as it is. Returns the number of points. */
static ptrdiff_t iv_merge(const double *u, const double *i, const double *rate, ptrdiff_t n, iv_point *out) {
    ptrdiff_t top = 0, count = 0, back = n - 1;
    for (ptrdiff_t k = 1; k < n; k++)
        if (u[k] > u[top]) top = k;
    int lopsided = fabs(u[0] - u[n - 1]) > 0.1 * (u[top] - iv_min(u[0], u[n - 1]));
    for (ptrdiff_t k = n - 1; lopsided && k > top && u[k] < u[0]; k--) out[count++] = (iv_point){u[k], i[k]};
    double lowest = u[n - 1] - fabs(u[n - 2] - u[n - 1]) / 2;
    for (ptrdiff_t k = 0; k <= top; k++) {
        if (u[k] < lowest || top > n - 2) {
            if (lopsided) out[count++] = (iv_point){u[k], i[k]};
            continue;
        }
        while (back > top + 1 && u[back - 1] < u[k]) back--;
        double step = u[back - 1] - u[back];
        double place = (double)back - (step > 0 ? iv_clamp((u[k] - u[back]) / step, 0, 1) : 0);
        ptrdiff_t node = (ptrdiff_t)iv_clamp(place + 0.5, 1, (double)(n - 2));
        double offset = place - (double)node;
        double out_rate = iv_max(rate[k], 0), back_rate = iv_max(-iv_between(rate, node, offset), 0);
        double weight = out_rate / (out_rate + back_rate);
        if (!(weight >= 0)) weight = 0.5; /* both at rest, or a clock that stands still */
        out[count].v = u[k] + weight * (iv_between(u, node, offset) - u[k]);
        out[count++].i = i[k] + weight * (iv_between(i, node, offset) - i[k]);
    }
    return count;
}

/* `level` is the irradiance to correct to, or NaN for none. `loop` is +1 for a sweep up and down, -1 for down and up,
   and 0 for any other. The outputs have room for n. Returns the number of points, or -1 without memory. */
static ptrdiff_t iv_steady(const double *v, const double *i, const double *t, const double *g, ptrdiff_t n,
                           double level, double rs, int loop, double *out_v, double *out_i) {
    if (n == 0) return 0;
    iv_point *points = malloc((size_t)n * sizeof *points);
    double *rate = malloc((size_t)(3 * n + 2) * sizeof *rate);
    if (!points || !rate) {
        free(points), free(rate);
        return -1;
    }
    if (n < 3) loop = 0;
    double sign = loop < 0 ? -1 : 1, *u = out_v, *levelled = out_i;
    double sensitivity = isnan(level) ? 0 : iv_sensitivity(v, i, g, n);
    for (ptrdiff_t k = 0; k < n; k++) {
        u[k] = sign * (v[k] + i[k] * rs);
        levelled[k] = isnan(level) ? i[k] : i[k] + sensitivity * (level - g[k]);
    }
    if (loop) {
        iv_rates(u, t, n, rate + n, rate);
        n = iv_merge(u, levelled, rate, n, points);
        for (ptrdiff_t k = 0; k < n; k++) points[k].v = sign * points[k].v - points[k].i * rs;
    } else {
        for (ptrdiff_t k = 0; k < n; k++) points[k] = (iv_point){v[k] - (levelled[k] - i[k]) * rs, levelled[k]};
    }
    n = iv_write_ordered(points, n, out_v, out_i);
    free(points), free(rate);
    return n;
}

#endif
