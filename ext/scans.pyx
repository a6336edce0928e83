"""Sparse looks at a frame: scan lines and profiles. tester.kernels.scans checks the arguments."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int64_t, uint16_t
from libc.string cimport memset


cdef extern from *:
    """
    #ifdef __GNUC__
    #define prefetch __builtin_prefetch
    #else
    #define prefetch(address) ((void)0)
    #endif
    """
    void prefetch(const void *address) nogil


cdef enum:
    MOST_SURVEYED = 256


def survey(frames, const uint16_t[:, :] background, float scale, const Py_ssize_t[::1] places, Py_ssize_t rank):
    cdef const uint16_t[:, :] frame
    cdef float nets[MOST_SURVEYED]
    cdef float net
    cdef Py_ssize_t count = places.shape[0], width = background.shape[1], k, at
    cdef int top = -1, times = 0, pixel
    for frame in reversed(frames):
        for k in range(count):
            pixel = frame[places[k] // width, places[k] % width]
            times = 1 if pixel > top else times + (pixel == top)
            top, nets[k] = max(top, pixel), pixel
    for k in range(count):
        nets[k] -= scale * background[places[k] // width, places[k] % width]
    for k in range(count):  # an insertion sort
        net, at = nets[k], k
        while at and nets[at - 1] > net:
            nets[at] = nets[at - 1]
            at -= 1
        nets[at] = net
    return nets[rank], top, times


def scan_rows(const uint16_t[:, ::1] frame, const int64_t[::1] starts, Py_ssize_t thickness, float[:, ::1] out):
    cdef Py_ssize_t k, y, x
    cdef const uint16_t *pixels
    cdef float *line
    cdef float weight = 1.0 / thickness
    with nogil:
        memset(&out[0, 0], 0, out.shape[0] * out.shape[1] * sizeof(float))
        for k in range(starts.shape[0]):
            for y in range(starts[k], starts[k] + thickness):
                pixels, line = &frame[y, 0], &out[k, 0]
                for x in range(frame.shape[1]):
                    line[x] += weight * pixels[x]


def scan_columns(const uint16_t[:, ::1] frame, const int64_t[::1] starts, Py_ssize_t thickness, float[:, ::1] out):
    cdef Py_ssize_t height = frame.shape[0], k, y, x
    cdef const uint16_t *pixels
    cdef int total
    cdef float weight = 1.0 / thickness
    with nogil:
        for y in range(height):
            for k in range(starts.shape[0]):
                prefetch(&frame[min(y + 8, height - 1), starts[k]])
                pixels, total = &frame[y, starts[k]], 0
                for x in range(0, thickness - 3, 4):
                    total += pixels[x] + pixels[x + 1] + pixels[x + 2] + pixels[x + 3]
                for x in range(thickness & ~3, thickness):
                    total += pixels[x]
                out[k, y] = weight * total


cdef double _first_edge(const float *line, Py_ssize_t step, Py_ssize_t size, float level) noexcept nogil:
    cdef Py_ssize_t x, run = 0
    cdef float outside, inside
    for x in range(size):
        run = run + 1 if line[x * step] > level else 0
        if run == 3:
            if x == 2:
                return -0.5
            outside, inside = line[(x - 3) * step], line[(x - 2) * step]
            return x - 3 + (level - outside) / (inside - outside)
    return NAN


def lit_spans(const float[:, ::1] lines, float level, double[:, ::1] out):
    cdef Py_ssize_t size = lines.shape[1], k
    with nogil:
        for k in range(lines.shape[0]):
            out[0, k] = _first_edge(&lines[k, 0], 1, size, level)
            out[1, k] = size - 1 - _first_edge(&lines[k, size - 1], -1, size, level)


def shifted_mean(const float[:, ::1] lines, const int64_t[::1] shifts, float[::1] out):
    cdef Py_ssize_t size = lines.shape[1], k, x, shift
    cdef float weight = 1.0 / lines.shape[0]
    cdef const float *line
    cdef float *mean = &out[0]
    with nogil:
        out[:] = 0
        for k in range(lines.shape[0]):
            line, shift = &lines[k, 0], min(max(shifts[k], -size), size)
            for x in range(max(0, -shift), min(size, size - shift)):
                mean[x] += weight * line[x + shift]


def envelope(const float[::1] profile, Py_ssize_t radius, float[::1] out):
    cdef Py_ssize_t size = profile.shape[0], k, x
    cdef float[::1] dilated = np.array(profile)
    cdef const float *source = &profile[0]
    cdef float *upper = &dilated[0]
    cdef float *closed = &out[0]
    with nogil:
        for k in range(-radius, radius + 1):
            for x in range(max(0, -k), min(size, size - k)):
                upper[x] = source[x + k] if source[x + k] > upper[x] else upper[x]
        out[:] = dilated
        for k in range(-radius, radius + 1):
            for x in range(max(0, -k), min(size, size - k)):
                closed[x] = upper[x + k] if upper[x + k] < closed[x] else closed[x]
