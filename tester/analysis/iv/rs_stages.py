"""The stages that compare curves: MLM, Mette's quick methods, and the fill-factor losses."""

import math
from dataclasses import replace

from tester.analysis.iv import resistances
from tester.analysis.iv.ff_loss import fill_factor_loss
from tester.analysis.iv.light_stage import Conditions, efficiency_scale
from tester.analysis.iv.mlm import comparable_levels, correct_for_rs, multi_light, readable_ohm
from tester.analysis.iv.parameters import ideal_ff_pct
from tester.analysis.iv.records import (
    CorrectedCurve,
    CurveParameters,
    DarkCurve,
    LightCurve,
    LightCurves,
    RsCurve,
    SunsVoc,
)
from tester.analysis.iv.reporting import checked_temperature_c, report_curve, report_per_area, report_times_area
from tester.analysis.iv.resistances import Estimate
from tester.analysis.iv.steady import screen
from tester.analysis.iv.temperature import silicon_matrix
from tester.analysis.stage import Work
from tester.kernels import iv as kernels
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

MLM_VALUES = ("rs_mlm_ohm", "rs_mlm_ohm_cm2", "pff_pct", "pseudo_efficiency_pct", "jl_ma_cm2")
DARK_VALUES = ("rs_dark_ohm_cm2", "rs_light_dark_ohm_cm2")
SUNS_VOC_VALUES = ("rs_suns_voc_ohm_cm2", "pff_suns_voc_pct")
RESISTANCE_VALUES = (*DARK_VALUES, *SUNS_VOC_VALUES, "rs_shaded_ohm_cm2")
LOSS_VALUES = ("ff_ideal_pct", "ff_loss_rs_pct", "ff_loss_shunt_pct", "ff_loss_j02_pct")

_SHADED_RANGE = (0.02, 0.25)  # of the main curve's Isc


def _comparable_light(work: Work, names: tuple[str, ...]) -> LightCurves | None:
    light = work.kept(LightCurves)
    if light is None or light.unsteady:
        work.findings.withhold(names, light.unsteady if light else "needs a whole and sound main light curve")
        return None
    return light


def run_mlm(work: Work) -> None:
    findings = work.findings
    if not (light := _comparable_light(work, MLM_VALUES)):
        return
    main, curves = light.main, comparable_levels(light.levels, light.main)
    rs = multi_light(curves, curves.index(main)) if curves else None
    if rs is None:
        findings.withhold(MLM_VALUES, "needs a second light curve, at 0.45 to 1.5 times the main one's level")
        return
    corrected = correct_for_rs(main, rs)
    if doubt := _doubt(Estimate(rs.rs_mpp_ohm, rs.u_rs_mpp_ohm), main.parameters, corrected.parameters):
        conditions = work.kept(Conditions)
        if conditions and conditions.opposed:
            doubt += "; the curves were swept in opposite directions, so capacitance is the likely cause"
            work.keep(replace(light, levels=(main,)))
        findings.withhold(MLM_VALUES, doubt)
        return
    work.keep(rs)
    work.keep(corrected)
    _report_mlm(work, main, rs, corrected)


def _doubt(rs: Estimate, measured: CurveParameters, corrected: CurveParameters) -> str:
    """Why this Rs is not to be reported, if it is not."""
    if measured.ff_pct < 30:
        return "the curve is nearly a straight line, so Rs cannot be told from the shunt"
    readable = readable_ohm(rs.value, measured.voc_v / measured.isc_a)
    if rs.uncertainty > 2 * readable:
        return f"noise leaves Rs at {rs.value:.2g} ± {rs.uncertainty:.2g} Ω: use light levels further apart"
    if rs.value < -3 * rs.uncertainty - readable / 3:
        return f"the curves give a negative Rs, {rs.value:.2g} Ω: they differ in more than their light"
    if not corrected.complete:
        return f"an Rs of {rs.value:.2g} Ω would leave a curve squarer than an ideal diode's"
    # Above 730 mV Auger recombination takes over, and with it an ideality that falls toward 2/3.
    ideality = 1 - min(max((measured.voc_v - 0.73) / 0.03, 0.0), 1.0) / 3
    ideal_pct, pff_pct = ideal_ff_pct(measured.voc_v, ideality), corrected.ff_pct
    # MLM reads the differential resistance, which overshoots by some per cent of the loss.
    margin_pct = 0.2 + 0.07 * (pff_pct - measured.ff_pct) + 3 * _ff_points(rs.uncertainty, corrected)
    if pff_pct > ideal_pct + margin_pct:
        return f"Rs would put the pseudo fill factor at {pff_pct:.1f} %, above an ideal diode's {ideal_pct:.1f} %"
    return ""


def _ff_points(rs_ohm: float, p: CurveParameters) -> float:
    """The fill factor that a small resistance costs (Mette et al. 2007, eq. 12)."""
    return 100 * rs_ohm * p.imp_a**2 / (p.isc_a * p.voc_v)


def _report_mlm(work: Work, main: LightCurve, rs: RsCurve, corrected: CorrectedCurve) -> None:
    findings, pseudo, area_cm2 = work.findings, corrected.parameters, work.capture.area_cm2
    findings.report("rs_mlm_ohm", rs.rs_mpp_ohm, rs.u_rs_mpp_ohm)
    report_times_area(work, "rs_mlm_ohm_cm2", rs.rs_mpp_ohm, rs.u_rs_mpp_ohm)
    u_pff_pct = _ff_points(rs.u_rs_mpp_ohm, pseudo)
    findings.report("pff_pct", pseudo.ff_pct, math.hypot(u_pff_pct, findings.uncertainty.get("ff_pct", 0.0)))
    pseudo_pct_cm2 = efficiency_scale(main.irradiance_w_m2) * pseudo.pmp_w
    report_per_area(work, "pseudo_efficiency_pct", pseudo_pct_cm2, pseudo_pct_cm2 * u_pff_pct / pseudo.ff_pct)
    report_per_area(work, "jl_ma_cm2", 1e3 * corrected.photocurrent_a, 1e3 * main.parameters.u_isc_a)
    report_curve(findings, "iv_corrected", corrected, from_v=-0.05)
    if area_cm2:
        findings.add_curve(
            "rs_j",
            j_ma_cm2=rs.current_a * (1e3 / area_cm2),
            rs_ohm_cm2=rs.rs_ohm * area_cm2,
            u_rs_ohm_cm2=rs.u_rs_ohm * area_cm2,
            voltage_v=rs.voltage_v,
        )
    else:
        findings.add_curve(
            "rs_i", current_a=rs.current_a, rs_ohm=rs.rs_ohm, u_rs_ohm=rs.u_rs_ohm, voltage_v=rs.voltage_v
        )


def run_resistances(work: Work) -> None:
    suns_voc = _keep_suns_voc(work)
    if not (light := _comparable_light(work, RESISTANCE_VALUES)):
        return
    findings, main, p = work.findings, light.main, light.main.parameters

    if dark := work.kept(DarkCurve):
        dark_rs, light_dark_rs = resistances.dark_and_light_dark(dark, p, main.u_temperature_k)
        _report_rs(work, "rs_dark_ohm_cm2", dark_rs, p, "the dark curve does not reach Isc")
        _report_rs(work, "rs_light_dark_ohm_cm2", light_dark_rs, p, "the dark curve does not cover Isc - Imp")
    else:
        findings.withhold(DARK_VALUES, "needs a steady dark forward sweep")

    if suns_voc:
        _report_suns_voc(work, suns_voc, main)
    else:
        findings.withhold(SUNS_VOC_VALUES, "needs a Suns-Voc sweep")

    low, high = _SHADED_RANGE
    if dim := [curve for curve in light.levels if low <= curve.parameters.isc_a / p.isc_a <= high]:
        shaded = min(dim, key=lambda curve: abs(curve.parameters.isc_a - (p.isc_a - p.imp_a)))
        lacks = "the main curve has too few points at the shaded curve's level"
        _report_rs(work, "rs_shaded_ohm_cm2", resistances.from_shaded(main, shaded), p, lacks)
    else:
        findings.withhold(["rs_shaded_ohm_cm2"], "needs a light curve at about 0.1 sun")


def _report_rs(work: Work, name: str, rs: Estimate, p: CurveParameters, lacks: str) -> None:
    u_rs_ohm = rs.uncertainty if rs.uncertainty > 0 else 0.0
    if math.isnan(rs.value):
        work.findings.withhold([name], lacks)
    elif rs.value < -3 * u_rs_ohm - readable_ohm(0.0, p.voc_v / p.isc_a) / 3:
        work.findings.withhold([name], f"the curves give a negative Rs, {rs.value:.2g} Ω: check their temperatures")
    else:
        report_times_area(work, name, *rs)


def _keep_suns_voc(work: Work) -> SunsVoc | None:
    sweep = next((sweep for sweep in work.capture.sweeps if sweep.kind == "suns_voc"), None)
    if sweep is None or sweep.monitor_w_m2 is None:
        return None
    conditions = work.kept(Conditions)
    temperature_c = checked_temperature_c(work, screen(sweep), conditions.temperature_c if conditions else 25.0)
    if conditions and not conditions.is_silicon:
        temperature_c = STC_TEMPERATURE_C
    scale, _, added_v, *_ = silicon_matrix(temperature_c)
    irradiance_w_m2, voltage_v = kernels.translate(sweep.monitor_w_m2, sweep.voltage_v, (1, 0, 0, 0, scale, added_v))
    first = int(irradiance_w_m2.searchsorted(0.0, side="right"))
    work.keep(suns_voc := SunsVoc(irradiance_w_m2[first:], voltage_v[first:]))
    return suns_voc


def _report_suns_voc(work: Work, suns_voc: SunsVoc, main: LightCurve) -> None:
    findings, p = work.findings, main.parameters
    pseudo = resistances.pseudo_curve(suns_voc, p.isc_a, main.irradiance_w_m2 or STC_IRRADIANCE_W_M2)
    lacks = "the Suns-Voc sweep does not cover the power point, near 0.05 sun"
    _report_rs(work, "rs_suns_voc_ohm_cm2", resistances.from_suns_voc(pseudo, p, main.u_temperature_k), p, lacks)
    pff_pct = resistances.pseudo_ff_pct(pseudo, p)
    if math.isnan(pff_pct):
        findings.withhold(["pff_suns_voc_pct"], lacks)
        return
    findings.report("pff_suns_voc_pct", pff_pct)
    if "pff_pct" not in findings.values:
        findings.report("pff_pct", pff_pct)
        pseudo_w = pff_pct / 100 * p.isc_a * p.voc_v
        findings.missing.pop("pseudo_efficiency_pct", None)
        report_per_area(work, "pseudo_efficiency_pct", efficiency_scale(main.irradiance_w_m2) * pseudo_w)


def run_ff_loss(work: Work) -> None:
    findings = work.findings
    if not (light := _comparable_light(work, LOSS_VALUES)):
        return
    p, pff_pct, rsh_ohm = light.main.parameters, findings.values.get("pff_pct"), findings.values.get("rsh_ohm")
    if pff_pct is None and (dark := work.kept(DarkCurve)):
        pff_pct = p.ff_pct + _ff_points(resistances.light_dark_rs_ohm(dark, p), p)
    # A shunt that is too weak to measure counts as none, if it could not cost a tenth of a point.
    if rsh_ohm is None and findings.bounds.get("rsh_ohm", {}).get("at_least", 0.0) > 700 * p.voc_v / p.isc_a:
        rsh_ohm = math.inf
    loss = fill_factor_loss(p, math.nan if pff_pct is None else pff_pct, rsh_ohm or math.inf)
    findings.report("ff_ideal_pct", loss.ideal_pct)
    if math.isnan(loss.rs_pct):
        findings.withhold(
            ["ff_loss_rs_pct", "ff_loss_j02_pct"], "needs Rs, from a second light, dark or Suns-Voc curve"
        )
    if rsh_ohm is None:
        findings.withhold(["ff_loss_shunt_pct", "ff_loss_j02_pct"], "needs Rsh")
    for name, loss_pct in zip(LOSS_VALUES[1:], loss[1:], strict=True):
        if name not in findings.missing:
            findings.report(name, loss_pct)
