"""The stages that follow a cell along its curves: Rs(J), local ideality and the diode fits."""

import math
from contextlib import suppress

import numpy as np

from tester.analysis.iv.methods import along_curve
from tester.analysis.iv.methods.diode_fit import DiodeFit, fit_dark_curve, fit_light_curve
from tester.analysis.iv.methods.readings import Readings
from tester.analysis.iv.methods.reporting import Method, area_of, attempt, report, run_method
from tester.analysis.iv.mlm import correct_for_rs, multi_light
from tester.analysis.iv.parameters import voltage_at
from tester.analysis.iv.records import CorrectedCurve, Curve, RsCurve
from tester.analysis.stage import Stage, Work
from tester.model.errors import InputError, require

DARK_HALF = "rs_dark_half_ohm_cm2"
# Past these, a fit's parameters describe nothing. The units are those of DiodeFit.distance.
MAX_DISTANCE = {"dark_fit": 0.15, "light_fit": 0.01, "mlm_fit": 0.01, "fixed_fit": 0.01}


def _multi_light(work: Work) -> tuple[RsCurve, CorrectedCurve]:
    rs_curve, corrected = work.kept(RsCurve), work.kept(CorrectedCurve)
    if rs_curve is None or corrected is None:
        raise InputError(work.findings.missing.get("rs_mlm_ohm", "needs the mlm stage"))
    return rs_curve, corrected


def _add_rs_curve(work: Work, name: str, points: along_curve.RsPoints) -> None:
    area_cm2 = area_of(work)
    work.findings.add_curve(name, j_ma_cm2=1000 * points.current_a / area_cm2, rs_ohm_cm2=points.rs_ohm * area_cm2)


def _dark_rs_at_half_isc(cell: Readings) -> float:
    """From the raw curves again, so that the noise of the Rs correction enters its uncertainty."""
    rs_curve = multi_light([cell.main, *cell.others])
    if rs_curve is None:
        raise InputError("needs two light curves that reach the power point")
    points = along_curve.dark_rs_curve(cell.dark, correct_for_rs(cell.main, rs_curve))
    half_a = cell.key.isc_a / 2
    require(points.current_a[0] <= half_a <= points.current_a[-1], "needs a dark sweep that reaches half of Isc")
    return float(np.interp(half_a, points.current_a, points.rs_ohm))


def _rs_curves(work: Work) -> None:
    """A curve is kept only if its method's value at one point has been found sound."""
    cell = Readings.of(work)
    with attempt(work, [DARK_HALF]):
        dark, (_, corrected) = cell.dark, _multi_light(work)
        run_method(work, Method((DARK_HALF,), _dark_rs_at_half_isc))
        if DARK_HALF in work.findings.values:
            _add_rs_curve(work, "rs_j_dark", along_curve.dark_rs_curve(dark, corrected))
    if cell.suns_voc is not None and "rs_suns_voc_ohm_cm2" in work.findings.values:
        with suppress(InputError):
            _add_rs_curve(work, "rs_j_suns_voc", along_curve.suns_voc_rs_curve(cell.main, cell.suns_voc))


def _add_ideality(work: Work, kind: str, curve: Curve, photocurrent_a: float) -> None:
    """The curve, and its value where the diode carries what it does at the power point."""
    local = along_curve.local_ideality(curve, photocurrent_a)
    work.findings.add_curve(f"ideality_{kind}", voltage_v=local.voltage_v, ideality=local.ideality)
    key = Readings.of(work).key
    at_v = voltage_at(curve, np.array([photocurrent_a - (key.isc_a - key.imp_a)]), photocurrent_a)[0]
    require(np.abs(local.voltage_v - at_v).min() < 0.01, "the curve is too noisy or sparse around the power point")
    value, uncertainty = (float(np.interp(at_v, local.voltage_v, y)) for y in (local.ideality, local.u_ideality))
    report(work, f"ideality_{kind}_mpp", value, uncertainty)


def _ideality(work: Work) -> None:
    cell = Readings.of(work)
    with attempt(work, ["ideality_light_mpp"]):
        _add_ideality(work, "light", cell.main, cell.main.parameters.isc_a)
    with attempt(work, ["ideality_dark_mpp"]):
        _add_ideality(work, "dark", cell.dark, 0.0)
    with attempt(work, ["ideality_corrected_mpp"]):
        _, corrected = _multi_light(work)
        _add_ideality(work, "corrected", corrected, corrected.photocurrent_a)


def _fit_names(fit: str) -> dict[str, str]:
    """The result's names for a fit's parameters."""
    names = {"i01_a": f"j01_{fit}_a_cm2", "i02_a": f"j02_{fit}_a_cm2", "shunt_s": f"rsh_{fit}_ohm_cm2"}
    if fit in ("dark_fit", "light_fit"):
        names["rs_ohm"] = f"rs_{fit}_ohm_cm2"
    if fit != "dark_fit":
        names |= {"i0h_a": f"j0h_{fit}_a_cm2", "rh_ohm": f"rh_{fit}_ohm_cm2"}
    return names


def _fit_values(fit: str) -> tuple[str, ...]:
    return (*_fit_names(fit).values(), f"distance_{fit}_pct")


def _report_fit(work: Work, name: str, fit: DiodeFit) -> None:
    require(
        fit.distance <= MAX_DISTANCE[name],
        f"two diodes do not describe this curve: it lies {100 * fit.distance:.2g} % from the best fit",
    )
    work.findings.report(f"distance_{name}_pct", 100 * fit.distance)
    parameters = vars(fit.model) | {"rs_ohm": fit.rs_ohm or 0.0}
    for parameter, value_name in _fit_names(name).items():
        if parameter not in fit.uncertainty:
            work.findings.withhold([value_name], "the curve shows no edge diode")
            continue
        value, uncertainty = parameters[parameter], fit.uncertainty[parameter]
        if parameter == "shunt_s":
            value, uncertainty = (1 / value, uncertainty / value**2) if value > uncertainty else (math.inf, 0.0)
        report(work, value_name, value, uncertainty)


def _fits(work: Work) -> None:
    cell = Readings.of(work)
    with attempt(work, _fit_values("dark_fit")):
        _report_fit(work, "dark_fit", fit_dark_curve(cell.dark))
    with attempt(work, _fit_values("light_fit")):
        _report_fit(work, "light_fit", fit_light_curve(cell.main))
    with attempt(work, _fit_values("mlm_fit")):
        _report_fit(work, "mlm_fit", fit_light_curve(cell.main, _multi_light(work)[0]))
    with attempt(work, _fit_values("fixed_fit")):
        _report_fit(work, "fixed_fit", fit_light_curve(cell.main, max(_multi_light(work)[0].rs_mpp_ohm, 0.0)))


RS_CURVES = Stage("rs_curves", _rs_curves, (DARK_HALF,), tier="extra")
IDEALITY = Stage(
    "ideality", _ideality, ("ideality_light_mpp", "ideality_dark_mpp", "ideality_corrected_mpp"), tier="extra"
)
FITS = Stage("fits", _fits, tuple(name for fit in MAX_DISTANCE for name in _fit_values(fit)), tier="extra")
