"""Whether a solar cell could have given a curve. A wrong unit shows here."""

from dataclasses import replace

import numpy as np

from tester.files.contents import Contents, Curve
from tester.files.orientation import sorted_points
from tester.files.tables.columns import COLUMNS_FLAG
from tester.model.errors import InputError, require
from tester.model.limits import highest_efficiency_pct
from tester.model.physics import STC_IRRADIANCE_W_M2

_HIGHEST_VOC_V = 5.0  # a six-junction cell
_HIGHEST_JSC_MA_CM2 = 70.0  # every photon of one sun
_HIGHEST_ISC_A = 25.0  # the largest wafers give 19 A
_HIGHEST_DARK_A_CM2 = 2.0
_USUAL_JSC_MA_CM2 = (8.0, 48.0)
_LOW_JSC_MA_CM2 = 1.0

# What a unitless current may be in: its size in A or A/cm², and whether it is per area.
_CURRENT_UNITS = {"A": (1.0, False), "mA": (1e-3, False), "µA": (1e-6, False)}
_DENSITY_UNITS = {"mA/cm²": (1e-3, True), "A/cm²": (1.0, True), "A/m²": (1e-4, True)}


def short_circuit_current(curve: Curve) -> float:
    voltage_v, current = sorted_points(curve)
    return float(np.median(current[np.argsort(np.abs(voltage_v))[:3]])) if current.size else 0.0


def _suns(curve: Curve) -> float:
    return (curve.irradiance_w_m2 or STC_IRRADIANCE_W_M2) / STC_IRRADIANCE_W_M2


def settle_unit(curve: Curve, area_cm2: float | None) -> str:
    """The unit of a current that has none: the plainest if it is possible, else the only usual one."""
    units = _DENSITY_UNITS if curve.per_area else _CURRENT_UNITS | {"mA/cm²": _DENSITY_UNITS["mA/cm²"]}
    plainest = next(iter(units))
    if curve.kind != "light" or (area_cm2 is None and not curve.per_area):
        return plainest
    isc = short_circuit_current(curve) / _suns(curve)
    jsc = {name: 1e3 * isc * size / (1.0 if per_area else area_cm2 or 1.0) for name, (size, per_area) in units.items()}
    usual = [name for name, value in jsc.items() if _USUAL_JSC_MA_CM2[0] <= value <= _USUAL_JSC_MA_CM2[1]]
    if _LOW_JSC_MA_CM2 <= jsc[plainest] <= _HIGHEST_JSC_MA_CM2 or (not usual and jsc[plainest] < _LOW_JSC_MA_CM2):
        return plainest
    if not usual or not np.allclose([jsc[name] for name in usual], jsc[usual[0]], rtol=1e-6):
        choices = f"it may be {' or '.join(usual)}" if usual else "no usual one gives a possible Jsc with this area"
        raise InputError(f"the current has no unit, and {choices}: check --area-cm2, or {COLUMNS_FLAG}")
    return usual[0]


def in_unit(curve: Curve, unit: str) -> Curve:
    size, per_area = (_CURRENT_UNITS | _DENSITY_UNITS)[unit]
    return replace(curve, current=curve.current * size, per_area=per_area)


def check_possible(curve: Curve, area_cm2: float | None, is_main: bool, contents: Contents) -> None:
    """Refuse an oriented curve, in amperes, that no cell could give."""
    if curve.temperature_c is not None:
        possible = -200 < curve.temperature_c < 200
        require(possible, f"a cell at {curve.temperature_c:g} °C is not plausible: give --temperature-c")
    voltage_v, current_a = sorted_points(curve)
    if current_a.size < 3:
        return
    if curve.kind == "dark":
        highest_a = _HIGHEST_DARK_A_CM2 * area_cm2 if area_cm2 else 4 * _HIGHEST_ISC_A
        reach_a = np.percentile(np.abs(current_a), 98)
        require(reach_a <= highest_a, f"a dark current of {reach_a:.4g} A is not possible; the unit? {COLUMNS_FLAG}")
        return
    voc_v = np.percentile(voltage_v[current_a >= 0], 98) if np.any(current_a >= 0) else 0.0
    require(voc_v <= _HIGHEST_VOC_V, f"no single cell generates at {voc_v:.4g} V; is the unit mV? {COLUMNS_FLAG}")
    if curve.kind == "suns_voc":
        return
    isc_a, suns = short_circuit_current(curve), _suns(curve)
    if area_cm2 is None:
        possible = isc_a <= _HIGHEST_ISC_A * max(suns, 1.0)
        require(possible, f"no cell gives {isc_a:.4g} A; is the unit mA? Give --area-cm2, or {COLUMNS_FLAG}")
        return
    if not is_main and curve.irradiance_w_m2 is None:
        return
    jsc_ma_cm2 = 1e3 * isc_a / area_cm2 / suns
    power_w = np.sort(voltage_v * current_a)[-1 - current_a.size // 50]  # past any spike
    efficiency_pct = 100 * power_w / (area_cm2 * 1e-4 * suns * STC_IRRADIANCE_W_M2)
    figures = f"{isc_a:.4g} A on {area_cm2:g} cm² at {suns * STC_IRRADIANCE_W_M2:g} W/m²"
    advice = "check the units: give --area-cm2 or --irradiance-w-m2, or " + COLUMNS_FLAG
    possible = efficiency_pct <= highest_efficiency_pct(float(voc_v)) and jsc_ma_cm2 <= _HIGHEST_JSC_MA_CM2
    require(possible, f"{figures} is an impossible efficiency of {efficiency_pct:,.1f} % or Jsc; {advice}")
    if jsc_ma_cm2 < _USUAL_JSC_MA_CM2[0] and any(note.code == "irradiance_unit_assumed" for note in contents.warnings):
        raise InputError(f"{figures} is a low Jsc, and the irradiance has no unit: give --irradiance-w-m2")
    is_clean = np.std(current_a[: current_a.size // 4 + 2]) < 0.2 * isc_a
    if jsc_ma_cm2 < _LOW_JSC_MA_CM2 and is_clean:
        guessed = curve.unit_assumed or any(note.code == "area_unit_assumed" for note in contents.warnings)
        message = f"{figures} is a Jsc of only {jsc_ma_cm2:.2g} mA/cm² a sun"
        require(not guessed, f"{message}, and the file leaves a unit out; {advice}")
        contents.warn("implausible", f"{message}: check the units of current and area")
