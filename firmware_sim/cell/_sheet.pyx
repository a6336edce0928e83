"""Steady voltages of a two-layer network: fingers above, emitter and junction below."""

from libc.math cimport exp, fabs, log

import numpy as np

cdef int MAX_PASSES = 2000
cdef double SETTLED_V = 3e-6


def relax(const double[::1] feed, const double[::1] link, const double[:, ::1] contact, double across, double along,
          const double[:, ::1] j01, const double[:, ::1] j02, double shunt, double photocurrent, double thermal_v,
          double busbar_v, double[:, ::1] junction_v):
    """Improve `junction_v` in place until it solves the network. Rows are fingers; all is per cm² of cell.

    `feed` joins a finger's node to the busbar, `link` to its right neighbour, and `contact` to the emitter, whose
    conductances are `across` and `along` the fingers. Each pass is a Newton step, solved exactly along every finger
    and then along every column of the emitter.
    """
    cdef Py_ssize_t rows = junction_v.shape[0], columns = junction_v.shape[1], row, column
    cdef double[:, :, ::1] work = np.zeros((5, rows, columns))
    cdef double[:, ::1] current = work[0], conductance = work[1], metal_v = work[2], folded = work[3], ratio = work[4]
    cdef double[:, ::1] line = np.empty((5, columns))
    cdef double[::1] norton_a = line[0], norton_s = line[1], passed = line[2], line_v = line[3], line_ratio = line[4]
    cdef double voltage, root, diagonal, known, change, largest = 0
    cdef int _pass
    with nogil:
        for _pass in range(MAX_PASSES):
            for row in range(rows):
                for column in range(columns):
                    voltage = junction_v[row, column]
                    root = exp(voltage / (2 * thermal_v))
                    diagonal = (j01[row, column] * root + j02[row, column] / 2) * root / thermal_v + shunt
                    known = (photocurrent - j01[row, column] * (root * root - 1) - j02[row, column] * (root - 1)
                             + (diagonal - shunt) * voltage)
                    if column:
                        diagonal, known = diagonal + along, known + along * junction_v[row, column - 1]
                    if column + 1 < columns:
                        diagonal, known = diagonal + along, known + along * junction_v[row, column + 1]
                    diagonal += across * ((row > 0) + (row + 1 < rows))
                    current[row, column], conductance[row, column] = known, diagonal
                    if row:
                        known += across * junction_v[row - 1, column]
                    if row + 1 < rows:
                        known += across * junction_v[row + 1, column]
                    norton_a[column], norton_s[column] = known, diagonal
                    passed[column] = contact[row, column] / (contact[row, column] + diagonal)

                for column in range(columns):
                    diagonal = feed[column] + link[column] + norton_s[column] * passed[column]
                    known = feed[column] * busbar_v + norton_a[column] * passed[column]
                    if column:
                        diagonal += link[column - 1] * (1 - line_ratio[column - 1])
                        known += link[column - 1] * line_v[column - 1]
                    line_ratio[column], line_v[column] = link[column] / diagonal, known / diagonal
                voltage = 0
                for column in range(columns - 1, -1, -1):
                    voltage = metal_v[row, column] = line_v[column] + line_ratio[column] * voltage

            for row in range(rows):
                for column in range(columns):
                    diagonal = conductance[row, column] + contact[row, column]
                    known = current[row, column] + contact[row, column] * metal_v[row, column]
                    if row:
                        diagonal -= across * ratio[row - 1, column]
                        known += across * folded[row - 1, column]
                    ratio[row, column], folded[row, column] = across / diagonal, known / diagonal
            largest = 0
            for row in range(rows - 1, -1, -1):
                for column in range(columns):
                    if row + 1 < rows:
                        folded[row, column] += ratio[row, column] * folded[row + 1, column]
                    change = folded[row, column] - junction_v[row, column]
                    largest = max(largest, fabs(change))
                    voltage = max(junction_v[row, column], 0.4)  # a long step up the exponential would overflow
                    if folded[row, column] > voltage + thermal_v:
                        junction_v[row, column] = voltage + thermal_v * (
                            1 + log((folded[row, column] - voltage) / thermal_v))
                    else:
                        junction_v[row, column] = folded[row, column]
            if largest < SETTLED_V:
                break
    if not largest < SETTLED_V:
        raise ArithmeticError(f"the network around a defect did not settle with {busbar_v} V on the busbars")
