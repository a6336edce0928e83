"""I-V kernels. tester.kernels.iv checks the arguments and allocates the outputs."""

from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free, malloc


cdef extern from "iv_screen.h" nogil:
    ctypedef struct iv_sweep:
        double *v
        double *i
        double *t
        double *g
        ptrdiff_t n

    ctypedef struct iv_survey:
        ptrdiff_t invalid, clipped, spikes, turns, first_turn, at_i_min, at_i_max
        bint rising
        double v_min, v_max, i_min, i_max, i_zero, g_mean, g_ripple, jump

    void iv_screen(const double *v, const double *i, const double *t, const double *g, ptrdiff_t n, double limit_a,
                   bint check_ends, iv_sweep *kept, iv_survey *out)


cdef extern from "iv_steady.h" nogil:
    ctypedef struct iv_doubt:
        double u_voc, u_pmp, opening

    ptrdiff_t iv_translate(const double *v, const double *i, ptrdiff_t n, const double *m, double *out_v, double *out_i)
    ptrdiff_t iv_steady(const double *v, const double *i, const double *t, const double *g, ptrdiff_t n, double level,
                        double rs, double u_rs, int loop, double *out_v, double *out_i, iv_doubt *doubt)


cdef extern from "iv_key_points.h" nogil:
    ctypedef struct iv_reading:
        pass

    ctypedef struct iv_key_points:
        double isc, voc, imp, vmp, pmp, slope_isc, slope_voc
        double u_isc, u_voc, u_imp, u_vmp, u_pmp, u_slope_isc, noise_a, noise_v, pivot, rise

    int iv_voltages(const double *v, const double *i, ptrdiff_t n, double isc, const double *deficits, ptrdiff_t count,
                    iv_reading *out)
    void iv_slope(const double *v, const double *i, ptrdiff_t n, double low, double high, double *out)
    int iv_find_key_points(const double *v, const double *i, ptrdiff_t n, double known_isc, iv_key_points *out)


cdef extern from "iv_mlm.h" nogil:
    ctypedef struct iv_level:
        const double *v
        const double *i
        ptrdiff_t n
        double isc, u_isc, u_offset, u_charge

    int iv_multi_light(const iv_level *levels, ptrdiff_t count, ptrdiff_t main, const double *deficits, ptrdiff_t n,
                       double *v, double *rs, double *u_rs)
    ptrdiff_t iv_remove_rs(const double *v, const double *i, ptrdiff_t n, const double *rs_i, const double *rs,
                           ptrdiff_t count, double *out_u, double *out_i)


cdef ptrdiff_t checked(ptrdiff_t status) except -1:
    if status < 0:
        raise MemoryError
    return status


def screen(const double[::1] v, const double[::1] i, const double[::1] t, const double[::1] g, double limit_a,
           bint check_ends, double[:, ::1] out):
    cdef iv_sweep kept = iv_sweep(&out[0, 0], &out[1, 0], &out[2, 0], &out[3, 0], 0)
    cdef iv_survey s
    cdef const double *time = NULL
    cdef const double *monitor = NULL
    if t is not None:
        time = &t[0]
    if g is not None:
        monitor = &g[0]
    with nogil:
        iv_screen(&v[0], &i[0], time, monitor, v.shape[0], limit_a, check_ends, &kept, &s)
    return kept.n, (s.invalid, s.clipped, s.spikes, s.turns, s.first_turn, s.rising, s.v_min, s.v_max, s.i_min,
                    s.i_max, s.i_zero, s.at_i_min, s.at_i_max, s.g_mean, s.g_ripple, s.jump)


def steady(const double[:, :] points, double level, double rs, double u_rs, int loop, double[:, ::1] out):
    cdef ptrdiff_t n
    cdef iv_doubt doubt
    with nogil:
        n = iv_steady(&points[0, 0], &points[1, 0], &points[2, 0], &points[3, 0], points.shape[1], level, rs, u_rs,
                      loop, &out[0, 0], &out[1, 0], &doubt)
    return checked(n), doubt.u_voc, doubt.u_pmp, doubt.opening


def translate(const double[::1] v, const double[::1] i, coefficients, double[:, ::1] out):
    cdef double[6] m = coefficients
    cdef ptrdiff_t n
    with nogil:
        n = iv_translate(&v[0], &i[0], v.shape[0], m, &out[0, 0], &out[1, 0])
    return checked(n)


def key_points(const double[::1] v, const double[::1] i, double known_isc):
    cdef iv_key_points p
    cdef int status
    with nogil:
        status = iv_find_key_points(&v[0], &i[0], v.shape[0], known_isc, &p)
    checked(status)
    return (p.isc, p.voc, p.imp, p.vmp, p.pmp, p.slope_isc, p.slope_voc, p.u_isc, p.u_voc, p.u_imp, p.u_vmp, p.u_pmp,
            p.u_slope_isc, p.noise_a, p.noise_v, p.pivot, p.rise)


def slope(const double[::1] v, const double[::1] i, double low, double high):
    cdef double[2] out
    with nogil:
        iv_slope(&v[0], &i[0], v.shape[0], low, high, out)
    return out[0], out[1]


def voltages(const double[::1] v, const double[::1] i, double isc, const double[::1] deficits, double[:, ::1] out):
    cdef int status
    with nogil:
        status = iv_voltages(&v[0], &i[0], v.shape[0], isc, &deficits[0], deficits.shape[0], <iv_reading *> &out[0, 0])
    checked(status)


def multi_light(list curves, ptrdiff_t main, const double[::1] deficits, double[:, ::1] out):
    cdef const double[::1] v, i
    cdef ptrdiff_t k, count = len(curves)
    cdef int status
    cdef iv_level *levels = <iv_level *> malloc(count * sizeof(iv_level))
    if levels == NULL:
        raise MemoryError
    try:
        for k in range(count):  # the list keeps the arrays alive
            v, i, levels[k].isc, levels[k].u_isc, levels[k].u_offset, levels[k].u_charge = curves[k]
            levels[k].v, levels[k].i, levels[k].n = &v[0], &i[0], v.shape[0]
        with nogil:
            status = iv_multi_light(levels, count, main, &deficits[0], deficits.shape[0], &out[0, 0], &out[1, 0],
                                    &out[2, 0])
    finally:
        free(levels)
    checked(status)


def remove_rs(const double[::1] v, const double[::1] i, const double[::1] rs_i, const double[::1] rs,
              double[:, ::1] out):
    cdef ptrdiff_t n
    with nogil:
        n = iv_remove_rs(&v[0], &i[0], v.shape[0], &rs_i[0], &rs[0], rs.shape[0], &out[0, 0], &out[1, 0])
    return checked(n)
