/* Short circuit, open circuit and the power point of a curve in order of voltage, each from a local fit. */
#ifndef IV_KEY_POINTS_H
#define IV_KEY_POINTS_H

#include "iv_polynomial.h"
#include "iv_voltage.h"

/* As shares of Voc. */
#define IV_FLAT_WINDOW 0.35
#define IV_FLAT_REACH 0.6    /* a sparse curve may use points up to here */
#define IV_LATEST_START 0.25 /* Isc is not extrapolated from further away */
#define IV_KNEE_WINDOW 0.06
#define IV_KNEE_GAP 0.07 /* across the power point, where the curve bends as a diode does */

typedef struct {
    double isc, voc, imp, vmp, pmp;
    double slope_isc, slope_voc;
    double u_isc, u_voc, u_imp, u_vmp, u_pmp, u_slope_isc;
    double noise_a, noise_v;
    double pivot; /* the voltage about which noise tilts the fit of Isc */
    double rise; /* the most that the current climbs with voltage, from 0 V to the power point */
} iv_key_points;

/* A straight line, or a parabola where the bend is beyond doubt. */
static void iv_fit_short_circuit(const double *v, const double *i, ptrdiff_t n, double voc, iv_key_points *out) {
    double width = IV_FLAT_WINDOW * voc;
    if (v[0] > IV_LATEST_START * voc) return;
    ptrdiff_t low = iv_search(v, n, -width), high = iv_search(v, n, width);
    iv_widen(v, iv_search(v, n, IV_FLAT_REACH * voc), 0, 4, &low, &high);
    iv_moments moments = {{0}};
    for (ptrdiff_t k = low; k < high; k++) iv_moments_add(&moments, v[k] / width, i[k] - i[low], 1);
    iv_polynomial fit, parabola;
    if (!iv_polynomial_fit(&moments, 2, &fit)) return;
    if (moments.n > 5 && iv_polynomial_fit(&moments, 3, &parabola)) {
        double bend = parabola.coefficient[2];
        if (bend * bend > 25 * parabola.scatter * parabola.inverse[2][2]) fit = parabola;
    }
    out->isc = i[low] + fit.coefficient[0];
    out->slope_isc = -fit.coefficient[1] / width;
    out->u_isc = sqrt(fit.scatter * fit.inverse[0][0]);
    out->u_slope_isc = sqrt(fit.scatter * fit.inverse[1][1]) / width;
    out->pivot = -width * fit.inverse[0][1] / fit.inverse[1][1];
    out->noise_a = sqrt(fit.scatter);
}

/* The deficit Isc - I as exp(growth·t) times a cubic in t = (V - centre)/width. The fit is linear in the current,
   so noise does not bias it, and the exponential carries the shape, so few points will do. */
typedef struct {
    double isc, centre, width, growth;
    iv_polynomial cubic;
} iv_knee;

/* The current and its first two derivatives by voltage. */
static void iv_knee_at(const iv_knee *knee, double voltage, double out[3]) {
    double t = (voltage - knee->centre) / knee->width, g = knee->growth, scale = exp(g * t), p[3];
    iv_polynomial_at(&knee->cubic, t, p);
    out[0] = knee->isc - scale * p[0];
    out[1] = -scale * (p[1] + g * p[0]) / knee->width;
    out[2] = -scale * (p[2] + 2 * g * p[1] + g * g * p[0]) / (knee->width * knee->width);
}

static void iv_knee_report(const iv_knee *knee, double vmp, iv_key_points *out) {
    double current[3], t = (vmp - knee->centre) / knee->width, scale = exp(knee->growth * t);
    iv_knee_at(knee, vmp, current);
    double bend = 2 * current[1] + vmp * current[2];
    double on_current[IV_TERMS], on_vmp[IV_TERMS], on_imp[IV_TERMS], power = 1, derivative = 0;
    for (int k = 0; k < IV_TERMS; k++, derivative = k * power, power *= t) {
        on_current[k] = scale * power;
        double on_slope = scale * (derivative + knee->growth * power) / knee->width;
        on_vmp[k] = -(on_current[k] + vmp * on_slope) / bend;
        on_imp[k] = on_current[k] + current[1] * on_vmp[k];
    }
    out->vmp = vmp, out->imp = current[0], out->pmp = vmp * current[0];
    out->u_pmp = vmp * sqrt(iv_polynomial_variance(&knee->cubic, on_current));
    out->u_vmp = sqrt(iv_polynomial_variance(&knee->cubic, on_vmp));
    out->u_imp = sqrt(iv_polynomial_variance(&knee->cubic, on_imp));
}

static void iv_fit_power_point(const double *v, const double *i, ptrdiff_t n, ptrdiff_t best, double isc, double voc,
                               iv_key_points *out) {
    if (best == 0 || best == n - 1) return;
    iv_knee knee = {isc, v[best], IV_KNEE_WINDOW * voc};
    ptrdiff_t low = iv_search(v, n, v[best] - knee.width), high = iv_search(v, n, v[best] + knee.width);
    if (low == best) low--;
    if (high == best + 1) high++;
    iv_widen(v, n, v[best], 5, &low, &high);
    double growth = log((isc - i[high - 1]) / (isc - i[best])) / (v[high - 1] - v[best]);
    knee.growth = iv_clamp(isnan(growth) ? INFINITY : growth, 0, 28 / voc) * knee.width;

    /* Voltage noise counts for more where the curve is steep. */
    double voltage_share = out->noise_v * i[best] / (v[best] * out->noise_a);
    voltage_share = isnan(voltage_share) ? 1 : iv_min(voltage_share, 10);
    iv_moments moments = {{0}};
    for (ptrdiff_t k = low; k < high; k++) {
        double t = (v[k] - knee.centre) / knee.width, fall = exp(-knee.growth * t);
        iv_moments_add(&moments, t, (isc - i[k]) * fall, 1 / (fall * fall + voltage_share * voltage_share));
    }
    if (!iv_polynomial_fit(&moments, IV_TERMS, &knee.cubic)) return;

    double vmp = v[best], step = INFINITY, current[3];
    for (int round = 0; round < 20 && fabs(step) > 1e-9 * voc; round++) {
        iv_knee_at(&knee, vmp, current);
        double rise = current[0] + vmp * current[1], bend = 2 * current[1] + vmp * current[2];
        step = iv_clamp(bend < 0 ? -rise / bend : copysign(voc, rise), -knee.width / 2, knee.width / 2);
        vmp += step;
    }
    if (!(fabs(step) <= 1e-9 * voc && vmp > v[low] && vmp < v[high - 1])) return;
    ptrdiff_t above = iv_search(v, n, vmp);
    if (above < 1 || above >= n) return;
    double gap = v[above] - v[above - 1];
    if (gap > IV_KNEE_GAP * voc && gap * knee.growth > 0.8 * knee.width) return;
    iv_knee_report(&knee, vmp, out);
}

/* `known_isc` stands in for the fit unless it is NaN. What the curve does not cover is NaN. -1 without memory. */
static int iv_find_key_points(const double *v, const double *i, ptrdiff_t n, double known_isc, iv_key_points *out) {
    *out = (iv_key_points){NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN};
    ptrdiff_t first = iv_search(v, n, 0), best = first;
    if (n < 3 || first == n) return 0;
    double most = -INFINITY, lowest = INFINITY, highest = -INFINITY, rise = 0;
    for (ptrdiff_t k = first; k < n; k++) {
        lowest = iv_min(lowest, i[k]), highest = iv_max(highest, i[k]);
        rise = iv_max(rise, i[k] - lowest);
        if (v[k] * i[k] > most) most = v[k] * i[k], best = k, out->rise = rise;
    }
    ptrdiff_t crossing = best;
    while (crossing < n - 1 && i[crossing] > 0) crossing++;
    double voc = v[crossing];
    if (!(most > 0 && voc > 0)) return 0;

    if (isnan(known_isc))
        iv_fit_short_circuit(v, i, n, voc, out);
    else
        out->isc = known_isc;
    /* The other two fits only need a current from which to count the deficit. */
    double isc = out->isc > 0 ? out->isc : 1.02 * highest;

    iv_reading open;
    if (iv_voltages(v, i, n, isc, &isc, 1, &open) < 0) return -1;
    if (open.v > 0) {
        double from_current = isnan(out->noise_a) ? 0 : open.slope * out->noise_a;
        out->voc = open.v, out->slope_voc = open.slope, out->u_voc = sqrt(open.variance);
        out->noise_v = sqrt(iv_max(open.scatter - from_current * from_current, 0));
    }
    iv_fit_power_point(v, i, n, best, isc, voc, out);
    return 0;
}

#endif
