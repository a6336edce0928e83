/* C-DCR in one pass: three lit frames and their backgrounds in, Rs and j0 out.
 *
 * While the pixels are at hand, the pass can also add them up in square tiles, which is all that the later
 * stages read. tester/kernels/cdcr.py describes the terms.
 */
#ifndef TESTER_CDCR_H
#define TESTER_CDCR_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "bands.h"
#include "cpu.h"
#include "pool.h"

#define SMALLEST_TERM 1e-12f
#define CLIPPED_WEIGHT 2048 /* above the pixels of the largest tile, so that one exact float holds two counts */
#define CACHE_LINE 64
#define LINE_PIXELS 32 /* of a frame, in a cache line */
#define BLOCK_PIXELS 256
#define READ_AHEAD 32 /* two of the widest vectors */
#define PIXELS_PER_TASK 32768
enum { SUM_PLANES = 4 };

typedef struct {
    float background_scale[3], black[3], dim[3], dim_for_maps;
    uint16_t highest, full_scale;
    float gain[2], thermal_v[2], offset_v[2], photocurrent[2];
    float j0_scale;
} cdcr_terms;

/* The terms multiplied out, so that a pixel takes the fewest operations. */
typedef struct {
    int32_t origin[2];
    float for_determinant[2], for_rs, for_j0[2];
} cdcr_factors;

/* The three nets, which tiles need zeroed unless lit; then the first again, zero wherever the maps are masked. */
enum { DIVISOR = 3 };
typedef struct {
    float net[4][BLOCK_PIXELS + READ_AHEAD];
    uint16_t whole[4][BLOCK_PIXELS + READ_AHEAD], tally[BLOCK_PIXELS];
} cdcr_block;

typedef struct {
    const uint16_t *frames[3], *backgrounds[3];
    float *rs, *j0;
    float *tiles; /* NULL, or planes of net counts (three), lit pixels and clipped pixels */
    const band *bands; /* masked in the maps, not in the tiles */
    int band_count;
    ptrdiff_t height, width;
    int factor; /* a tile's side: a power of two, at most 32 */
    int target;
    cdcr_terms terms;
    /* Set by cdcr_run. */
    cdcr_factors factors;
    int scaled;
    uint16_t whole_dim[3], whole_dim_for_maps;
    ptrdiff_t rows_per_task, sums_stride;
    volatile int out_of_memory;
} cdcr_job;

#define ALL_IF(condition) ((uint16_t)((condition) ? 0xffff : 0))

static inline uint16_t larger(uint16_t a, uint16_t b) { return a > b ? a : b; }

static inline uint16_t excess(uint16_t a, uint16_t b) { return (uint16_t)(larger(a, b) - b); }

static inline uint16_t clipped_mask(uint16_t a, uint16_t b, uint16_t c, uint16_t highest, uint16_t full_scale) {
    uint16_t brightest = larger(a, larger(b, c));
    return ALL_IF(brightest > highest) | ALL_IF(brightest == full_scale);
}

#define LANES 1
#include "lanes.h"
#include "cdcr_row.h"
#ifdef CPU_X86
#undef LANES
#define LANES 8
#include "lanes.h"
#include "cdcr_row.h"
#undef LANES
#define LANES 16
#include "lanes.h"
#include "cdcr_row.h"
#endif

static const struct {
    void (*solve_block)(const cdcr_job *, ptrdiff_t, int, float *, cdcr_block *);
    void (*add_pairs)(const float *, float *, ptrdiff_t);
} cdcr_targets[] = {
    {solve_block_baseline, add_pairs_baseline},
#ifdef CPU_X86
    {solve_block_avx2, add_pairs_avx2},
    {solve_block_avx512, add_pairs_avx512},
#endif
};

static ptrdiff_t cdcr_tiles_along(ptrdiff_t pixels, ptrdiff_t factor) { return (pixels + factor - 1) / factor; }

/* Folds the column sums of one row of tiles into the planes. `spare` is as large as `sums`. */
static void cdcr_store_tiles(const cdcr_job *job, ptrdiff_t tile_row, float *sums, float *spare) {
    ptrdiff_t stride = job->sums_stride, columns = cdcr_tiles_along(job->width, job->factor);
    ptrdiff_t plane = columns * cdcr_tiles_along(job->height, job->factor);
    for (int side = job->factor; side > 1; side /= 2) {
        float *folded = spare;
        stride /= 2;
        cdcr_targets[job->target].add_pairs(sums, folded, SUM_PLANES * stride);
        spare = sums;
        sums = folded;
    }
    float *tiles = job->tiles + tile_row * columns;
    for (int k = 0; k < 3; k++) memcpy(tiles + k * plane, sums + k * stride, columns * sizeof(float));
    for (ptrdiff_t x = 0; x < columns; x++) {
        int tally = (int)sums[3 * stride + x];
        tiles[3 * plane + x] = (float)(tally & (CLIPPED_WEIGHT - 1));
        tiles[4 * plane + x] = (float)(tally / CLIPPED_WEIGHT);
    }
}

static void cdcr_solve_row(const cdcr_job *job, ptrdiff_t row, float *sums, cdcr_block *block) {
    ptrdiff_t start = row * job->width, tail = job->width % LINE_PIXELS, body = job->width - tail;
    for (ptrdiff_t x = 0; x < body; x += BLOCK_PIXELS) {
        int count = (int)(body - x < BLOCK_PIXELS ? body - x : BLOCK_PIXELS);
        cdcr_targets[job->target].solve_block(job, start + x, count, sums ? sums + x : NULL, block);
    }
    if (tail) solve_block_baseline(job, start + body, (int)tail, sums ? sums + body : NULL, block);
    blank_row(job->rs + start, job->j0 + start, row, job->width, job->bands, job->band_count);
}

static void cdcr_task(void *context, int index) {
    cdcr_job *job = (cdcr_job *)context;
    ptrdiff_t first = index * job->rows_per_task, end = first + job->rows_per_task;
    size_t floats = job->tiles ? SUM_PLANES * job->sums_stride : 0;
    char *scratch = (char *)malloc(CACHE_LINE + sizeof(cdcr_block) + 2 * floats * sizeof(float));
    if (!scratch) {
        job->out_of_memory = 1;
        return;
    }
    cdcr_block *block = (cdcr_block *)(scratch + CACHE_LINE - (uintptr_t)scratch % CACHE_LINE);
    memset(block, 0, sizeof *block);
    float *sums = job->tiles ? (float *)(block + 1) : NULL;
    if (end > job->height) end = job->height;
    for (ptrdiff_t row = first; row < end; row++) {
        if (sums && row % job->factor == 0) memset(sums, 0, floats * sizeof(float));
        cdcr_solve_row(job, row, sums, block);
        if (sums && ((row + 1) % job->factor == 0 || row + 1 == end))
            cdcr_store_tiles(job, row / job->factor, sums, sums + floats);
    }
    free(scratch);
}

static double cdcr_clamp(double x, double low, double high) { return fmin(fmax(x, low), high); }

/* The block's ratios lack the gains, and its drops are in the units of log_over. The factors make up for both. */
static void cdcr_multiply_out(cdcr_job *job) {
    const cdcr_terms *t = &job->terms;
    cdcr_factors *c = &job->factors;
    const double volts[2] = {t->thermal_v[0] * log(2.0) / OCTAVE, t->thermal_v[1] * log(2.0) / OCTAVE};
    const double common = t->gain[1] * volts[0]; /* divides all three determinants */
    for (int k = 0; k < 2; k++) {
        double sign = k ? -1 : 1, other_current = t->photocurrent[1 - k];
        double octaves = t->offset_v[k] / (t->thermal_v[k] * log(2.0)) + log2(t->gain[k]);
        c->origin[k] = BITS_OF_ONE - (int32_t)lround(OCTAVE * cdcr_clamp(octaves, -127, 127));
        c->for_determinant[k] = (float)(sign * t->gain[k] * other_current / common);
        c->for_j0[k] = (float)(-sign * t->j0_scale * other_current * volts[k] / common);
    }
    c->for_rs = (float)(t->gain[0] * volts[1] / common);
    job->scaled = 0;
    for (int k = 0; k < 3; k++) {
        job->scaled |= t->background_scale[k] != 1 || t->black[k] != 0;
        job->whole_dim[k] = (uint16_t)cdcr_clamp(t->dim[k], 0, UINT16_MAX);
    }
    job->whole_dim_for_maps = (uint16_t)cdcr_clamp(t->dim_for_maps, job->whole_dim[0], UINT16_MAX);
}

/* Returns 0 if memory ran out. Tasks do not depend on the thread count, so neither does the result. */
static int cdcr_run(cdcr_job *job, int threads) {
    cdcr_multiply_out(job);
    job->rows_per_task = cdcr_tiles_along(PIXELS_PER_TASK, job->width * job->factor) * job->factor;
    job->sums_stride = cdcr_tiles_along(job->width, 32) * 32 + 32; /* the extra keeps planes off one cache set */
    job->out_of_memory = 0;
    pool_run(cdcr_task, job, (int)cdcr_tiles_along(job->height, job->rows_per_task), threads);
    return !job->out_of_memory;
}

#endif
