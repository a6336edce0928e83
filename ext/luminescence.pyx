"""Per-pixel kernels of the reference methods, of EL and of the lateral correction. NaN marks a masked pixel."""

from libc.math cimport NAN, expf, logf
from libc.stdint cimport uint16_t

cdef extern from "fuyuki.h" nogil:
    void fuyuki_pixels(const float *low, const float *high, Py_ssize_t count, float log_step, float thermal_ratio,
                       float rs_gain, float j0_gain, float *rs, float *j0)

cdef enum:
    NEWTON_STEPS = 5


def net_rate(const uint16_t[::1] frame, const uint16_t[::1] background, float background_scale, float black,
             float floor, float ceiling, float per_second, float[::1] out):
    cdef Py_ssize_t i
    cdef float net
    with nogil:
        for i in range(out.shape[0]):
            net = frame[i] - black - background_scale * background[i]
            out[i] = net * per_second if (net > floor) & (frame[i] < ceiling) else NAN


def share_mask(float[::1] one, float[::1] other):
    cdef Py_ssize_t i
    cdef bint masked
    with nogil:
        for i in range(one.shape[0]):
            masked = (one[i] != one[i]) | (other[i] != other[i])
            one[i] = NAN if masked else one[i]
            other[i] = NAN if masked else other[i]


def log_ratio(const float[::1] upper, const float[::1] lower, float gain, float offset, float[::1] out):
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = gain * logf(upper[i] / lower[i]) + offset if upper[i] > 0 and lower[i] > 0 else NAN


def trupke(const float[::1] voltage, float terminal, float thermal, float open_circuit, float photocurrent,
           float[::1] out):
    cdef Py_ssize_t i
    cdef float current
    with nogil:
        for i in range(out.shape[0]):
            current = photocurrent * (1 - expf((voltage[i] - open_circuit) / thermal))
            out[i] = (voltage[i] - terminal) / current if current > 0 else NAN


def kampwerth(const float[::1] reference, const float[:, ::1] series, const float[::1] voltage,
              const float[::1] thermal, float reach, float gain, float[::1] out):
    """`voltage` is each frame's terminal voltage, rising, less the reference frame's."""
    cdef Py_ssize_t i, k, below, above
    cdef float dim, bright, u_dim, u_bright
    with nogil:
        for i in range(out.shape[0]):
            # The first two usable neighbours that reach the reference's brightness, else the last two.
            below = above = -1
            for k in range(series.shape[0]):
                if series[k, i] > 0:
                    below, above = above, k
                    if below >= 0 and series[k, i] >= reference[i]:
                        break
            out[i] = NAN
            if below < 0 or not reference[i] > 0:
                continue
            dim, bright = series[below, i] / reference[i], series[above, i] / reference[i]
            if bright > dim and dim <= reach and bright * reach >= 1:
                u_dim = voltage[below] - thermal[below] * logf(dim)
                u_bright = voltage[above] - thermal[above] * logf(bright)
                out[i] = -gain * (u_dim + (u_bright - u_dim) * (1 - dim) / (bright - dim))


def fuyuki(const float[::1] low, const float[::1] high, float log_step, float thermal_ratio, float rs_gain,
           float j0_gain, float[::1] rs, float[::1] j0):
    if rs.shape[0]:
        with nogil:
            fuyuki_pixels(&low[0], &high[0], rs.shape[0], log_step, thermal_ratio, rs_gain, j0_gain, &rs[0], &j0[0])


def laplacian(const float[:, ::1] voltage, Py_ssize_t step, float gain, float thermal, float origin,
              float[:, ::1] out):
    cdef Py_ssize_t row, column
    cdef float centre, bend
    with nogil:
        out[:, :] = NAN
        for row in range(step, out.shape[0] - step):
            for column in range(step, out.shape[1] - step):
                centre = voltage[row, column]
                bend = ((voltage[row - step, column] - centre) + (voltage[row + step, column] - centre)
                        + (voltage[row, column - step] - centre) + (voltage[row, column + step] - centre))
                out[row, column] = gain * bend * expf((origin - centre) / thermal)


def open_circuit_gain(const float[::1] j01, const float[::1] rs, float gain, float[::1] out):
    cdef Py_ssize_t i
    cdef int step
    cdef float stiffness, rise, taken
    with nogil:
        for i in range(out.shape[0]):
            stiffness = 0 if rs[i] < 0 else gain * rs[i]
            rise = -logf(j01[i]) * stiffness / (1 + stiffness) if j01[i] > 0 else NAN
            if rise > stiffness:
                rise = stiffness
            for step in range(NEWTON_STEPS):
                taken = stiffness * j01[i] * expf(rise)
                rise -= (rise - stiffness + taken) / (1 + taken)
            out[i] = expf(rise)


def tile_means(const float[:, ::1] pixels, Py_ssize_t factor, double fewest, float[::1] total, float[::1] count,
               float[:, ::1] out):
    """`total` and `count` are scratch rows as wide as the frame."""
    cdef Py_ssize_t tile_row, tile, row, column, columns = pixels.shape[1]
    cdef float value
    cdef double tile_total, tile_count
    with nogil:
        for tile_row in range(out.shape[0]):
            for column in range(columns):
                total[column] = count[column] = 0
            for row in range(tile_row * factor, min((tile_row + 1) * factor, pixels.shape[0])):
                for column in range(columns):
                    value = pixels[row, column]
                    total[column] += value if value == value else <float>0
                    count[column] += <float>1 if value == value else <float>0
            for tile in range(out.shape[1]):
                tile_total = tile_count = 0
                for column in range(tile * factor, min((tile + 1) * factor, columns)):
                    tile_total += total[column]
                    tile_count += count[column]
                out[tile_row, tile] = <float>(tile_total / tile_count) if tile_count >= fewest else NAN


def stretch_rows(const float[:, ::1] grid, double rows_per_pixel, float[:, ::1] out):
    cdef Py_ssize_t row, column, top, bottom, last_row = grid.shape[0] - 1
    cdef double place
    cdef float weight
    with nogil:
        for row in range(out.shape[0]):
            place = min(max((row + 0.5) * rows_per_pixel - 0.5, 0.0), <double>last_row)
            top = <Py_ssize_t>place
            bottom = min(top + 1, last_row)
            weight = <float>(place - top)
            for column in range(out.shape[1]):
                out[row, column] = grid[top, column] + weight * (grid[bottom, column] - grid[top, column])
