/* C-DCR on the tile sums of the fused pass. tester/kernels/cdcr.py describes the outputs. */
#ifndef TESTER_CDCR_TILES_H
#define TESTER_CDCR_TILES_H

#include "cdcr.h"

enum { CALIBRATION, LIGHT_LOAD, HEAVY_LOAD, LIT, CLIPPED, TILE_PLANES };
enum { RS, J0, GLOW, UNMAPPED };

typedef struct {
    const float *sums;
    ptrdiff_t fine_rows, fine_columns;
    int merge; /* 1, or 2 to join the tiles two by two */
    float *out, *scratch; /* scratch: TILE_PLANES + 2 rows of the output's width */
    const band *active, *clear;
    int band_count;
    float fewest_lit, rs_ceiling;
    cdcr_terms terms;
    double totals[4]; /* Rs times lit pixels, those pixels, and the same for j0 */
} tiles_job;

static void tiles_gather(const tiles_job *job, int plane, ptrdiff_t row, ptrdiff_t columns, float *__restrict to) {
    ptrdiff_t width = job->fine_columns;
    const float *from = job->sums + (plane * job->fine_rows + row * job->merge) * width;
    if (job->merge == 1) {
        memcpy(to, from, columns * sizeof(float));
        return;
    }
    memset(to, 0, columns * sizeof(float));
    for (ptrdiff_t y = 2 * row; y < 2 * row + 2 && y < job->fine_rows; y++, from += width) {
        for (ptrdiff_t x = 0; x < width / 2; x++) to[x] += from[2 * x] + from[2 * x + 1];
        if (width % 2) to[width / 2] += from[width - 1];
    }
}

static void tiles_solve_row(const tiles_job *job, ptrdiff_t columns, ptrdiff_t plane, float *out) {
    const cdcr_terms t = job->terms;
    const float to_ln = 0.693147181f / OCTAVE, fewest = job->fewest_lit, ceiling = job->rs_ceiling;
    const float *sums = job->scratch, *active = sums + TILE_PLANES * columns, *clear = active + columns;
    INDEPENDENT_ITERATIONS
    for (ptrdiff_t x = 0; x < columns; x++) {
        float lit = sums[LIT * columns + x], seen = lit + sums[CLIPPED * columns + x];
        float calibration = sums[CALIBRATION * columns + x] + active[x] + nan_unless(lit >= fewest);
        float ratio1 = t.gain[0] * sums[LIGHT_LOAD * columns + x] / calibration;
        float ratio2 = t.gain[1] * sums[HEAVY_LOAD * columns + x] / calibration;
        float drop1 = t.offset_v[0] + t.thermal_v[0] * to_ln * log_over_baseline(ratio1, BITS_OF_ONE);
        float drop2 = t.offset_v[1] + t.thermal_v[1] * to_ln * log_over_baseline(ratio2, BITS_OF_ONE);
        float determinant = ratio1 * t.photocurrent[1] - ratio2 * t.photocurrent[0];
        float for_rs = ratio1 * drop2 - ratio2 * drop1, rs = for_rs / determinant;
        float j0 = t.j0_scale * (drop2 * t.photocurrent[0] - drop1 * t.photocurrent[1]) / for_rs;
        rs = determinant <= 0 ? ceiling : rs;
        rs = rs > ceiling ? ceiling : rs;
        out[RS * plane + x] = rs + nan_unless(rs > -1);
        out[J0 * plane + x] = j0 + nan_unless((rs > 0) & (rs < ceiling) & (j0 > 0));
        out[GLOW * plane + x] = calibration / lit + clear[x];
        out[UNMAPPED * plane + x] = (float)((lit < fewest) + (seen < fewest)) + clear[x];
    }
}

static void tiles_add_known(const float *values, const float *weights, ptrdiff_t count, double *totals) {
    float sum = 0, weight = 0;
#ifdef __GNUC__
#pragma omp simd reduction(+ : sum, weight)
#endif
    for (ptrdiff_t x = 0; x < count; x++) {
        float value = values[x], lit = weights[x];
        sum += (value == value ? value : 0) * lit;
        weight += value == value ? lit : 0;
    }
    totals[0] += sum;
    totals[1] += weight;
}

static void tiles_run(tiles_job *job) {
    ptrdiff_t rows = cdcr_tiles_along(job->fine_rows, job->merge);
    ptrdiff_t columns = cdcr_tiles_along(job->fine_columns, job->merge), plane = rows * columns;
    /* Zero where a tile counts and NaN where it does not, so that adding them masks a value. */
    float *active = job->scratch + TILE_PLANES * columns, *clear = active + columns;
    memset(job->totals, 0, sizeof job->totals);
    for (ptrdiff_t row = 0; row < rows; row++) {
        float *out = job->out + row * columns;
        for (int k = 0; k < TILE_PLANES; k++) tiles_gather(job, k, row, columns, job->scratch + k * columns);
        memset(active, 0, 2 * columns * sizeof(float));
        blank_row(active, active, row, columns, job->active, job->band_count);
        blank_row(clear, clear, row, columns, job->clear, job->band_count);
        tiles_solve_row(job, columns, plane, out);
        tiles_add_known(out + RS * plane, job->scratch + LIT * columns, columns, job->totals);
        tiles_add_known(out + J0 * plane, job->scratch + LIT * columns, columns, job->totals + 2);
    }
}

#endif
