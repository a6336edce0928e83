"""Fitting two diodes to a light or a dark curve by orthogonal distance. Generated current is positive."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tester.analysis.iv.methods.curves import thinned
from tester.analysis.iv.methods.two_diodes import TwoDiodes, diode_growth, edge_current_a
from tester.analysis.iv.records import Curve, LightCurve, RsCurve
from tester.model.capture import Floats
from tester.model.errors import require
from tester.model.physics import STC_TEMPERATURE_C, thermal_voltage_v

MOST_POINTS = 400
LOWEST_V = -0.3  # the model has no breakdown
EDGE_GAIN = 0.7  # the edge diode stays only if it brings the distance down to this share
LINEAR = ("photocurrent_a", "i01_a", "i02_a", "shunt_s")
EDGE = ("i0h_a", "rh_ohm")

Values = dict[str, float]


@dataclass(frozen=True)
class DiodeFit:
    model: TwoDiodes
    rs_ohm: float | None  # None if Rs(I) was given
    distance: float  # root mean square, from the points to the curve, in the fit's own scales
    uncertainty: Mapping[str, float]  # standard, of each fitted parameter, under its field's name


@dataclass(frozen=True, eq=False)
class _Problem:
    """Points, the scales that make volts and amperes comparable, and what is held fixed."""

    voltage_v: Floats
    current_a: Floats
    scale_v: float
    scale_a: Floats
    rs_ohm: Floats | float | None  # None: fit a constant
    lit: bool
    temperature_c: float

    def model(self, values: Values) -> TwoDiodes:
        diodes = {name: values.get(name, 0.0) for name in LINEAR + EDGE}
        return TwoDiodes(**diodes, temperature_c=self.temperature_c)

    def distances(self, values: Values) -> tuple[Floats, dict[str, Floats]]:
        """Each point's signed distance from the model's curve, and its derivative by each parameter."""
        model = self.model(values)
        rs_ohm = values["rs_ohm"] if self.rs_ohm is None else self.rs_ohm
        vt = thermal_voltage_v(self.temperature_c)
        junction_v = self.voltage_v + self.current_a * rs_ohm
        step_v = np.zeros_like(junction_v)
        for _ in range(4):  # slide along the curve to the foot of the perpendicular
            junction_v = junction_v + step_v
            current_a, conductance_s = model.current_and_conductance(junction_v)
            off_x = (self.voltage_v - junction_v + current_a * rs_ohm) / self.scale_v
            off_y = (self.current_a - current_a) / self.scale_a
            along_x, along_y = (1 + rs_ohm * conductance_s) / self.scale_v, -conductance_s / self.scale_a
            length = np.hypot(along_x, along_y)
            step_v = np.clip((off_x * along_x + off_y * along_y) / length**2, -2 * vt, 2 * vt)

        edge_a = edge_current_a(junction_v, model.i0h_a, model.rh_ohm, 2 * vt)
        edge_v = 2 * vt + model.rh_ohm * (edge_a + model.i0h_a)
        losses = self._linear_losses(junction_v) | {
            "rs_ohm": conductance_s * current_a,
            "i0h_a": edge_a / (model.i0h_a or 1.0) * 2 * vt / edge_v,
            "rh_ohm": -edge_a * (edge_a + model.i0h_a) / edge_v,
        }
        per_ampere = 1 / (length * self.scale_v * self.scale_a)
        return (off_y * along_x - off_x * along_y) / length, {name: losses[name] * per_ampere for name in values}

    def _linear_losses(self, junction_v: Floats) -> dict[str, Floats]:
        """The current that one unit of each linear parameter takes away."""
        vt = thermal_voltage_v(self.temperature_c)
        losses = {"i01_a": diode_growth(junction_v, vt), "i02_a": diode_growth(junction_v, 2 * vt)}
        return losses | {"shunt_s": junction_v} | ({"photocurrent_a": -np.ones_like(junction_v)} if self.lit else {})

    def start(self, held: Values) -> tuple[float, Values]:
        """With Rs and the edge diode held the model is linear: its best parameters, and how far off they leave it."""
        from scipy.optimize import nnls

        vt = thermal_voltage_v(self.temperature_c)
        junction_v = self.voltage_v + self.current_a * (held["rs_ohm"] if self.rs_ohm is None else self.rs_ohm)
        edge_a = edge_current_a(junction_v, held.get("i0h_a", 0.0), held.get("rh_ohm", 0.0), 2 * vt)
        losses = self._linear_losses(junction_v)
        conductance_s = (self.lit * self.current_a.max() - self.current_a).clip(0) / vt
        weight = 1 / np.hypot(self.scale_a, self.scale_v * conductance_s)
        design = np.column_stack(list(losses.values())) * weight[:, None]
        size = np.linalg.norm(design, axis=0)
        solution, misfit = nnls(design / size, -(self.current_a + edge_a) * weight, maxiter=200)
        return misfit, held | dict(zip(losses, (solution / size).tolist(), strict=True))

    def solve(self, start: Values) -> DiodeFit:
        from scipy.optimize import least_squares

        # The solver sees each parameter in the unit that moves the distances by 1; the edge's go by their logarithm.
        names = list(start)
        logarithmic = np.array([name in EDGE for name in names])
        first = np.array(list(start.values()))
        unit = np.where(logarithmic, first, [1 / np.linalg.norm(slope) for slope in self.distances(start)[1].values()])
        latest: dict[str, Floats] = {}

        def residuals(x: Floats) -> Floats:
            latest["values"] = values = unit * np.where(logarithmic, np.exp(x * logarithmic), x)
            distances, slopes = self.distances(dict(zip(names, values.tolist(), strict=True)))
            latest["slopes"] = np.column_stack(list(slopes.values())) * np.where(logarithmic, values, unit)
            return distances

        found = least_squares(
            residuals,
            np.where(logarithmic, 0.0, first / unit),
            jac=lambda _: latest["slopes"],  # asked for only at the point just evaluated
            bounds=(np.where(logarithmic, -12.0, 0.0), np.where(logarithmic, 12.0, np.inf)),
            x_scale="jac",
            ftol=1e-6,
            gtol=1e-13,
            max_nfev=60,
        )
        distances = residuals(found.x)
        # Noise differs along the curve, so each point's own residual stands for its variance.
        influence = np.linalg.pinv(latest["slopes"]) * distances
        spread = np.linalg.norm(influence, axis=1) * np.sqrt(distances.size / (distances.size - len(names)))
        spread *= np.where(logarithmic, latest["values"], unit)
        values = dict(zip(names, latest["values"].tolist(), strict=True))
        distance = float(np.sqrt(np.mean(distances**2)))
        given_ohm = None if isinstance(self.rs_ohm, np.ndarray) else self.rs_ohm
        return DiodeFit(
            self.model(values),
            values.get("rs_ohm", given_ohm),
            distance,
            dict(zip(names, spread.tolist(), strict=True)),
        )


def _points(curve: Curve, kept: NDArray[np.bool]) -> Curve:
    require(np.unique(curve.voltage_v[kept]).size >= 12, "needs at least 12 points for a fit")
    return thinned(Curve(curve.voltage_v[kept], curve.current_a[kept]), MOST_POINTS)


def _fit_two_diodes(problem: _Problem, highest_rs_ohm: float) -> DiodeFit:
    trials = [{"rs_ohm": rs} for rs in np.linspace(0, highest_rs_ohm, 12).tolist()] if problem.rs_ohm is None else [{}]
    return problem.solve(min(map(problem.start, trials), key=lambda trial: trial[0])[1])


def _add_edge_diode(problem: _Problem, plain: DiodeFit, voc_v: float) -> DiodeFit:
    """Start from the best of a grid of edge diodes, by the voltage where RH takes over and by their size."""
    slope_v = 2 * thermal_voltage_v(problem.temperature_c)
    held = {"rs_ohm": plain.rs_ohm or 0.0} if problem.rs_ohm is None else {}
    trials = []
    for onset, share in itertools.product((0.4, 0.55, 0.7, 0.85), (0.0003, 0.001, 0.003, 0.01, 0.03)):
        onset_a = share * plain.model.photocurrent_a
        trials.append(held | {"i0h_a": onset_a * float(np.exp(-onset * voc_v / slope_v)), "rh_ohm": slope_v / onset_a})
    return problem.solve(min(map(problem.start, trials), key=lambda trial: trial[0])[1])


def fit_light_curve(
    curve: LightCurve,
    rs_ohm: RsCurve | float | None = None,
    *,
    edge_diode: bool = True,
    temperature_c: float = STC_TEMPERATURE_C,
) -> DiodeFit:
    """Fong et al. (2011), eq. 14, with a measured Rs(I), a given Rs or, by default, a constant Rs that is fitted too.

    Distances are in units of Voc and Isc. A measured Rs(I) ends at open circuit, and so does a fit with it or with
    a given Rs, so that the two can be compared. The edge diode is kept only if it shortens the distance by 30 %.
    """
    lowest_a = -np.inf if rs_ohm is None else 0.0
    key, points = curve.parameters, _points(curve, (curve.voltage_v >= LOWEST_V) & (curve.current_a >= lowest_a))
    rs_at_points: Floats | float | None
    if isinstance(rs_ohm, RsCurve):
        rs_at_points = np.interp(points.current_a, rs_ohm.current_a, rs_ohm.rs_ohm)
    else:
        require(rs_ohm is None or 0 <= rs_ohm < np.inf, f"rs_ohm must be finite and not negative, not {rs_ohm}")
        rs_at_points = rs_ohm
    scale_a = np.full_like(points.current_a, key.isc_a)
    problem = _Problem(points.voltage_v, points.current_a, key.voc_v, scale_a, rs_at_points, True, temperature_c)
    plain = _fit_two_diodes(problem, highest_rs_ohm=(key.voc_v - key.vmp_v) / key.imp_a)
    if not edge_diode:
        return plain
    with_edge = _add_edge_diode(problem, plain, key.voc_v)
    return with_edge if with_edge.distance < EDGE_GAIN * plain.distance else plain


def fit_dark_curve(dark: Curve, *, temperature_c: float = STC_TEMPERATURE_C) -> DiodeFit:
    """Mette et al. (2007), eq. 1: two diodes, a shunt and a constant Rs.

    Distances are in units of Vt and of each point's own current, so that every decade counts. Currents below a
    thousandth of the highest, which a meter on one range hardly resolves, count as that thousandth.
    """
    points = _points(dark, dark.voltage_v >= 0)
    highest_a = -points.current_a.min()
    require(highest_a > 0, "needs forward current, which is negative")
    scale_a = np.hypot(points.current_a, 1e-3 * highest_a)
    vt = thermal_voltage_v(temperature_c)
    problem = _Problem(points.voltage_v, points.current_a, vt, scale_a, None, False, temperature_c)
    upper_half_v = points.voltage_v[-1] - points.voltage_v[np.argmax(-points.current_a > highest_a / 2) - 1]
    return _fit_two_diodes(problem, highest_rs_ohm=2 * upper_half_v / highest_a)
