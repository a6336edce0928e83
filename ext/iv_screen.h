/* A first look at a raw sweep: drop what is no reading of the cell, and describe the rest. */
#ifndef IV_SCREEN_H
#define IV_SCREEN_H

#include "iv_order.h"

#define IV_SPIKE_RUN 3        /* a longer excursion is not a spike */
#define IV_SPIKE_SHARE 0.003  /* of the signal; anything smaller is left to the fits */
#define IV_SPIKE_SIGMAS 7.0
#define IV_NOISE_SAMPLES 47
#define IV_AT_LIMIT 0.998
#define IV_JUMP_RATIO 3.0 /* to what the current does on either side */
#define IV_JUMP_REACH 100 /* points */

/* The columns of a sweep, in the order measured. */
typedef struct {
    double *v, *i, *t, *g;
    ptrdiff_t n;
} iv_sweep;

typedef struct {
    ptrdiff_t invalid, clipped, spikes;
    ptrdiff_t turns, first_turn; /* reversals of the voltage, and the index of the first */
    int rising;                  /* at the start */
    double v_min, v_max, i_min, i_max;
    double i_zero;                /* the current nearest to 0 V */
    ptrdiff_t at_i_min, at_i_max; /* how many points are at a limit there, if it is one */
    double g_mean, g_ripple;      /* the monitor's mean, and its RMS about a straight line */
    double jump;                  /* the largest step in the current that no cell makes */
} iv_survey;

static inline void iv_move_row(iv_sweep *s, ptrdiff_t to, ptrdiff_t from) {
    s->v[to] = s->v[from];
    s->i[to] = s->i[from];
    s->t[to] = s->t[from];
    s->g[to] = s->g[from];
}

static double iv_median(double *values, int n) {
    for (int k = 1; k < n; k++) {
        double moved = values[k];
        int place = k;
        for (; place > 0 && values[place - 1] > moved; place--) values[place] = values[place - 1];
        values[place] = moved;
    }
    return values[n / 2];
}

/* The least excursion that counts as a spike, from the size and the second differences of a sample. */
static double iv_spike_floor(const double *y, ptrdiff_t n) {
    double bends[IV_NOISE_SAMPLES], sizes[IV_NOISE_SAMPLES];
    int count = n - 2 < IV_NOISE_SAMPLES ? (int)(n - 2) : IV_NOISE_SAMPLES;
    for (int s = 0; s < count; s++) {
        ptrdiff_t k = 1 + s * (n - 2) / count;
        bends[s] = fabs(y[k - 1] - 2 * y[k] + y[k + 1]);
        sizes[s] = fabs(y[k]);
    }
    double sigma = iv_median(bends, count) / 1.652; /* 0.6745·√6 */
    return IV_SPIKE_SIGMAS * sigma + IV_SPIKE_SHARE * iv_median(sizes, count);
}

/* The length of the spike that begins at k, or 0. `before` and `earlier` are the last two values kept.
   A spike leaves the range of its neighbours by more than the nearer one's own step explains, unlike a turn. */
static inline int iv_spike_at(const double *y, ptrdiff_t n, ptrdiff_t k, double before, double earlier, double least) {
    if (fabs(y[k] - before) <= least) return 0;
    double side = y[k] > before ? 1 : -1, nearest = side * y[k];
    for (int run = 1; run <= IV_SPIKE_RUN && k + run < n; run++) {
        double after = y[k + run], step = fabs(before - earlier);
        if (k + run + 1 < n && (side * after > side * before || isinf(step))) step = fabs(y[k + run + 1] - after);
        double excursion = nearest - iv_max(side * before, side * after);
        if (excursion > least + IV_SPIKE_SHARE * fabs(before) + 2.5 * run * step) return run;
        nearest = iv_min(nearest, side * after);
    }
    return 0;
}

/* Where a list sweep changes pace, so does the charging current, and that can look like a small spike. */
static int iv_is_change_of_pace(const iv_sweep *s, ptrdiff_t before, ptrdiff_t k, ptrdiff_t after) {
    if (before < 1 || after + 1 >= s->n || fabs(s->i[k] - s->i[before]) > 0.1 * fabs(s->i[before])) return 0;
    double step_in = fabs(s->v[before] - s->v[before - 1]), step_out = fabs(s->v[after + 1] - s->v[after]);
    return iv_max(step_in, step_out) > 4 * iv_min(step_in, step_out);
}

static void iv_drop_spikes(iv_sweep *s, const double *y, double least) {
    ptrdiff_t kept = 1;
    for (ptrdiff_t k = 1; k < s->n;) {
        int run = iv_spike_at(y, s->n, k, y[kept - 1], kept > 1 ? y[kept - 2] : INFINITY, least);
        if (run && y == s->i && iv_is_change_of_pace(s, kept - 1, k, k + run)) run = 0;
        if (run == 0 && kept != k) iv_move_row(s, kept, k);
        kept += run == 0;
        k += run ? run : 1;
    }
    s->n = kept;
}

/* An end has neighbours on one side only: it is a spike if it is far off their slope. */
static int iv_end_is_spike(const iv_sweep *s, ptrdiff_t end, ptrdiff_t inward, double least) {
    ptrdiff_t next = end + inward, third = next + inward;
    double reach = fabs(s->v[end] - s->v[next]), base = fabs(s->v[next] - s->v[third]);
    double stretch = base > 0 ? iv_max(1, reach / base) : 1;
    double growth = iv_max(10, exp(iv_min(reach, 0.2) / 0.02)); /* as a diode's current may, over a long step */
    return fabs(s->i[end] - s->i[next]) > stretch * (least + growth * fabs(s->i[next] - s->i[third]));
}

/* Returns the least excursion of the current that counts. */
static double iv_despike(iv_sweep *s, int monitored, int check_ends) {
    if (s->n >= 8) iv_drop_spikes(s, s->v, iv_spike_floor(s->v, s->n));
    if (s->n >= 8 && monitored) iv_drop_spikes(s, s->g, iv_spike_floor(s->g, s->n));
    if (s->n < 8) return INFINITY;
    double least = iv_spike_floor(s->i, s->n);
    iv_drop_spikes(s, s->i, least);
    if (!check_ends || s->n < 8) return least;
    s->n -= iv_end_is_spike(s, s->n - 1, -1, least);
    if (iv_end_is_spike(s, 0, 1, least)) {
        for (ptrdiff_t k = 1; k < s->n; k++) iv_move_row(s, k - 1, k);
        s->n--;
    }
    return least;
}

static void iv_survey_ranges(const iv_sweep *s, iv_survey *out) {
    double v_min = INFINITY, v_max = -INFINITY, i_min = INFINITY, i_max = -INFINITY;
    for (ptrdiff_t k = 0; k < s->n; k++) {
        v_min = iv_min(v_min, s->v[k]), v_max = iv_max(v_max, s->v[k]);
        i_min = iv_min(i_min, s->i[k]), i_max = iv_max(i_max, s->i[k]);
    }
    out->v_min = v_min, out->v_max = v_max, out->i_min = i_min, out->i_max = i_max;
    double nearest = INFINITY;
    for (ptrdiff_t k = 0; k < s->n; k++) {
        if (fabs(s->v[k]) < nearest) nearest = fabs(s->v[k]), out->i_zero = s->i[k];
        out->at_i_min += s->i[k] <= iv_max(i_min, IV_AT_LIMIT * i_min);
        out->at_i_max += s->i[k] == i_max;
    }
}

/* A reversal counts once the voltage has come back by a tenth of its forward range. */
static void iv_survey_turns(const iv_sweep *s, iv_survey *out) {
    double span = out->v_max - out->v_min;
    double least = 0.1 * (out->v_max > 0.02 * span ? iv_min(out->v_max, span) : span);
    double direction = 0;
    ptrdiff_t extreme = 0;
    for (ptrdiff_t k = 1; k < s->n; k++) {
        double step = s->v[k] - s->v[extreme];
        if (direction == 0 && fabs(step) > least) {
            direction = step > 0 ? 1 : -1;
            out->rising = step > 0;
        } else if (direction * step < -least) {
            if (out->turns++ == 0) out->first_turn = extreme;
            direction = -direction;
        }
        if (direction * step > 0) extreme = k;
    }
}

static void iv_survey_monitor(const iv_sweep *s, iv_survey *out) {
    double n = (double)s->n, sum = 0, moment = 0, squares = 0;
    for (ptrdiff_t k = 0; k < s->n; k++) {
        double g = s->g[k] - s->g[0];
        sum += g;
        moment += g * ((double)k - (n - 1) / 2);
        squares += g * g;
    }
    double trend = s->n > 1 ? moment * moment / (n * (n * n - 1) / 12) : 0;
    out->g_mean = s->g[0] + sum / n;
    out->g_ripple = sqrt(iv_max(squares - sum * sum / n - trend, 0) / n);
}

/* How far the current moves from point `from`, one way in time, over two steps at least and `span` volts.
   Infinite if the sweep does not go so far. */
static double iv_moved(const iv_sweep *s, ptrdiff_t from, ptrdiff_t way, double span) {
    double moved = 0;
    for (ptrdiff_t steps = 1, k = from + way; steps <= IV_JUMP_REACH && k >= 0 && k < s->n; steps++, k += way) {
        moved = iv_max(moved, fabs(s->i[k] - s->i[from]));
        if (steps >= 2 && fabs(s->v[k] - s->v[from]) >= span) return moved;
    }
    return INFINITY;
}

static inline double iv_pace(const iv_sweep *s, ptrdiff_t first, ptrdiff_t last) {
    return (s->v[last] - s->v[first]) / (s->t[last] - s->t[first]);
}

/* A cell's curve is never much steeper over one step than on both sides of it. Only charging current is, where the
   sweep turns or changes pace, and photocurrent, where the monitor sees the light change. */
static void iv_survey_jump(const iv_sweep *s, double least, iv_survey *out) {
    for (ptrdiff_t k = 3; k + 4 < s->n; k++) {
        double jump = fabs(s->i[k + 1] - s->i[k]);
        if (jump < least + IV_JUMP_RATIO * fabs(s->i[k] - s->i[k - 1]) || iv_max(s->i[k], s->i[k + 1]) <= 0) continue;
        double quickening = iv_pace(s, k + 1, k + 4) / iv_pace(s, k - 3, k);
        int at_turn = out->turns && fabs((double)(k - out->first_turn)) < 3 + (double)s->n / 100;
        if (at_turn || quickening < 0.5 || quickening > 2) continue;
        if (out->g_mean > 0) jump -= out->i_max * fabs(s->g[k + 1] - s->g[k]) / out->g_mean;
        double span = fabs(s->v[k + 1] - s->v[k]);
        if (jump > least + IV_JUMP_RATIO * iv_max(iv_moved(s, k, -1, span), iv_moved(s, k + 1, 1, span)))
            out->jump = iv_max(out->jump, jump);
    }
}

/* Copy the usable points into `s`, which has room for n. Without `t` the index is the time; `g` may be NULL too. */
static void iv_screen(const double *v, const double *i, const double *t, const double *g, ptrdiff_t n, double limit_a,
                      int check_ends, iv_sweep *s, iv_survey *out) {
    iv_survey empty = {0};
    *out = empty;
    s->n = 0;
    for (ptrdiff_t k = 0; k < n; k++) {
        if (!iv_is_reading(v[k]) || !iv_is_reading(i[k]) || (g && !iv_is_reading(g[k]))) {
            out->invalid++;
        } else if (fabs(i[k]) >= IV_AT_LIMIT * limit_a) {
            out->clipped++;
        } else {
            s->v[s->n] = v[k];
            s->i[s->n] = i[k];
            s->t[s->n] = t ? t[k] : (double)k;
            s->g[s->n++] = g ? g[k] : 0;
        }
    }
    ptrdiff_t before = s->n;
    double least = iv_despike(s, g != NULL, check_ends);
    out->spikes = before - s->n;
    iv_survey_ranges(s, out);
    iv_survey_turns(s, out);
    out->g_mean = out->g_ripple = NAN;
    if (g && s->n > 0) iv_survey_monitor(s, out);
    if (out->turns <= 1) iv_survey_jump(s, least, out);
}

#endif
