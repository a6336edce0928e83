"""Tells spoiled EL frames from a bad cell."""

import math

import numpy as np

from tester.analysis.imaging.camera import FEWEST_COUNTS, View
from tester.analysis.imaging.el.frames import ElFrame, ElPair
from tester.analysis.imaging.frame_checks import Objection, check_alignment, check_rows
from tester.model.capture import Frame
from tester.model.note import Note

_LEAST_CURRENT_RATIO = 2.0
_LEAST_CURRENT_A_CM2 = 1e-4
_GLOWING_VOLTAGE_V = 0.55  # below it a frame may be black through no fault of the camera's
_SHORTED_VOLTAGE_V = 0.45
_VOLTAGE_TOLERANCE_V = 0.005
_LEAST_LIKENESS = 0.3
_LEAST_GLOW_PER_CURRENT = 0.65


def check_pair(pair: ElPair, max_saturated_share: float) -> Objection | None:
    """The first thing wrong with the frames. Each check counts on those before it."""
    return (
        _saturated(pair.low, max_saturated_share)
        or _saturated(pair.high, max_saturated_share)
        or _undriven(pair)
        or _lit_background(pair)
        or _black(pair.high)
        or _black(pair.low)
        or check_rows([pair.low.image, pair.high.image])
        or check_alignment({each.image: View(each.image.pixels) for each in (pair.low, pair.high)})
        or _inconsistent(pair)
    )


def check_lone(frame: ElFrame, max_saturated_share: float) -> Objection | None:
    if objection := _saturated(frame, max_saturated_share):
        return objection
    return None if _shows_something(frame.image.pixels) else Objection(Note("frame_black", f"{frame.label} is blank"))


def _saturated(frame: ElFrame, max_share: float) -> Objection | None:
    share = np.count_nonzero(frame.counts >= frame.saturation_counts) / frame.counts.size
    return (
        Objection(Note("frame_saturated", f"{share:.0%} of {frame.label} is saturated")) if share > max_share else None
    )


def _undriven(pair: ElPair) -> Objection | None:
    low, high = (-frame.current_a_cm2 for frame in pair.sampled())
    if low >= _LEAST_CURRENT_A_CM2 and high >= _LEAST_CURRENT_RATIO * low:
        return None
    message = (
        f"the EL frames were taken at {1e3 * low:.3g} and {1e3 * high:.3g} mA/cm²; "
        "they need a forward current, and at least twice as much"
    )
    return Objection(Note("el_current_low", message), "either")


def _lit_background(pair: ElPair) -> Objection | None:
    for frame in (pair.low, pair.high):
        darkest, upper = np.quantile(frame.black, [0.02, 0.9])
        off_cell, on_cell = np.quantile(frame.counts, [0.02, 0.9])
        if not frame.background or upper - darkest <= max(0.1 * (on_cell - darkest), FEWEST_COUNTS):
            continue
        # Noise is uneven too, but does not follow the cell. Clipping keeps hot and dead pixels out of it.
        black, counts = frame.black.clip(darkest, upper), frame.counts.clip(off_cell, on_cell)
        if on_cell > off_cell and np.corrcoef(black, counts)[0, 1] > _LEAST_LIKENESS:
            return Objection(Note("frame_stale", f"the background of {frame.label} shows a glowing cell"))
    return None


def _shows_something(pixels: Frame) -> bool:
    """Whether a frame's broad pattern stands clear of its noise."""
    lines = pixels[:: max(1, len(pixels) // 32)].astype(np.float32)
    width = max(1, lines.shape[1] // 64)
    if lines.shape[1] < 2:
        return False
    noise = float(np.quantile(np.abs(np.diff(lines)), 0.68)) / math.sqrt(2)
    patches = lines[:, : lines.shape[1] // width * width].reshape(len(lines), -1, width).mean(axis=2)
    darkest, brightest = np.quantile(patches, [0.005, 0.98])
    return bool(brightest - darkest > 2 * FEWEST_COUNTS + noise * (1 + 6 / math.sqrt(width)))


def _black(frame: ElFrame) -> Objection | None:
    # Noise is as often negative. A cell that fills the frame may glow without any pattern.
    above_noise = frame.background and frame.brightness > -3 * np.quantile(frame.net, 0.1)
    if frame.brightness > 2 * FEWEST_COUNTS and (above_noise or _shows_something(frame.image.pixels)):
        return None
    voltage_v = frame.image.voltage_v or 0.0
    if voltage_v < _GLOWING_VOLTAGE_V:
        message = f"the cell is too dark to map: in {frame.label} it reaches only {voltage_v:.3f} V"
        return Objection(Note("dark_cell", message), "cell" if voltage_v < _SHORTED_VOLTAGE_V else "either")
    return Objection(Note("frame_black", f"{frame.label} is black, with the cell at {voltage_v:.3f} V"))


def _inconsistent(pair: ElPair) -> Objection | None:
    """The glow rises at least as the current does, and at most as the terminal voltage allows."""
    low, high = pair.sampled()
    ratio = float(high.rate.sum()) / max(float(low.rate.sum()), 1e-9)
    least = _LEAST_GLOW_PER_CURRENT * high.current_a_cm2 / low.current_a_cm2
    most_log = high.excitation - low.excitation + _VOLTAGE_TOLERANCE_V / high.thermal_v
    if np.array_equal(pair.low.counts, pair.high.counts):
        return Objection(Note("frame_stale", f"{pair.low.label} and {pair.high.label} are the same picture"))
    if ratio >= least and math.log(ratio) <= most_log:
        return None
    message = "the EL frames' brightness does not fit the cell's voltages and currents: one is stale"
    return Objection(Note("frame_stale", message))
