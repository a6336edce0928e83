"""Passes over small float32 grids in which NaN marks a masked tile. tester.kernels.grids checks the arguments."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int32_t, uint16_t, uint32_t
from libc.string cimport memset


cdef extern from "bands.h" nogil:
    ctypedef struct band:
        pass

    void blank_row(float *one, float *other, Py_ssize_t row, Py_ssize_t width, const band *bands, int count)


cdef extern from "valleys.h" nogil:
    float valley_rise(const float *centre, Py_ssize_t step)
    void valley_score_row(const float *row, Py_ssize_t width, const float *weights, float *score)


def bin_frame(const uint16_t[:, ::1] frame, Py_ssize_t factor, float[:, ::1] out):
    cdef Py_ssize_t height = frame.shape[0], width = frame.shape[1], row, column, y, x, rows, end
    cdef uint32_t[::1] column_sums = np.empty(width, np.uint32)
    cdef uint32_t *sums = &column_sums[0]
    cdef const uint16_t *pixels
    cdef double total
    with nogil:
        for row in range(out.shape[0]):
            rows = min(factor, height - row * factor)
            column_sums[:] = 0
            for y in range(rows):
                pixels = &frame[row * factor + y, 0]
                for x in range(width):
                    sums[x] += pixels[x]
            for column in range(out.shape[1]):
                end, total = min(width, (column + 1) * factor), 0
                for x in range(column * factor, end):
                    total += sums[x]
                out[row, column] = total / (rows * (end - column * factor))


def lit_means(const float[:, ::1] sums, const float[:, ::1] counts, float fewest, float[:, ::1] out):
    cdef Py_ssize_t x
    cdef const float *total = &sums[0, 0]
    cdef const float *count = &counts[0, 0]
    cdef float *mean = &out[0, 0]
    cdef float masked = NAN
    with nogil:
        for x in range(out.shape[0] * out.shape[1]):
            mean[x] = total[x] / (count[x] if count[x] >= fewest else masked)


def smooth(const float[:, ::1] grid, Py_ssize_t radius_rows, Py_ssize_t radius_columns, float[:, ::1] out):
    cdef Py_ssize_t height = grid.shape[0], width = grid.shape[1], padded = width + 2 * radius_columns, y, x, k
    cdef float[:, ::1] scratch = np.zeros((4, padded), np.float32)
    cdef float *column_sum = &scratch[0, 0]
    cdef float *column_count = &scratch[1, 0]
    cdef float *total = &scratch[2, 0]
    cdef float *count = &scratch[3, 0]
    cdef const float *source
    cdef float *target
    cdef float value
    with nogil:
        for y in range(height):
            memset(column_sum, 0, 4 * padded * sizeof(float))
            for k in range(max(0, y - radius_rows), min(height, y + radius_rows + 1)):
                source = &grid[k, 0]
                for x in range(width):
                    value = source[x]
                    column_sum[radius_columns + x] += value if value == value else <float>0
                    column_count[radius_columns + x] += <float>1 if value == value else <float>0
            for k in range(2 * radius_columns + 1):
                for x in range(width):
                    total[x] += column_sum[x + k]
                    count[x] += column_count[x + k]
            source, target = &grid[y, 0], &out[y, 0]
            for x in range(width):
                value = total[x] / count[x]
                target[x] = value if source[x] == source[x] else source[x]


def bridge(float[:, :] grid, Py_ssize_t widest):
    cdef Py_ssize_t y, x, start, k
    with nogil:
        for y in range(grid.shape[0]):
            start = -1  # of the gap that is open
            for x in range(1, grid.shape[1]):
                if grid[y, x] != grid[y, x]:
                    if grid[y, x - 1] == grid[y, x - 1]:
                        start = x
                elif start >= 0:
                    if x - start <= widest:
                        for k in range(start, x):
                            grid[y, k] = min(grid[y, start - 1], grid[y, x])
                    start = -1


def class_means(const float[:, ::1] grid, const int32_t[:, ::1] classes, const float[::1] ceilings, float[::1] out):
    cdef Py_ssize_t y, x, k
    cdef double[:, ::1] sums = np.zeros((out.shape[0], 2))
    with nogil:
        for y in range(grid.shape[0]):
            for x in range(grid.shape[1]):
                k = classes[y, x]
                if 0 <= k < out.shape[0] and grid[y, x] <= ceilings[k]:
                    sums[k, 0] += grid[y, x]
                    sums[k, 1] += 1
        for k in range(out.shape[0]):
            out[k] = sums[k, 0] / sums[k, 1] if sums[k, 1] else NAN


def sample_valleys(const float[:, ::1] grid, float[:, ::1] out):
    cdef Py_ssize_t width = grid.shape[1], count = out.shape[1], k, direction, column = 0
    cdef Py_ssize_t[4] steps = [2, 2 * width, width + 1, width - 1]
    cdef const float *centre
    with nogil:
        for k in range(count):
            column = (column + 157) % (width - 4)
            centre = &grid[2 + k * (grid.shape[0] - 4) // count, 2 + column]
            for direction in range(4):
                out[direction, k] = valley_rise(centre, steps[direction]) / centre[0]


def valley_scores(const float[:, ::1] grid, const float[::1] weights, float[:, ::1] out):
    cdef Py_ssize_t y
    with nogil:
        for y in range(2, grid.shape[0] - 2):
            valley_score_row(&grid[y, 0], grid.shape[1], &weights[0], &out[y, 0])


def blank_bands(float[:, ::1] grid, const double[:, ::1] bands):
    cdef Py_ssize_t y
    with nogil:
        for y in range(grid.shape[0]):
            blank_row(&grid[y, 0], &grid[y, 0], y, grid.shape[1], <const band *>&bands[0, 0], bands.shape[0])


cdef inline bint _reaches(const float *row, Py_ssize_t width, float level) noexcept nogil:
    cdef Py_ssize_t x
    cdef int count = 0
    for x in range(width):
        count += row[x] >= level
    return count


def label_regions(const float[:, ::1] score, float grow, float seed, int32_t[:, ::1] labels):
    """Flood-fill from each seed. Gives each region's count, box, peak, and moments about the seed."""
    cdef Py_ssize_t height = score.shape[0], width = score.shape[1], row, column, y, x, near_y, near_x
    cdef Py_ssize_t waiting, count, top, left, bottom, right
    cdef int32_t[:, ::1] stack = np.empty((height * width, 2), np.int32)
    cdef int32_t label = 0
    cdef double sum_y, sum_x, sum_yy, sum_xx, sum_xy
    cdef float peak
    regions = []
    with nogil:
        for row in range(height):
            if not width or not _reaches(&score[row, 0], width, seed):
                continue
            for column in range(width):
                if not score[row, column] >= seed or labels[row, column]:
                    continue
                label += 1
                labels[row, column] = label
                stack[0, 0], stack[0, 1], waiting = row, column, 1
                count, peak = 0, score[row, column]
                top, left, bottom, right = row, column, row, column
                sum_y = sum_x = sum_yy = sum_xx = sum_xy = 0
                while waiting:
                    waiting -= 1
                    y, x = stack[waiting, 0], stack[waiting, 1]
                    count, peak = count + 1, max(peak, score[y, x])
                    top, left, bottom, right = min(top, y), min(left, x), max(bottom, y), max(right, x)
                    sum_y += y - row
                    sum_x += x - column
                    sum_yy += (y - row) * (y - row)
                    sum_xx += (x - column) * (x - column)
                    sum_xy += (y - row) * (x - column)
                    for near_y in range(max(y - 1, 0), min(y + 2, height)):
                        for near_x in range(max(x - 1, 0), min(x + 2, width)):
                            if score[near_y, near_x] >= grow and not labels[near_y, near_x]:
                                labels[near_y, near_x] = label
                                stack[waiting, 0], stack[waiting, 1] = near_y, near_x
                                waiting += 1
                with gil:
                    regions.append((count, (top, left, bottom, right), peak, sum_y, sum_x, sum_yy, sum_xx, sum_xy))
    return regions
