"""The stages that run the closed-form methods of Cotfas and Mette on a cell."""

from collections.abc import Callable
from dataclasses import astuple, fields

import numpy as np

from tester.analysis.iv.methods import dark, fill_factor, levels, one_curve
from tester.analysis.iv.methods.grid_budget import RsBudget, rs_budget
from tester.analysis.iv.methods.one_diode import OneDiode
from tester.analysis.iv.methods.readings import Readings
from tester.analysis.iv.methods.reporting import Method, area_of, attempt, report, run_method
from tester.analysis.iv.records import LightCurve
from tester.analysis.stage import Stage, Work
from tester.model.errors import require


def _rs(stem: str, estimate: Callable[[Readings], float]) -> Method:
    return Method((f"rs_{stem}_ohm_cm2",), estimate)


def _one_diode(stem: str, estimate: Callable[[Readings], OneDiode], *, shunt: bool) -> Method:
    names = (f"rs_{stem}_ohm_cm2", f"ideality_{stem}", f"rsh_{stem}_ohm_cm2")[: 2 + shunt]
    return Method(names, lambda cell: astuple(estimate(cell))[: len(names)])


def _farthest(cell: Readings) -> LightCurve:
    """The level that gives the double-light method its longest lever."""
    return max(cell.others, key=lambda curve: abs(curve.parameters.isc_a - cell.main.parameters.isc_a))


def _three_intensities(cell: Readings) -> float:
    """On the two levels that come nearest to Mette's 0.9 and 0.5 times the main one."""
    others, chosen = cell.others, []
    for share in (0.9, 0.5)[: len(others)]:
        wanted_a = share * cell.main.parameters.isc_a
        chosen.append(others.pop(int(np.argmin([abs(curve.parameters.isc_a - wanted_a) for curve in others]))))
    return levels.rs_intensities_ohm(cell.main, chosen)


def _ideal_curve(cell: Readings) -> tuple[float, float]:
    found = one_curve.ideal_curve(cell.main, cell.diode)
    return found.rs_ohm, found.rsh_ohm


def _rs_by_irradiance(cell: Readings) -> tuple[list[float], list[float]]:
    known = sorted(
        (curve.irradiance_w_m2, one_curve.ideal_curve(curve, cell.diode).rs_ohm)
        for curve in (cell.main, *cell.others)
        if curve.irradiance_w_m2
    )
    return [irradiance for irradiance, _ in known], [rs for _, rs in known]


# These rest on what the multi-light method rests on, so they are no better when it has been refused.
LEVEL_METHODS = (
    _rs("dlm", lambda cell: levels.rs_double_light_ohm(cell.main, _farthest(cell))),
    _rs("intensities", _three_intensities),
    _one_diode("general_area", lambda cell: levels.general_area([cell.main, *cell.others]), shunt=True),
)
CUBIC = Method(
    tuple(f"cubic_rs_{power}_ohm_cm2" for power in range(4)),
    lambda cell: levels.fit_rs_cubic(*_rs_by_irradiance(cell)).coefficients_ohm,
)
METHODS = (
    Method(("ideality_voc", "j0_voc_a_cm2"), lambda cell: astuple(cell.diode)),
    Method(("ff_slope_pct_per_ohm_cm2",), lambda cell: fill_factor.ff_slope_pct_per_ohm(cell.key)),
    _rs("integral", lambda cell: one_curve.rs_area_ohm(cell.main)),
    _rs("static", lambda cell: dark.rs_static_ohm(cell.dark)),
    _rs("dynamic", lambda cell: dark.rs_dynamic_ohm(cell.dark)),
    _rs("voc_slope", lambda cell: one_curve.rs_voc_slope_ohm(cell.main, cell.diode.ideality)),
    _rs("power_point", lambda cell: one_curve.rs_power_point_ohm(cell.main)),
    _rs("area", lambda cell: one_curve.rs_area_ohm(cell.main, cell.diode.ideality)),
    _rs("simple_power_point", lambda cell: one_curve.rs_simple_power_point_ohm(cell.main)),
    _rs("quadrants", lambda cell: one_curve.rs_quadrants_ohm(cell.main, cell.reverse_in_light, cell.diode)),
    _rs("two_diode", lambda cell: one_curve.rs_two_diode_ohm(cell.main)),
    _rs("two_points", lambda cell: one_curve.rs_two_points_ohm(cell.main, cell.diode.ideality)),
    _one_diode("jia", lambda cell: one_curve.jia_anderson(cell.main), shunt=False),
    _one_diode("no_j0_fit", lambda cell: one_curve.fit_without_j0(cell.main), shunt=False),
    _one_diode("five_points", lambda cell: one_curve.five_points(cell.main), shunt=True),
    Method(("rs_ideal_curve_ohm_cm2", "rsh_ideal_curve_ohm_cm2"), _ideal_curve),
)
SPECIAL_DATA = {
    "rs_flash_lamp_ohm_cm2": "needs a load voltage under a very intense flash: call rs_flash_lamp_ohm in Python",
    "rs_jl_jsc_ohm_cm2": "needs Isc under concentrated light: call rs_jl_jsc_ohm in Python",
}
EXPECTED = "rs_expected_ohm_cm2"
GRID_TOTAL = "rs_grid_ohm_cm2"
GRID_PARTS = tuple(f"grid_{part.name}" for part in fields(RsBudget))


def _classical(work: Work) -> None:
    cell, findings = Readings.of(work), work.findings
    for method in METHODS:
        run_method(work, method)
    for method in LEVEL_METHODS:
        with attempt(work, method.values):
            require(cell.others and "rs_mlm_ohm" not in findings.missing, findings.missing.get("rs_mlm_ohm", ""))
            run_method(work, method)
    for name, need in SPECIAL_DATA.items():
        findings.withhold([name], need)
    with attempt(work, [EXPECTED]):
        _expected(work, cell)
    with attempt(work, CUBIC.values):
        _against_irradiance(work, cell)


def _expected(work: Work, cell: Readings) -> None:
    key, findings = cell.main.parameters, work.findings
    # Suns-Voc first, as in the paper: it makes this a check on the multi-light method, not its echo.
    for pff, rs in (("pff_suns_voc_pct", "rs_suns_voc_ohm_cm2"), ("pff_pct", "rs_mlm_ohm_cm2")):
        if pff in findings.values:
            # pFF - FF is the voltage gap that this Rs is read from, so they share their uncertainty.
            uncertainty = findings.uncertainty[rs] / area_of(work) if rs in findings.uncertainty else None
            report(work, EXPECTED, fill_factor.rs_expected_ohm(key, findings.values[pff]), uncertainty)
            return
    findings.withhold([EXPECTED], "needs the pseudo fill factor, from Suns-Voc or the multi-light method")


def _against_irradiance(work: Work, cell: Readings) -> None:
    irradiance_w_m2, rs_ohm = _rs_by_irradiance(cell)
    area_cm2 = area_of(work)
    require("rs_ideal_curve_ohm_cm2" in work.findings.values, "needs Rs by the ideal-curve method")
    columns = {"irradiance_w_m2": np.array(irradiance_w_m2), "rs_ohm_cm2": area_cm2 * np.array(rs_ohm)}
    run_method(work, CUBIC)
    if CUBIC.values[0] in work.findings.values:
        columns["cubic_ohm_cm2"] = area_cm2 * levels.fit_rs_cubic(irradiance_w_m2, rs_ohm).at(irradiance_w_m2)
    work.findings.add_curve("rs_irradiance", **columns)


def _grid(work: Work) -> None:
    if work.recipe.grid is None:
        work.findings.withhold((GRID_TOTAL, *GRID_PARTS), "needs a [grid] table in the recipe")
        return
    budget = rs_budget(work.recipe.grid)
    work.findings.report(GRID_TOTAL, budget.total_ohm_cm2)
    for name, part_ohm_cm2 in zip(GRID_PARTS, astuple(budget), strict=True):
        work.findings.report(name, part_ohm_cm2)


_CALCULATED = tuple(name for method in (*METHODS, *LEVEL_METHODS, CUBIC) for name in method.values)
CLASSICAL = Stage("classical", _classical, (*_CALCULATED, *SPECIAL_DATA, EXPECTED), tier="extra")
GRID_BUDGET = Stage("grid_budget", _grid, (GRID_TOTAL, *GRID_PARTS), tier="extra")
