"""Tells spoiled frames from a bad cell, from a sample of the pixels and the electrical readings beside them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from tester.analysis.findings import Findings
from tester.analysis.imaging.alignment import fingerprint, has_turned, shift_px
from tester.analysis.imaging.camera import FEWEST_COUNTS, View, lost_row
from tester.analysis.imaging.frames import Exposure, FrameSet, describe
from tester.kernels.cdcr import Terms
from tester.kernels.scans import sample
from tester.model.capture import Image, Map
from tester.model.note import Note
from tester.model.physics import thermal_voltage_v

_SAMPLES = 600
_LEAST_JSC_A_CM2 = 0.002
_LIGHT_TOLERANCE = 0.25
_BRIGHT_BACKGROUND = 0.2  # of the net counts
_MOTTLED_QUARTILE_RATIO = 1.15
_GLOWING_VOLTAGE_V = 0.48  # below it no silicon cell gives a usable frame
_SHUNTED_SAG_V = 0.025
_VOLTAGE_TOLERANCE_V = 0.008


@dataclass(frozen=True)
class Objection:
    """Why there are no maps, and who is to blame: the measurement, the cell, or either."""

    note: Note
    blames: Literal["measurement", "cell", "either"] = "measurement"

    def record(self, findings: Findings, spoiled_values: Sequence[str]) -> None:
        notes = {"measurement": findings.faults, "either": findings.gaps, "cell": findings.failures}
        notes[self.blames].append(self.note)
        findings.withhold(spoiled_values, self.note.message)


class FrameSamples:
    """The same few pixels of every frame."""

    def __init__(self, frames: FrameSet) -> None:
        images = {image: None for each in frames.exposures for image in (each.image, each.background)}
        self.raw: dict[Image, Map] = {image: sample(image.pixels, _SAMPLES) for image in images}
        self.net = np.array(
            [self.raw[each.image] - each.background_scale * self.raw[each.background] for each in frames.exposures]
        )
        self.net -= np.array([[each.black] for each in frames.exposures], np.float32)
        self.ordered_net = np.sort(self.net, axis=1)
        self.ordered_background = np.sort(self.raw[frames.calibration.background])

    @property
    def black_counts(self) -> float:
        """The darkest that the calibration frame's background reads."""
        return float(self.ordered_background[_SAMPLES // 50])

    @property
    def background_is_bright(self) -> bool:
        """Whether part of the calibration frame's background rivals the cell, as the lamp's reflection on metal can."""
        rise = float(self.ordered_background[-_SAMPLES // 100]) - self.black_counts
        return rise > _BRIGHT_BACKGROUND * float(self.ordered_net[0, -_SAMPLES // 10])

    def drowned_share(self) -> float:
        """Of the pixels that glow in the brightest frame, the share that noise takes down to nothing in another."""
        levels = self.ordered_net[:, -_SAMPLES // 10]
        noise = max(-float(self.ordered_net[:, _SAMPLES // 100].min()), 2 * FEWEST_COUNTS)  # it is as often negative
        if levels.min() > 10 * noise:
            return 0.0
        brightest = levels.argmax()
        glowing = self.net[brightest] > levels[brightest] / 2
        drowned = glowing & (self.net.min(axis=0) <= FEWEST_COUNTS)
        return int(np.count_nonzero(drowned)) / (int(np.count_nonzero(glowing)) or 1)


def check_frames(frames: FrameSet, samples: FrameSamples, terms: Terms, max_saturated_share: float) -> Objection | None:
    """The first thing wrong with the frames. Each check counts on those before it."""
    lit = [each.image for each in frames.exposures]
    return (
        _saturated(samples, terms, max_saturated_share)
        or _unlit(frames)
        or _repeated(frames, samples)
        or _black(frames, samples)
        or check_rows(lit, [image for image in samples.raw if image not in lit])
        or _moved(frames)
        or _foreign(frames, samples)
        or _inconsistent(frames, samples, terms)
    )


def _saturated(samples: FrameSamples, terms: Terms, max_share: float) -> Objection | None:
    counts = np.array(list(samples.raw.values()))
    clipped = ((counts > terms.highest) | (counts == terms.full_scale)).sum(axis=1).tolist()
    for image, count in zip(samples.raw, clipped, strict=True):
        if count > max_share * _SAMPLES:
            return Objection(Note("frame_saturated", f"{count / _SAMPLES:.0%} of {describe(image)} is saturated"))
    return None


def _unlit(frames: FrameSet) -> Objection | None:
    responses = [each.photocurrent_a / each.image.irradiance_w_m2 for each in frames.exposures]
    if frames.jsc_a_cm2 < _LEAST_JSC_A_CM2 and max(responses) < 10 * min(responses) + 1e-4:
        message = "the cell gave no current while it was imaged: no light, no contact or a dead cell"
        return Objection(Note("frame_unlit", message), "either")
    if min(responses) <= (1 - _LIGHT_TOLERANCE) * max(responses):
        weakest = frames.exposures[responses.index(min(responses))].background
        message = f"the current during {describe(weakest)} is too low for its irradiance"
        return Objection(Note("frame_unlit", message), "either")
    return None


def _repeated(frames: FrameSet, samples: FrameSamples) -> Objection | None:
    """Frames at different operating points cannot be equal, unless they are blank or both backgrounds."""
    for (one, counts), (other, others) in combinations(samples.raw.items(), 2):
        comparable = not one.kind == other.kind == "short_circuit"
        if comparable and counts.tobytes() == others.tobytes() and np.ptp(counts) > FEWEST_COUNTS:
            message = f"{describe(one)} and {describe(other)} are the same picture"
            return Objection(Note("frame_stale", message), "either" if _too_weak_to_glow(frames) else "measurement")
    return None


def _black(frames: FrameSet, samples: FrameSamples) -> Objection | None:
    tenths = samples.ordered_net[:, [_SAMPLES // 10, -_SAMPLES // 10]].tolist()
    glowing = [high > 3 * max(-low, 0) + 2 * FEWEST_COUNTS for low, high in tenths]  # noise is as often negative
    if all(glowing):
        return None
    if _too_weak_to_glow(frames):
        return _dark_cell(frames)
    exposure = frames.exposures[glowing.index(False)]
    message = f"{exposure.label} is no brighter than its background, with the cell at {exposure.voltage_v:.3f} V"
    # If nothing glows, it may be a capped lens or a wafer far poorer than the exposures were chosen for.
    return Objection(Note("frame_black", message), "measurement" if any(glowing) else "either")


def check_rows(lit: Sequence[Image], backgrounds: Sequence[Image] = ()) -> Objection | None:
    """Rows that were lost on the way from the camera would pass for a dead part of the cell, or cut it short."""
    # Only another background shows that the camera has an offset, so that a background cannot truly read zero.
    for image in (*lit, *backgrounds) if len(backgrounds) > 1 else lit:
        witnesses = lit if image in lit else (*backgrounds, *lit)
        if (row := lost_row(image, [other for other in witnesses if other is not image])) is not None:
            return Objection(Note("frame_black", f"{describe(image)} is incomplete: row {row} reads zero throughout"))
    return None


def check_alignment(views: Mapping[Image, View]) -> Objection | None:
    """Whether the cell lies in every frame as it does in the first."""
    reference, *others = views
    in_place = fingerprint(views[reference])
    for image in others:
        other = fingerprint(views[image])
        rows, columns = shift_px(in_place, other)
        if rows or columns or has_turned(in_place, other):
            motion = f"shifted by {rows} rows and {columns} columns" if rows or columns else "turned"
            return Objection(Note("frame_shifted", f"{describe(image)} is {motion} against {describe(reference)}"))
    return None


def _moved(frames: FrameSet) -> Objection | None:
    """Metal that reflects the lamp can be darker than the cell in one frame and brighter in the next. So what the
    quick look at the raw counts objects to must hold in the net counts too."""
    if check_alignment({each.image: View(each.image.pixels) for each in frames.exposures}):
        return check_alignment({each.image: each.net_view for each in frames.exposures})
    return None


def _foreign(frames: FrameSet, samples: FrameSamples) -> Objection | None:
    """A strongly mottled wafer shows its pattern in every frame. One that lacks it is of another cell."""
    floors = 0.2 * samples.ordered_net[:, -_SAMPLES // 10]
    for ordered, floor in zip(samples.ordered_net, floors, strict=True):
        glowing = ordered[ordered.searchsorted(floor) :]
        count = glowing.size
        if count < _SAMPLES // 4 or glowing[-count // 4] < _MOTTLED_QUARTILE_RATIO * glowing[count // 4]:
            return None
    net = samples.net[:, (samples.net > floors[:, None]).all(axis=0)]
    if net.shape[1] < _SAMPLES // 4:
        return None
    with np.errstate(all="ignore"):
        likeness = np.corrcoef(np.log(net))
    for odd, one, other in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        if likeness[one, other] > 0.5 and max(likeness[odd, one], likeness[odd, other]) < 0.2:
            return Objection(Note("frame_stale", f"{frames.exposures[odd].label} shows another cell than the others"))
    return None


def _inconsistent(frames: FrameSet, samples: FrameSamples, terms: Terms) -> Objection | None:
    """A frame of another moment breaks one of two laws: the glow follows the current left in the cell, and the
    junction voltage that it shows lies above the terminal voltage in proportion to the current drawn."""
    loads = (frames.light_load, frames.heavy_load)
    calibration, *loaded = samples.net.sum(axis=1).tolist()
    drawn = [_drawn_share(each) for each in loads]
    if min(calibration, *loaded) > 0:
        ratios = [gain * net / calibration for gain, net in zip(terms.gain, loaded, strict=True)]
        drops_v = [terms.offset_v[k] + terms.thermal_v[k] * math.log(ratios[k]) for k in (0, 1)]
        if _plausible(ratios, drops_v, drawn, terms.photocurrent):
            return None
    if _too_weak_to_glow(frames):
        return _dark_cell(frames)
    message = "the frames' brightness does not fit the cell's voltages and currents: one is stale or wrongly lit"
    return Objection(Note("frame_stale", message))


def _plausible(ratios: list[float], drops_v: list[float], drawn: list[float], photocurrent: tuple[float, ...]) -> bool:
    if min(drops_v) < -_VOLTAGE_TOLERANCE_V:
        return False
    if not 0 <= drawn[0] < drawn[1] - 0.1 < 0.85:  # unknown, or too close together to judge
        return True
    kept = (1 - drawn[1]) * photocurrent[1] / ((1 - drawn[0]) * photocurrent[0])
    # Only an upper limit holds: a poorly contacted part makes the drop grow faster than the current.
    expected_v = drops_v[1] * drawn[0] * photocurrent[0] / (drawn[1] * photocurrent[1])
    follows_current = kept >= 1 or ratios[1] / ratios[0] < kept**0.4
    return follows_current and drops_v[0] < _VOLTAGE_TOLERANCE_V + 1.5 * max(expected_v, 0)


def _drawn_share(exposure: Exposure) -> float:
    current_a = exposure.image.current_a
    return math.nan if current_a is None else abs(current_a) / exposure.photocurrent_a


def _too_weak_to_glow(frames: FrameSet) -> bool:
    """Whether the voltages alone show a cell that is dead, or so shunted that its voltage sags in dim light."""
    dim, bright = frames.calibration, frames.light_load
    light_ratio = dim.image.irradiance_w_m2 / bright.image.irradiance_w_m2
    if dim.voltage_v < 0.5 * light_ratio * bright.voltage_v - _VOLTAGE_TOLERANCE_V:
        return False  # not even a plain resistor sags so far: the lamp missed this frame
    ideal_step_v = -thermal_voltage_v(dim.temperature_c) * math.log(light_ratio)
    return dim.voltage_v < _GLOWING_VOLTAGE_V or bright.voltage_v - dim.voltage_v > ideal_step_v + _SHUNTED_SAG_V


def _dark_cell(frames: FrameSet) -> Objection:
    dim = frames.calibration
    message = (
        f"the cell is too dark to map: its open-circuit voltage at {dim.image.irradiance_w_m2:g} W/m² "
        f"is only {dim.voltage_v:.3f} V"
    )
    return Objection(Note("dark_cell", message), "cell")
