"""The light level of each of a cell's curves, and which of them is the main one."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from tester.files.contents import Contents, Curve, Source
from tester.files.plausibility import short_circuit_current
from tester.files.tables.columns import readings
from tester.files.tables.sweeps import OTHER_LIGHT
from tester.files.tables.vocabulary import level_in
from tester.model.errors import require
from tester.model.physics import STC_IRRADIANCE_W_M2


def given_levels(given: tuple[float, ...], is_lit: list[bool]) -> dict[int, float]:
    """--irradiance-w-m2 by curve: one for every curve, with 0 for a dark one, or one for each light curve."""
    if not given or len(given) == len(is_lit):
        return dict(enumerate(given))
    lit = [index for index, light in enumerate(is_lit) if light]
    require(len(given) == len(lit), f"--irradiance-w-m2 gives {len(given)} levels for {len(lit)} light curves")
    return dict(zip(lit, given, strict=True))


def with_level(curve: Curve, contents: Contents) -> Curve:
    """A light curve with a monitor column but no stated level gets the round figure near its mean."""
    if curve.kind != "light":
        return replace(curve, irradiance_w_m2=None, monitor_w_m2=curve.monitor_w_m2 if curve.kind != "dark" else None)
    if curve.irradiance_w_m2 or curve.monitor_w_m2 is None or not readings(curve.monitor_w_m2).size:
        return replace(curve, irradiance_w_m2=curve.irradiance_w_m2 or None)
    mean = float(np.median(readings(curve.monitor_w_m2)))
    if mean <= 0:
        return curve
    rounded = (STC_IRRADIANCE_W_M2, round(mean, -2), round(mean, -1))
    level = next((level for level in rounded if abs(level / mean - 1) < 0.03), mean)
    contents.warn("irradiance_inferred", f"the monitor reads {mean:.4g} W/m²; a nominal {level:g} W/m² was assumed")
    return replace(curve, irradiance_w_m2=level)


def take_levels_from_names(lit: list[Source]) -> None:
    """Files or sheets named as in "0.5 sun" get that level, if every curve has one and the currents bear them out."""
    levels = [s.curve.irradiance_w_m2 or level_in(s.curve.label) or level_in(s.path.name) or 0.0 for s in lit]
    if len(set(levels)) < 2 or not all(levels):
        return
    responses = [short_circuit_current(source.curve) / level for source, level in zip(lit, levels, strict=True)]
    if not np.allclose(responses, responses[0], rtol=0.1, atol=0):
        return
    for source, level in zip(lit, levels, strict=True):
        if source.curve.irradiance_w_m2 is None:
            source.curve = replace(source.curve, irradiance_w_m2=level)
            source.contents.warn("irradiance_inferred", f"{level:g} W/m² was taken from the name '{source.name}'")


def leave_shared_level_to_brightest(lit: list[Source]) -> None:
    """A file that states one level for curves of quite different currents cannot mean it for them all."""
    groups = defaultdict(list)
    for source in lit:
        if source.curve.irradiance_w_m2 and source.curve.monitor_w_m2 is None:
            groups[source.path, source.curve.irradiance_w_m2, source.curve.per_area].append(source)
    for (_, level, _), group in groups.items():
        brightest = max(short_circuit_current(source.curve) for source in group)
        for source in group:
            if short_circuit_current(source.curve) < (1 - OTHER_LIGHT) * brightest:
                source.curve = replace(source.curve, irradiance_w_m2=None)
                message = f"the stated {level:g} W/m² was taken to hold only for the brightest curves"
                source.contents.warn("irradiance_inferred", f"{message}: --irradiance-w-m2 gives each its own")


def warn_of_rivals(lit: list[Source], main: Source) -> None:
    """Say so if another curve has as good a claim to be the main one: a second scan, or another cell."""
    rivals = [s for s in lit if s is not main and s.curve.irradiance_w_m2 in (None, main.curve.irradiance_w_m2)]
    isc_a = short_circuit_current(main.curve)
    rival = max(rivals, key=lambda source: short_circuit_current(source.curve), default=None)
    if rival is None or not short_circuit_current(rival.curve) > (1 - OTHER_LIGHT) * isc_a > 0:
        return
    if short_circuit_current(rival.curve) > (1 + OTHER_LIGHT) * isc_a:
        remark = "is brighter: give --irradiance-w-m2"
    else:
        remark = "is as bright; --each or --columns analyses them apart"
    main.contents.warn("main_assumed", f"'{main.name}' was taken for the main curve, though '{rival.name}' {remark}")


def main_source(sources: list[Source]) -> Source | None:
    lit = [source for source in sources if source.curve.kind == "light"]
    stated = [source for source in lit if source.curve.irradiance_w_m2]
    nearest = min(stated, key=lambda s: abs((s.curve.irradiance_w_m2 or 0) - STC_IRRADIANCE_W_M2), default=None)
    return nearest or next(iter(lit), None)
