/* C-DCR in one pass: three lit frames and their backgrounds in, Rs and j0 out.
 *
 * While the pixels are in registers, the pass can also add them up in square tiles, which is all that the later
 * stages read. tester/kernels/cdcr.py describes the terms.
 */
#ifndef TESTER_CDCR_H
#define TESTER_CDCR_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"
#include "pool.h"

#define SMALLEST_TERM 1e-12f
#define CLIPPED_WEIGHT 2048 /* above the pixels of the largest tile, so that one exact float holds two counts */
#define PIXELS_PER_TASK 32768
enum { SUM_PLANES = 4 };

typedef struct {
    float background_scale[3], black[3], dim[3];
    float ceiling, full_scale;
    float gain[2], thermal_v[2], offset_v[2], photocurrent[2];
    float j0_scale;
} cdcr_terms;

typedef struct {
    const uint16_t *frames[3], *backgrounds[3];
    float *rs, *j0;
    float *tiles; /* NULL, or planes of net counts (three), lit pixels and clipped pixels */
    ptrdiff_t height, width;
    int factor; /* a tile's side: a power of two, at most 32 */
    int target;
    cdcr_terms terms;
    /* Set by cdcr_run. */
    ptrdiff_t rows_per_task, sums_stride;
    volatile int out_of_memory;
} cdcr_job;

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
    ptrdiff_t (*solve_row)(const cdcr_job *, ptrdiff_t, ptrdiff_t, float *);
    void (*add_pairs)(const float *, float *, ptrdiff_t);
} cdcr_targets[] = {
    {solve_row_baseline, add_pairs_baseline},
#ifdef CPU_X86
    {solve_row_avx2, add_pairs_avx2},
    {solve_row_avx512, add_pairs_avx512},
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

static void cdcr_task(void *context, int index) {
    cdcr_job *job = (cdcr_job *)context;
    ptrdiff_t first = index * job->rows_per_task, end = first + job->rows_per_task;
    size_t floats = SUM_PLANES * job->sums_stride;
    char *scratch = NULL;
    float *sums = NULL;
    if (job->tiles) {
        if (!(scratch = (char *)malloc(2 * floats * sizeof(float) + 64))) {
            job->out_of_memory = 1;
            return;
        }
        sums = (float *)(scratch + (-(uintptr_t)scratch & 63));
    }
    if (end > job->height) end = job->height;
    for (ptrdiff_t row = first; row < end; row++) {
        if (sums && row % job->factor == 0) memset(sums, 0, floats * sizeof(float));
        ptrdiff_t solved = cdcr_targets[job->target].solve_row(job, row, 0, sums);
        if (solved < job->width) solve_row_baseline(job, row, solved, sums);
        if (sums && ((row + 1) % job->factor == 0 || row + 1 == end))
            cdcr_store_tiles(job, row / job->factor, sums, sums + floats);
    }
    free(scratch);
}

/* Returns 0 if memory ran out. Tasks do not depend on the thread count, so neither does the result. */
static int cdcr_run(cdcr_job *job, int threads) {
    job->rows_per_task = cdcr_tiles_along(PIXELS_PER_TASK, job->width * job->factor) * job->factor;
    job->sums_stride = cdcr_tiles_along(job->width, 32) * 32 + 32; /* the extra keeps planes off one cache set */
    job->out_of_memory = 0;
    pool_run(cdcr_task, job, (int)cdcr_tiles_along(job->height, job->rows_per_task), threads);
    return !job->out_of_memory;
}

#endif
