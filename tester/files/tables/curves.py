"""A table's columns as curves, each with its conditions."""

import re
from dataclasses import replace

import numpy as np

from tester.files.contents import Contents, Curve
from tester.files.tables.columns import COLUMNS_FLAG, Column, holding, in_proportion, listed, readings, typical, varies
from tester.files.tables.conditions import Conditions, sensor_reading_c
from tester.files.tables.vocabulary import UNITS, level_in, to_celsius
from tester.model.capture import Floats
from tester.model.errors import require
from tester.model.limits import MAX_SWEEPS
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

_HIGHEST_VOLTS = 50.0  # a unitless voltage beyond this is in mV
_OF_THE_CELL = re.compile("cel|zell|dut|sample|电池", re.IGNORECASE)
_AT_STC = re.compile("(?<![a-z])stc(?![a-z])", re.IGNORECASE)


def table_curves(columns: list[Column], stated: Conditions, sheet: str, contents: Contents) -> list[Curve]:
    if suns_voc := _suns_voc(columns, contents):
        return [replace(suns_voc, temperature_c=stated.temperature_c, label=sheet)]
    pairs = _pairs(columns, contents)
    clocks, thermometers = holding(columns, "time"), holding(columns, "temperature")
    thermometers = [column for column in thermometers if _OF_THE_CELL.search(column.heading.text)] or thermometers
    with np.errstate(all="ignore"):
        power = pairs[0][0].values * pairs[0][1].values  # per area, it has the units of irradiance
    monitors = [column for column in holding(columns, "irradiance") if not in_proportion(column.values, power)]
    curves = []
    for index, (voltage, current) in enumerate(pairs):
        _check_unit(current)
        clock, thermometer = (_own(found, index, len(pairs)) for found in (clocks, thermometers))
        curve = Curve(
            _volts(voltage, contents),
            current.values,
            per_area=current.heading.quantity == "density",
            unit_assumed=current.heading.unit is None,
            irradiance_w_m2=level_in(current.heading.text) or stated.irradiance_w_m2,
            temperature_c=stated.temperature_c,
            time_s=_clock(clock) if clock else None,
            # One monitor column cannot serve several curves.
            monitor_w_m2=_monitor(monitors[index], contents) if len(monitors) == len(pairs) else None,
            thermometer_c=_celsius(thermometer, contents),
            label=f"{sheet} {current.heading.text or current}".strip() if len(pairs) > 1 else sheet,
        )
        if _AT_STC.search(current.heading.text):  # not to be corrected twice
            curve = replace(curve, temperature_c=STC_TEMPERATURE_C, irradiance_w_m2=STC_IRRADIANCE_W_M2)
            curve = replace(curve, monitor_w_m2=None, thermometer_c=None)
        curves.append(curve)
    return curves


def _own(found: list[Column], index: int, curves: int) -> Column | None:
    """A curve's own column, if each has one; else the first."""
    return found[index] if len(found) == curves else next(iter(found), None)


def _suns_voc(columns: list[Column], contents: Contents) -> Curve | None:
    """Voltage against irradiance, or against the short-circuit current."""
    voltage = holding(columns, "voltage", "voc")[0]
    light = next((column for column in holding(columns, "irradiance", "isc") if column.heading.unit), None)
    light = light or next(iter(holding(columns, "irradiance")), None)
    if light is None or not _follows_light(voltage.values, np.abs(light.values), columns):
        return None
    thermometer_c = _celsius(_own(holding(columns, "temperature"), 0, 1), contents)
    curve = Curve(_volts(voltage, contents), np.zeros(light.values.size), kind="suns_voc", thermometer_c=thermometer_c)
    if light.heading.unit and light.heading.quantity == "isc":
        return replace(curve, isc_a=light.values, per_area=UNITS[light.heading.unit][0] == "density")
    monitor_w_m2 = _monitor(light, contents)
    return None if monitor_w_m2 is None else replace(curve, monitor_w_m2=monitor_w_m2)


def _follows_light(voltage: Floats, light: Floats, columns: list[Column]) -> bool:
    lit = (light > 0) & np.isfinite(light) & np.isfinite(voltage)
    voltage, light = np.abs(voltage[lit]), light[lit]
    if not light.size or light.max() <= 2 * light.min():
        return False
    if not holding(columns, "current", "density"):
        return True
    # A Suns-Voc tester also lists the current that each light level stands for.
    return bool(np.ptp(voltage) and light.max() > 10 * light.min() and np.corrcoef(voltage, np.log(light))[0, 1] > 0.95)


def _pairs(columns: list[Column], contents: Contents) -> list[tuple[Column, Column]]:
    """Each curve's voltage and current, without copies and without channels that stand still."""
    voltages, currents = holding(columns, "voltage", "voc"), holding(columns, "current", "density")
    require(currents, f"no current column (found {listed(columns)}): {COLUMNS_FLAG}")
    require(len(currents) <= MAX_SWEEPS, f"{len(currents)} sweeps: the limit is {MAX_SWEEPS}")
    widest_v = max(_span(column) for column in voltages)
    swept = [column for column in voltages if _span(column) > 1e-4 * widest_v and varies(column.values)] or voltages
    if len(voltages) != len(currents):
        voltages = swept
        if all(_same_size(column, swept[0], 0.05) for column in swept) and 1 in (len(swept), len(currents)):
            voltages = swept[:1] * len(currents)
    names = listed(list(dict.fromkeys(voltages + currents)))
    require(len(voltages) == len(currents), f"cannot pair up the voltages and currents ({names}): {COLUMNS_FLAG}")
    pairs = [pair for pair in zip(voltages, currents, strict=True) if pair[0] in swept]
    if idle := [current for current in currents if all(current is not kept for _, kept in pairs)]:
        contents.warn("column_ignored", f"{listed(idle)} was not used: its voltage is not swept")
    return _without_copies(pairs)


def _without_copies(pairs: list[tuple[Column, Column]]) -> list[tuple[Column, Column]]:
    """A curve may stand in a table twice: in another unit, with the other sign, or with none."""
    distinct: list[tuple[Column, Column]] = []
    for pair in pairs:
        for place, earlier in enumerate(distinct):
            if _same_size(pair[1], earlier[1], 1e-6) and _same_size(pair[0], earlier[0], 1e-6):
                had_lost_its_sign = _span(pair[1]) > 1.001 * _span(earlier[1])
                distinct[place] = pair if had_lost_its_sign else earlier
                break
        else:
            distinct.append(pair)
    return distinct


def _span(column: Column) -> float:
    found = readings(column.values)
    return float(np.ptp(found)) if found.size else 0.0


def _same_size(first: Column, second: Column, share: float) -> bool:
    """Alike but for their signs, to a share of the span."""
    gaps = readings(np.abs(first.values) - np.abs(second.values))
    return bool(gaps.size and np.abs(gaps).max() <= share * _span(first))


def _check_unit(column: Column) -> None:
    strange = column.heading.strange_unit
    require(strange is None, f"the unit '{strange}' of {column} is not known: {COLUMNS_FLAG}")


def _volts(column: Column, contents: Contents) -> Floats:
    _check_unit(column)
    if column.heading.unit:
        return column.values
    found = np.abs(readings(column.values))
    in_millivolts = bool(found.size) and np.percentile(found, 90) > _HIGHEST_VOLTS
    contents.warn("unit_assumed", f"{column} has no unit; {'mV' if in_millivolts else 'V'} was assumed")
    return column.values / 1e3 if in_millivolts else column.values


def _clock(column: Column) -> Floats | None:
    """A column of times is a clock only if it runs forward: it may as well hold each point's duration."""
    steps = np.diff(readings(column.values))
    return column.values if column.heading.unit and np.count_nonzero(steps < 0) < 0.1 * steps.size else None


def _celsius(column: Column | None, contents: Contents) -> Floats | None:
    if column is None or sensor_reading_c(typical(column.values) or 0.0, column.heading.unit, contents) is None:
        return None
    return np.array([to_celsius(value, column.heading.unit) for value in column.values], dtype=np.float64)


def _monitor(column: Column, contents: Contents) -> Floats | None:
    if (level := typical(column.values)) is None:
        return None
    if column.heading.unit:
        return column.values
    if level > 150:
        contents.warn("unit_assumed", f"{column} has no unit; W/m² was assumed")
        return column.values
    contents.warn("column_ignored", f"{column} has no unit and was not used")
    return None
