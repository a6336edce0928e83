/* From a flash sweep to a steady curve: the lamp is levelled and the charging current taken out,
   both at constant junction voltage U = V + I·Rs. */
#ifndef IV_STEADY_H
#define IV_STEADY_H

#include "iv_order.h"

#define IV_TURN_SAMPLES 12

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

/* How many points either side of one give its rate of change. */
static inline ptrdiff_t iv_rate_reach(ptrdiff_t n) { return 1 + n / 400; }

/* dy/dt as the difference between the sums over the points after and before. `sums` has room for 2·(n + 1). */
static void iv_rates(const double *y, const double *t, ptrdiff_t n, double *sums, double *rate) {
    double *y_sum = sums, *t_sum = sums + n + 1;
    y_sum[0] = t_sum[0] = 0;
    for (ptrdiff_t k = 0; k < n; k++) {
        y_sum[k + 1] = y_sum[k] + y[k];
        t_sum[k + 1] = t_sum[k] + (t[k] - t[0]);
    }
    for (ptrdiff_t k = 1; k < n - 1; k++) {
        ptrdiff_t reach = iv_rate_reach(n);
        if (reach > k) reach = k;
        if (reach > n - 1 - k) reach = n - 1 - k;
        double dy = y_sum[k + 1 + reach] - y_sum[k + 1] - (y_sum[k] - y_sum[k - reach]);
        double dt = t_sum[k + 1 + reach] - t_sum[k + 1] - (t_sum[k] - t_sum[k - reach]);
        rate[k] = dy / dt;
    }
    rate[0] = rate[1];
    rate[n - 1] = rate[n - 2];
}

/* A parabola through y[node] and its neighbours, at `offset` points from the node. */
static inline double iv_between(const double *y, ptrdiff_t node, double offset) {
    double slope = (y[node + 1] - y[node - 1]) / 2, bend = y[node + 1] - 2 * y[node] + y[node - 1];
    return y[node] + offset * (slope + offset * bend / 2);
}

/* A sweep out and back. For one that runs down first, `v` and `i` are negated, so that it too has a top. */
typedef struct {
    const double *v, *i, *v_rate, *i_rate;
    const double *added; /* the current that levels the lamp */
    ptrdiff_t n, turn; /* the index of the highest voltage */
    double sign;       /* -1 if it is negated */
} iv_loop;

static inline double iv_junction(const iv_loop *s, ptrdiff_t k, double rs) { return s->v[k] + s->i[k] * rs; }

static inline double iv_bend(const double *y, ptrdiff_t k, ptrdiff_t reach) {
    return y[k - reach] - 2 * y[k] + y[k + reach];
}

/* A distributed resistance falls as the diode opens. Stored charge keeps U smooth where the sweep turns, so the
   resistance there is the one that takes the corner out of V + I·Rs. */
static double iv_rs_at_turn(const iv_loop *s, double rs, double u_rs, double *uncertainty) {
    ptrdiff_t turn = s->turn, reach = 1 + s->n / 600;
    *uncertainty = u_rs;
    if (turn < 2 * reach + IV_TURN_SAMPLES || turn + reach + 1 >= s->n) return rs;
    double v_bend = 0, i_bend = 0, squares = 0;
    /* The top may be held twice, and noise decides which of the two is higher. */
    double held = s->v[turn] - (s->v[turn - 1] - s->v[turn - 2]) / 2;
    for (ptrdiff_t k = turn - (s->v[turn - 1] > held); k <= turn + (s->v[turn + 1] > held); k++)
        v_bend += iv_bend(s->v, k, reach), i_bend += iv_bend(s->i, k, reach);
    for (ptrdiff_t k = turn - reach - IV_TURN_SAMPLES; k < turn - reach; k++) {
        double bend = iv_bend(s->v, k, reach) + iv_bend(s->i, k, reach) * rs;
        squares += bend * bend;
    }
    if (!(i_bend > 0)) return rs;
    double found = -v_bend / i_bend, noise = sqrt(squares / IV_TURN_SAMPLES) / i_bend;
    *uncertainty = (iv_clamp(found + 2 * noise, rs / 2, rs) - iv_clamp(found - 2 * noise, rs / 2, rs)) / 4;
    if (found > rs) *uncertainty = hypot(*uncertainty, u_rs);
    return iv_clamp(found, rs / 2, rs);
}

/* Two points of equal U, with the lamp levelled. The steady point lies `weight` of the way from out to back. */
typedef struct {
    iv_point out, back;
    double weight, weights; /* its own, and the sum up to and with it */
} iv_pair;

static inline iv_point iv_levelled(double v, double i, double added, double rs) {
    return (iv_point){v - added * rs, i + added};
}

static inline iv_point iv_unpaired(const iv_loop *s, ptrdiff_t k, double rs) {
    return iv_levelled(s->v[k], s->i[k], s->added[k], rs);
}

/* Outward point k and the way back at the same U, which lies at or just before `back`.
   The weight is that of I = (I↑·U̇↓ - I↓·U̇↑)/(U̇↓ - U̇↑). */
static inline iv_pair iv_find_pair(const iv_loop *s, ptrdiff_t k, ptrdiff_t back, double rs) {
    double beyond = iv_junction(s, k, rs) - iv_junction(s, back, rs);
    double step = iv_junction(s, back - 1, rs) - iv_junction(s, back, rs);
    double place = (double)back - (step > 0 ? iv_clamp(beyond / step, 0, 1) : 0);
    ptrdiff_t node = (ptrdiff_t)iv_clamp(place + 0.5, 1, (double)(s->n - 2));
    double offset = place - (double)node;
    double out_rate = iv_max(s->v_rate[k] + s->i_rate[k] * rs, 0);
    double back_rate = iv_max(-iv_between(s->v_rate, node, offset) - iv_between(s->i_rate, node, offset) * rs, 0);
    iv_pair pair = {0};
    pair.out = iv_unpaired(s, k, rs);
    pair.back = iv_levelled(iv_between(s->v, node, offset), iv_between(s->i, node, offset),
                            iv_between(s->added, node, offset), rs);
    pair.weight = out_rate / (out_rate + back_rate);
    if (!(pair.weight >= 0)) pair.weight = 0.5; /* both at rest */
    return pair;
}

/* A rate is noisy but the weight changes slowly, so each weight is averaged with `most` on either side. */
static void iv_combine(iv_pair *pairs, ptrdiff_t count, ptrdiff_t most, iv_point *out) {
    for (ptrdiff_t k = 0; k < count; k++) pairs[k].weights = pairs[k].weight + (k ? pairs[k - 1].weights : 0);
    for (ptrdiff_t k = 0; k < count; k++) {
        ptrdiff_t reach = k < count - 1 - k ? k : count - 1 - k;
        if (reach > most) reach = most;
        const iv_pair *pair = pairs + k, *first = pair - reach, *last = pair + reach;
        double weight = (last->weights - first->weights + first->weight) / (double)(2 * reach + 1);
        out[k].v = pair->out.v + weight * (pair->back.v - pair->out.v);
        out[k].i = pair->out.i + weight * (pair->back.i - pair->out.i);
    }
}

/* Rates that straddle the turn are wrong. That matters only if the two ways part there, as charge makes them.
   Returns how many points either side of the turn to leave out. */
static ptrdiff_t iv_blurred_points(const iv_loop *s) {
    ptrdiff_t turn = s->turn, reach = iv_rate_reach(s->n) + 1;
    if (turn < reach || turn + reach >= s->n) return 0;
    double before = s->i[turn - reach] - s->i[turn], after = s->i[turn + reach] - s->i[turn];
    return after > 1.5 * before ? reach : 0;
}

typedef struct {
    double u_voc, u_pmp; /* the uncertainty that a merged curve owes to that of Rs */
    double opening;      /* at the power point: the current on the way down less that on the way up */
} iv_doubt;

/* Where the two ways lie h either side of the steady current, an error e in Rs moves the voltage by about
   2·e·h²/(Isc - I). `sign` is -1 for a loop whose points are negated. */
static iv_doubt iv_propagate(const iv_pair *pairs, const iv_point *steady, ptrdiff_t count, double sign, double u_rs,
                             double u_rs_top) {
    ptrdiff_t open = 0, best = 0;
    for (ptrdiff_t k = 1; k < count; k++) {
        if (fabs(steady[k].i) < fabs(steady[open].i)) open = k;
        if (steady[k].v * steady[k].i > steady[best].v * steady[best].i) best = k;
    }
    double isc = sign * steady[sign > 0 ? 0 : count - 1].i, imp = sign * steady[best].i;
    if (!(isc > 0 && imp > 0)) return (iv_doubt){0};
    double h_open = (pairs[open].back.i - pairs[open].out.i) / 2, h_best = (pairs[best].back.i - pairs[best].out.i) / 2;
    double deficit = iv_max(isc - imp, 0.02 * isc);
    return (iv_doubt){2 * u_rs_top * h_open * h_open / isc, 2 * u_rs * h_best * h_best / deficit * imp, 2 * h_best};
}

/* Pair each point on the way out with the way back. A long stretch that only one way covers is kept as it is.
   Returns the number of points. */
static ptrdiff_t iv_merge(const iv_loop *s, double rs, double u_rs, iv_pair *pairs, iv_point *out, iv_doubt *doubt) {
    double u_rs_top, rs_top = iv_rs_at_turn(s, rs, u_rs, &u_rs_top);
    ptrdiff_t n = s->n, top = 0, count = 0, paired = 0, back = n - 1, blurred = iv_blurred_points(s);
    for (ptrdiff_t k = 1; k < n; k++)
        if (iv_junction(s, k, rs_top) > iv_junction(s, top, rs_top)) top = k;
    int lopsided = fabs(s->v[0] - s->v[n - 1]) > 0.1 * (s->v[top] - iv_min(s->v[0], s->v[n - 1]));
    for (ptrdiff_t k = n - 1; lopsided && k > top && s->v[k] < s->v[0]; k--) out[count++] = iv_unpaired(s, k, rs);
    double lowest = s->v[n - 1] - fabs(s->v[n - 2] - s->v[n - 1]) / 2, fall = s->i[0] - s->i[top];
    for (ptrdiff_t k = 0; k <= top; k++) {
        if (s->v[k] < lowest || top > n - 2) {
            if (lopsided) out[count++] = iv_unpaired(s, k, rs);
            continue;
        }
        double rs_here = rs + (rs_top - rs) * (fall > 0 ? iv_clamp((s->i[0] - s->i[k]) / fall, 0, 1) : 0);
        while (back > top + 1 && iv_junction(s, back - 1, rs_here) < iv_junction(s, k, rs_here)) back--;
        const iv_pair *last = pairs + (paired ? paired - 1 : 0);
        int past_voc = paired && last->out.i + last->back.i < 0; /* a rough Voc is better than none */
        if (blurred && past_voc && (k > s->turn - blurred || back <= s->turn + blurred)) break;
        pairs[paired++] = iv_find_pair(s, k, back, rs_here);
    }
    iv_combine(pairs, paired, iv_rate_reach(n), out + count);
    if (paired) *doubt = iv_propagate(pairs, out + count, paired, s->sign, u_rs, u_rs_top);
    return count + paired;
}

/* `level` is the irradiance to correct to, or NaN for none. `loop` is +1 for a sweep up and down, -1 for down and up,
   and 0 for any other. The outputs have room for n. Returns the number of points, or -1 without memory. */
static ptrdiff_t iv_steady(const double *v, const double *i, const double *t, const double *g, ptrdiff_t n,
                           double level, double rs, double u_rs, int loop, double *out_v, double *out_i,
                           iv_doubt *doubt) {
    *doubt = (iv_doubt){0};
    if (n == 0) return 0;
    iv_point *points = malloc((size_t)n * sizeof *points);
    double *added = malloc((size_t)(5 * n + 2) * sizeof *added);
    iv_pair *pairs = malloc((size_t)n * sizeof *pairs);
    if (!points || !added || !pairs) {
        free(points), free(added), free(pairs);
        return -1;
    }
    double *v_rate = added + n, *i_rate = added + 2 * n, *sums = added + 3 * n;
    double sign = loop < 0 ? -1 : 1, sensitivity = isnan(level) ? 0 : iv_sensitivity(v, i, g, n);
    for (ptrdiff_t k = 0; k < n; k++) {
        out_v[k] = sign * v[k], out_i[k] = sign * i[k];
        added[k] = isnan(level) ? 0 : sign * sensitivity * (level - g[k]);
    }
    iv_loop sweep = {out_v, out_i, v_rate, i_rate, added, n, 0, sign};
    if (loop && n >= 3) {
        for (ptrdiff_t k = 1; k < n; k++)
            if (out_v[k] > out_v[sweep.turn]) sweep.turn = k;
        iv_rates(out_v, t, n, sums, v_rate);
        iv_rates(out_i, t, n, sums, i_rate);
        n = iv_merge(&sweep, rs, u_rs, pairs, points, doubt);
    } else {
        for (ptrdiff_t k = 0; k < n; k++) points[k] = iv_unpaired(&sweep, k, rs);
    }
    for (ptrdiff_t k = 0; k < n; k++) points[k].v *= sign, points[k].i *= sign;
    n = iv_write_ordered(points, n, out_v, out_i);
    free(points), free(added), free(pairs);
    return n;
}

#endif
