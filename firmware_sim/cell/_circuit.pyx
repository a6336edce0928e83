"""Steady and transient solution of a tree of resistors with a junction at some of its nodes."""

from libc.math cimport INFINITY, ceil, exp, fabs, log, sqrt

import numpy as np

cdef enum:
    MAX_NODES = 128
    MAX_ITERATIONS = 200

cdef double BOLTZMANN_V_K = 8.617333262e-5
cdef double GAP_V = 1.206
cdef double STC_K = 298.15
cdef double BREAKDOWN_V = 12.0
cdef double LEAK_S = 1e-12  # keeps a dark cell without a shunt solvable
cdef double SETTLED_V = 2e-6  # a Newton step leaves an error of its square over 2 Vt
cdef double STAGE_SETTLED_V = 1e-4
cdef double SMALL_V = 0.005  # a change that leaves a diode nearly linear
cdef double EMPTY_V = 0.4  # below it a cell stores next to no charge
cdef double STEP_S = 15e-6

# Alexander's (1977) three-stage method: third order, L-stable, and its last stage is the result.
cdef double GAMMA = 0.435866521508459
cdef double[3] STAGE_TIME = [GAMMA, (1 + GAMMA) / 2, 1.0]
cdef double[3][3] STAGE_WEIGHT = [
    [GAMMA, 0.0, 0.0],
    [(1 - GAMMA) / 2, GAMMA, 0.0],
    [1.208496649176010, -0.644363170684469, GAMMA],
]


cdef struct Node:
    int parent
    double resistance, photocurrent, i01, i02, shunt, breakdown, capacitance
    bint has_junction
    double voltage, charge
    double base_charge  # the implicit stage solves: charge = base_charge + charging current / rate
    double knee_v


cdef struct Source:
    bint forces_current
    double level, limit, series_ohm, suns


cdef inline double clamp(double value, double bound) noexcept nogil:
    return bound if value > bound else -bound if value < -bound else value


cdef class Circuit:
    """Node 0 hangs on the terminal; every other node hangs on an earlier one. Generated current is positive."""

    cdef Node[MAX_NODES] nodes
    cdef int count
    cdef double lifetime_s, photocurrent_per_k, absorbed_w, heat_capacity_j_k, cooling_time_s
    cdef double thermal_v, ni_ratio, light_gain
    cdef double terminal_v, terminal_a
    cdef bint limited, diverged
    cdef public double temperature_c, chuck_c

    def __init__(self, branches, lifetime_s, photocurrent_per_k, absorbed_w, heat_capacity_j_k, cooling_time_s):
        if len(branches) > MAX_NODES:
            raise ValueError(f"a cell's circuit holds {MAX_NODES} nodes, not {len(branches)}: use fewer defects")
        cdef Node* node
        self.count = len(branches)
        for index, branch in enumerate(branches):
            if index and not 0 <= branch.parent < index:
                raise ValueError(f"node {index} must hang on an earlier node, not on {branch.parent}")
            node = &self.nodes[index]
            node.parent = branch.parent
            node.resistance = branch.resistance_ohm
            node.photocurrent = branch.photocurrent_a
            node.i01 = branch.i01_a
            node.i02 = branch.i02_a
            node.shunt = branch.shunt_s + LEAK_S
            node.breakdown = branch.breakdown_a
            node.capacitance = branch.capacitance_f
            node.has_junction = node.i01 > 0
            node.knee_v = BOLTZMANN_V_K * STC_K * log(1e-4 / node.i01) if node.has_junction else 0
        self.lifetime_s = lifetime_s
        self.photocurrent_per_k = photocurrent_per_k
        self.absorbed_w = absorbed_w
        self.heat_capacity_j_k = heat_capacity_j_k
        self.cooling_time_s = cooling_time_s
        self.temperature_c = self.chuck_c = 25.0

    def steady(self, const double[:] level, const double[:] suns, bint forces_current, double limit,
               double series_ohm, double temperature_c):
        """Rows of voltage, current and limit flag. Stored charge is neither used nor changed."""
        table = np.empty((3, level.shape[0]))
        cdef double[:, ::1] out = table
        cdef Source source = Source(forces_current, 0, limit, series_ohm, 0)
        cdef Py_ssize_t k
        self.diverged = False
        self.set_temperature(temperature_c)
        with nogil:
            for k in range(level.shape[0]):
                source.level, source.suns = level[k], suns[k]
                self.solve(&source, 0)
                out[0, k], out[1, k], out[2, k] = self.terminal_v, self.terminal_a, self.limited
        self.check_convergence()
        return table

    def drive(self, const double[:] time_s, const double[:] level, const double[:] suns, bint forces_current,
              double limit, double series_ohm, bint ramp):
        """Rows of voltage, current, limit flag, temperature, mean voltage and mean current."""
        table = np.empty((6, time_s.shape[0]))
        cdef double[:, ::1] out = table
        cdef Source start = Source(forces_current, 0, limit, series_ohm, 0)
        cdef Source end = start
        cdef double duration_s, jump
        cdef double[2] mean
        cdef Py_ssize_t k, before
        self.diverged = False
        with nogil:
            for k in range(time_s.shape[0]):
                before = k - 1 if k else 0
                duration_s = max(time_s[k] - (time_s[before] if k else 0), 1e-9)
                start.level, start.suns = level[before if ramp else k], suns[before]
                end.level, end.suns = level[k], suns[k]
                self.set_temperature(self.temperature_c)
                jump = start.level - level[before] if k else -INFINITY  # a new call may follow anything
                self.cross(&start, &end, duration_s, jump, mean)
                self.warm(self.absorbed_w * (start.suns + end.suns) / 2 - mean[0] * mean[1]
                          - mean[1] * mean[1] * series_ohm, duration_s)
                out[0, k], out[1, k], out[2, k] = self.terminal_v, self.terminal_a, self.limited
                out[3, k], out[4, k], out[5, k] = self.temperature_c, mean[0], mean[1]
        self.check_convergence()
        return table

    cdef check_convergence(self):
        cdef int i
        if self.diverged:
            for i in range(self.count):
                self.nodes[i].voltage = self.nodes[i].charge = 0
            raise ArithmeticError("the cell's circuit has no solution at this source level: give the source a limit")

    cdef void set_temperature(self, double temperature_c) noexcept nogil:
        cdef double ratio = (temperature_c + 273.15) / STC_K
        self.thermal_v = BOLTZMANN_V_K * STC_K * ratio
        self.ni_ratio = sqrt(ratio * ratio * ratio * exp(GAP_V / self.thermal_v * (ratio - 1)))
        self.light_gain = 1 + self.photocurrent_per_k * (temperature_c - 25)

    cdef void warm(self, double heat_w, double duration_s) noexcept nogil:
        cdef double final_c = self.chuck_c + heat_w * self.cooling_time_s / self.heat_capacity_j_k
        self.temperature_c += (final_c - self.temperature_c) * (1 - exp(-duration_s / self.cooling_time_s))
        self.temperature_c = min(self.temperature_c, 300.0)  # the model ends well before the solder does

    cdef void cross(self, Source* start, Source* end, double duration_s, double jump, double* mean) noexcept nogil:
        """Integrate over one interval that begins with a jump in level; give its mean terminal voltage and current."""
        cdef bint small = fabs(jump) + fabs(end.level - start.level) < SMALL_V and fabs(end.suns - start.suns) < 0.05
        cdef bint empty = max(start.level - jump, start.level, end.level) < EMPTY_V
        cdef bint linear = (small or empty) and not end.forces_current and not self.limited
        # In a linear circuit, five steps follow a decay of any speed to about 0.01 % of its size.
        cdef double steps = max(min(ceil(duration_s / STEP_S), 3.0 if linear else 16.0), 5.0 if jump else 1.0)
        # Longer steps would overshoot a decaying charge and throw an open cell into reverse.
        cdef double longest_s = max(self.lifetime_s / 2, STEP_S)
        cdef double step_s = duration_s / max(steps, ceil(duration_s / longest_s))
        cdef double done_s = 0
        cdef bint settled
        mean[0] = mean[1] = 0
        while done_s < duration_s * (1 - 1e-9):
            settled = done_s > 32 * longest_s
            if settled:
                step_s = min(1.3 * step_s, duration_s - done_s)
            self.step(start, end, done_s / duration_s, step_s / duration_s, step_s, settled, mean)
            done_s += step_s

    cdef void step(self, Source* start, Source* end, double done, double share, double step_s, bint settled,
                   double* mean) noexcept nogil:
        """One step over `share` of the interval. Once the charge has settled, backward Euler is enough."""
        cdef double[3][MAX_NODES] charging_a
        cdef double[MAX_NODES] initial
        cdef Source source = start[0]
        cdef double rate = 1 / (step_s if settled else GAMMA * step_s)
        cdef double position, weight
        cdef int stage, earlier, i
        for i in range(self.count):
            initial[i] = self.nodes[i].charge
        for stage in range(1 if settled else 3):
            position = done + share * (1 if settled else STAGE_TIME[stage])
            source.level = start.level + position * (end.level - start.level)
            source.suns = start.suns + position * (end.suns - start.suns)
            for i in range(self.count):
                self.nodes[i].base_charge = initial[i]
                for earlier in range(stage):
                    self.nodes[i].base_charge += step_s * STAGE_WEIGHT[stage][earlier] * charging_a[earlier][i]
            self.solve(&source, rate)
            for i in range(self.count):
                charging_a[stage][i] = (self.nodes[i].charge - self.nodes[i].base_charge) * rate
            weight = share * (1 if settled else STAGE_WEIGHT[2][stage])
            mean[0] += weight * self.terminal_v
            mean[1] += weight * self.terminal_a

    cdef void solve(self, Source* source, double rate) noexcept nogil:
        """Newton's method. Each subtree is folded into a Norton source (current - conductance * voltage)."""
        cdef double[MAX_NODES] current, conductance, passed, capacitance, charge
        cdef double half_per_v = 0.5 / self.thermal_v
        cdef double root, first, second, slope, flow, depth, voltage, change, largest
        cdef Node* node
        cdef int i, _iteration
        for _iteration in range(MAX_ITERATIONS):
            for i in range(self.count):
                node = &self.nodes[i]
                current[i] = conductance[i] = 0
                if not node.has_junction:
                    continue
                root = exp(node.voltage * half_per_v) if node.voltage > -2 else 0
                first = node.i01 * self.ni_ratio * self.ni_ratio
                second = node.i02 * self.ni_ratio
                slope = first * root * root * 2 * half_per_v
                first *= root * root - 1
                charge[i] = self.lifetime_s * first + node.capacitance * node.voltage
                capacitance[i] = self.lifetime_s * slope + node.capacitance
                flow = first + second * (root - 1) + node.shunt * node.voltage + rate * (charge[i] - node.base_charge)
                slope += second * root * half_per_v + node.shunt + rate * capacitance[i]
                if node.voltage < 0:
                    depth = node.voltage / BREAKDOWN_V
                    depth = node.breakdown * depth * depth * depth * depth / BREAKDOWN_V
                    flow += depth * node.voltage
                    slope += 5 * depth
                current[i] = node.photocurrent * source.suns * self.light_gain - flow + slope * node.voltage
                conductance[i] = slope

            for i in range(self.count - 1, -1, -1):
                node = &self.nodes[i]
                passed[i] = 1 / (1 + conductance[i] * node.resistance)
                if i:
                    current[node.parent] += current[i] * passed[i]
                    conductance[node.parent] += conductance[i] * passed[i]
            voltage = self.meet_source(source, current[0] * passed[0], conductance[0] * passed[0])

            largest = 0
            for i in range(self.count):
                node = &self.nodes[i]
                if i:
                    voltage = current[node.parent]  # by now it holds the parent's new voltage
                current[i] = (voltage + node.resistance * current[i]) * passed[i]
                if not node.has_junction:
                    continue
                change = current[i] - node.voltage
                if not fabs(change) <= largest:
                    largest = fabs(change)
                if rate:
                    node.charge = charge[i] + capacitance[i] * change
                node.voltage = self.restrain(node, current[i])
            if largest < (STAGE_SETTLED_V if rate else SETTLED_V):
                return
        self.diverged = True

    cdef inline double restrain(self, Node* node, double voltage) noexcept nogil:
        """Shorten a Newton step that runs far up the diode's exponential or into breakdown."""
        cdef double origin = max(node.voltage, node.knee_v)
        if voltage > origin + self.thermal_v:
            return origin + self.thermal_v * (1 + log((voltage - origin) / self.thermal_v))
        return max(voltage, 2 * min(node.voltage, 0.0) - BREAKDOWN_V)

    cdef inline double meet_source(self, Source* source, double current, double conductance) noexcept nogil:
        """Set the terminal where the source meets the cell's Norton equivalent; give the voltage behind the leads."""
        cdef double passed = 1 / (1 + conductance * source.series_ohm) if source.series_ohm else 1
        cdef double short_a = current * passed
        cdef double slope = conductance * passed
        cdef double free
        if source.forces_current:
            free = (short_a - source.level) / slope
            self.limited = fabs(free) > source.limit
            self.terminal_v = clamp(free, source.limit)
            self.terminal_a = short_a - slope * self.terminal_v if self.limited else source.level
        else:
            free = short_a - slope * source.level
            self.limited = fabs(free) > source.limit
            self.terminal_a = clamp(free, source.limit)
            self.terminal_v = (short_a - self.terminal_a) / slope if self.limited else source.level
        return self.terminal_v + self.terminal_a * source.series_ohm
