"""The maps' means beside the I-V values of the same cell. Two instruments that disagree cannot both be right."""

import math

from tester.analysis.findings import Findings
from tester.model.imaging_settings import ImagingSettings
from tester.model.physics import thermal_voltage_v

_RS_SLACK_OHM_CM2 = 0.1  # a ratio means little when both are near zero
_IV_RS_VALUES = ("rs_mlm_ohm_cm2", "rs_suns_voc_ohm_cm2", "rs_light_dark_ohm_cm2")


def iv_rs_ohm_cm2(findings: Findings) -> float | None:
    """The most trusted series resistance that the I-V curves gave."""
    return next((findings.values[name] for name in _IV_RS_VALUES if name in findings.values), None)


def cross_check(findings: Findings, settings: ImagingSettings) -> None:
    """Warn where a map's mean and its I-V counterpart differ by more than the settings allow."""
    values = findings.values
    map_rs = values.get("map_rs_mean_ohm_cm2")
    iv_rs = iv_rs_ohm_cm2(findings)
    if map_rs is not None and iv_rs is not None and _differ(map_rs, iv_rs, settings.rs_agreement, _RS_SLACK_OHM_CM2):
        message = f"the Rs map's mean is {map_rs:.2f} Ω·cm², but the I-V curves give {iv_rs:.2f}"
        findings.warn("map_rs_disagrees", message)

    map_j0 = values.get("map_j0_mean_a_cm2")
    if map_j0 is not None and "jsc_ma_cm2" in values and "voc_v" in values:
        iv_j0 = values["jsc_ma_cm2"] / 1e3 * math.exp(-max(values["voc_v"], 0) / thermal_voltage_v())
        if _differ(map_j0, iv_j0, settings.j0_agreement, 0):
            message = f"the j0 map's mean is {map_j0:.3g} A/cm², but Jsc and Voc give {iv_j0:.3g}"
            findings.warn("map_j0_disagrees", message)


def _differ(one: float, other: float, factor: float, slack: float) -> bool:
    low, high = sorted((one, other))
    return high > max(factor * low, low + slack)
