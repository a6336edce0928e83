/* The EL maps' inner loop. Its logarithm and exponential are inline and free of branches, so that it vectorises. */
#ifndef TESTER_FUYUKI_H
#define TESTER_FUYUKI_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define FUYUKI_LN2 0.69314718f
#define FUYUKI_LARGEST_DROP 40.0f /* thermal voltages; its exponential, squared, still fits a float */

/* For positive, normal x: ln x = e ln 2 + 2 artanh((m - 1)/(m + 1)), with m between 1/sqrt(2) and sqrt(2). */
static inline float fuyuki_log(float x) {
    const uint32_t root_half = 0x3F3504F3u, one = 0x3F800000u;
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    bits += one - root_half;
    const float exponent = (float)((int32_t)(bits >> 23) - 127);
    bits = (bits & 0x007FFFFFu) + root_half;
    memcpy(&x, &bits, sizeof x);
    const float t = (x - 1) / (x + 1), t2 = t * t;
    return exponent * FUYUKI_LN2 + t * (2 + t2 * (2.0f / 3 + t2 * (2.0f / 5 + t2 * (2.0f / 7))));
}

/* For |x| up to FUYUKI_LARGEST_DROP: 2^n times Taylor's series of what is left. */
static inline float fuyuki_exp(float x) {
    const int32_t biased = (int32_t)(x * (1 / FUYUKI_LN2) + 127.5f);
    const float r = x - (float)(biased - 127) * FUYUKI_LN2;
    const uint32_t bits = (uint32_t)biased << 23;
    float power;
    memcpy(&power, &bits, sizeof power);
    return power * (1 + r * (1 + r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)))))));
}

static void fuyuki_pixels(const float *__restrict low, const float *__restrict high, ptrdiff_t count, float log_step,
                          float thermal_ratio, float rs_gain, float j0_gain, float *__restrict rs,
                          float *__restrict j0) {
    for (ptrdiff_t i = 0; i < count; i++) {
        const float per_rate = 1 / low[i], ratio = high[i] * per_rate, lever = ratio * thermal_ratio - 1;
        const float drop = (log_step - fuyuki_log(ratio)) / lever; /* at the low bias, in thermal voltages */
        const int known = (low[i] > 0) & (lever > 0) & (fabsf(drop) < FUYUKI_LARGEST_DROP);
        const float gain = fuyuki_exp(known ? drop : 0), mask = known ? 1 : NAN;
        rs[i] = mask * rs_gain * drop * low[i] * gain * gain;
        j0[i] = mask * j0_gain * per_rate / gain;
    }
}

#endif
