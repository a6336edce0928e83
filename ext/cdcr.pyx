"""The fused C-DCR pass. tester.kernels.cdcr checks the arguments."""

import numpy as np

from libc.stdint cimport uint16_t


cdef extern from "cdcr.h" nogil:
    ctypedef struct band:
        pass

    ctypedef struct cdcr_terms:
        float background_scale[3]
        float black[3]
        float dim[3]
        float dim_for_maps
        uint16_t highest
        uint16_t full_scale
        float gain[2]
        float thermal_v[2]
        float offset_v[2]
        float photocurrent[2]
        float j0_scale

    ctypedef struct cdcr_job:
        const uint16_t *frames[3]
        const uint16_t *backgrounds[3]
        float *rs
        float *j0
        float *tiles
        const band *bands
        int band_count
        Py_ssize_t height, width
        int factor, target
        cdcr_terms terms

    int cpu_widest_target()
    int cdcr_run(cdcr_job *job, int threads)


cdef extern from "cdcr_tiles.h" nogil:
    ctypedef struct tiles_job:
        const float *sums
        Py_ssize_t fine_rows, fine_columns
        int merge
        float *out
        float *scratch
        const band *active
        const band *clear
        int band_count
        float fewest_lit, rs_ceiling
        cdcr_terms terms
        double totals[4]

    enum: TILE_PLANES
    void tiles_run(tiles_job *job)


def widest_target():
    return cpu_widest_target()


def solve(frames, backgrounds, dict terms, float[:, ::1] rs, float[:, ::1] j0, float[:, :, ::1] tiles,
          const double[:, ::1] bands, int factor, int target, int threads):
    cdef cdcr_job job
    cdef const uint16_t[:, ::1] pixels
    cdef int k, finished
    for k in range(3):
        pixels = frames[k]
        job.frames[k] = &pixels[0, 0]
        pixels = backgrounds[k]
        job.backgrounds[k] = &pixels[0, 0]
    job.terms = terms
    job.rs, job.j0 = &rs[0, 0], &j0[0, 0]
    job.tiles = NULL if tiles is None else &tiles[0, 0, 0]
    job.band_count = 0 if bands is None else bands.shape[0]
    job.bands = <const band *>&bands[0, 0] if job.band_count else NULL
    job.height, job.width = rs.shape[0], rs.shape[1]
    job.factor, job.target = factor, target
    with nogil:
        finished = cdcr_run(&job, threads)
    if not finished:
        raise MemoryError("no memory for the tile sums")


def solve_tiles(const float[:, :, ::1] sums, int merge, dict terms, const double[:, :, ::1] bands,
                float fewest_lit, float rs_ceiling, float[:, :, ::1] out):
    cdef tiles_job job
    cdef float[::1] scratch = np.empty((TILE_PLANES + 2) * out.shape[2], np.float32)
    job.sums, job.fine_rows, job.fine_columns, job.merge = &sums[0, 0, 0], sums.shape[1], sums.shape[2], merge
    job.out, job.scratch = &out[0, 0, 0], &scratch[0]
    job.active, job.clear = <const band *>&bands[0, 0, 0], <const band *>&bands[1, 0, 0]
    job.band_count = bands.shape[1]
    job.fewest_lit, job.rs_ceiling = fewest_lit, rs_ceiling
    job.terms = terms
    with nogil:
        tiles_run(&job)
    return job.totals
