"""The per-pixel loops of a frame. `affine` holds x and y at the first pixel, and their change a row and a column."""

from libc.math cimport floor, sqrtf
from libc.stdint cimport int64_t, uint16_t
from libc.stdlib cimport llabs

import numpy as np

ctypedef const float* Row

cdef enum:
    FRACTION_BITS = 24


def draw_wafer(const double[:, ::1] affine, const float[::1] along_x, const float[::1] along_y,
               const float[::1] along_diagonal, const float[:, ::1] flat_field, float[:, ::1] out):
    """The flat field times three tables, read at |x|, |y| and |x| + |y|. Each table is 0 from its last entry on."""
    cdef int64_t x, y, ix, iy
    cdef int64_t step_x = <int64_t>(affine[0, 2] * 2.0 ** FRACTION_BITS)
    cdef int64_t step_y = <int64_t>(affine[1, 2] * 2.0 ** FRACTION_BITS)
    cdef int64_t last = along_x.shape[0] - 1
    cdef Py_ssize_t row, column
    cdef Row flat
    cdef float* line
    if along_y.shape[0] <= last or along_diagonal.shape[0] <= 2 * last:
        raise ValueError("the tables are too short")
    with nogil:
        for row in range(out.shape[0]):
            x = <int64_t>((affine[0, 0] + row * affine[0, 1]) * 2.0 ** FRACTION_BITS)
            y = <int64_t>((affine[1, 0] + row * affine[1, 1]) * 2.0 ** FRACTION_BITS)
            flat, line = &flat_field[row, 0], &out[row, 0]
            for column in range(out.shape[1]):
                ix, iy = min(llabs(x) >> FRACTION_BITS, last), min(llabs(y) >> FRACTION_BITS, last)
                line[column] = flat[column] * along_x[ix] * along_y[iy] * along_diagonal[ix + iy]
                x += step_x
                y += step_y


def magnify(const double[:, ::1] affine, const float[:, ::1] nodes, float[:, ::1] out):
    """Bilinear interpolation of at least 2 x 2 nodes, whose outer values hold beyond them."""
    cdef float right_edge = nodes.shape[1] - 1.001, lower_edge = nodes.shape[0] - 1.001
    cdef float step_x = affine[0, 2], step_y = affine[1, 2]
    cdef float start_x, start_y, x, y, upper, lower
    cdef int row, column, ix, iy
    with nogil:
        for row in range(out.shape[0]):
            start_x, start_y = affine[0, 0] + row * affine[0, 1], affine[1, 0] + row * affine[1, 1]
            for column in range(out.shape[1]):
                x = min(max(start_x + column * step_x, <float>0), right_edge)
                y = min(max(start_y + column * step_y, <float>0), lower_edge)
                ix, iy = <int>x, <int>y
                upper = nodes[iy, ix] + (x - ix) * (nodes[iy, ix + 1] - nodes[iy, ix])
                lower = nodes[iy + 1, ix] + (x - ix) * (nodes[iy + 1, ix + 1] - nodes[iy + 1, ix])
                out[row, column] = upper + (y - iy) * (lower - upper)


def expose(glow, sensor, const float[::1] noise, const int64_t[:, ::1] noise_starts, uint16_t[:, ::1] out):
    """Turn a `Glow` into the counts of a `Sensor`. A row's noise is the sum of two stretches of the noise table."""
    cdef const float[:, ::1] wafer = glow.wafer, texture = glow.texture
    cdef const float[:, ::1] gain = glow.local_gain, extra = glow.local_extra
    cdef const float[::1] profile = glow.profile
    cdef double profile_start = glow.profile_start, shear = glow.shear
    cdef Py_ssize_t top = glow.local_top, left = glow.local_left
    cdef float background = glow.background, stray = glow.stray
    cdef float read_variance = sensor.read_noise_e ** 2, counts_per_e = sensor.counts_per_e
    cdef float offset = sensor.dark_counts + 0.5, full_scale = sensor.full_scale
    cdef Py_ssize_t rows = out.shape[0], columns = out.shape[1], row, column
    cdef float[::1] scratch = np.empty(columns, np.float32)
    cdef float* line = &scratch[0]
    cdef Row shifted, upper, lower, pattern, first, second
    cdef uint16_t* counts
    cdef double position
    cdef float between_columns, between_rows, value
    with nogil:
        for row in range(rows):
            position = profile_start + row * shear
            shifted, between_columns = &profile[<Py_ssize_t>position], position - floor(position)
            position = row * (texture.shape[0] - 1.0) / rows
            upper, between_rows = &texture[<Py_ssize_t>position, 0], position - floor(position)
            lower = upper + columns
            for column in range(columns):
                line[column] = ((shifted[column] + between_columns * (shifted[column + 1] - shifted[column]))
                                * (upper[column] + between_rows * (lower[column] - upper[column])))
            if top <= row < top + gain.shape[0]:
                for column in range(gain.shape[1]):
                    line[left + column] = line[left + column] * gain[row - top, column] + extra[row - top, column]

            pattern, counts = &wafer[row, 0], &out[row, 0]
            first, second = &noise[noise_starts[row, 0]], &noise[noise_starts[row, 1]]
            for column in range(columns):
                value = (line[column] + background) * pattern[column] + stray
                value += sqrtf(value + read_variance) * (first[column] + second[column])
                value = value * counts_per_e + offset
                value = value if value < full_scale else full_scale
                counts[column] = <uint16_t><int>(value if value > 0 else <float>0)
