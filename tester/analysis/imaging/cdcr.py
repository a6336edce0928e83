"""Coupled determination of dark saturation current and series resistance (C-DCR), after Glatthaar et al. 2010.

Each pixel is a diode behind its own resistance, and glows as exp(U/Vt) at junction voltage U. The open-circuit
frame, where U is the terminal voltage, calibrates that. Each of two loaded frames then gives

    U_k - V_k = Rs * (jp - j0 * exp(U_k/Vt))

and the two equations give Rs and j0. Everything is taken as a ratio to the calibration frame, which keeps it within
float32 and cancels the camera's flat field. Each frame has its own temperature; j0 is given at 25 °C.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from tester.analysis.imaging.camera import FEWEST_COUNTS, ceiling_counts, likely_full_scale
from tester.analysis.imaging.frames import FrameSet, select_frames
from tester.analysis.imaging.reference.luminescence import log_ni2_ratio
from tester.kernels.buffers import empty_map
from tester.kernels.cdcr import Terms, solve
from tester.kernels.scans import survey
from tester.model.capture import Capture, Map
from tester.model.errors import InputError, require
from tester.model.imaging_settings import ImagingSettings
from tester.model.physics import thermal_voltage_v

_TILES_REACH = 0.2  # a tile averages the noise away, so it can use dimmer pixels than the maps can


class Maps(NamedTuple):
    """Float32, in the frames' shape, NaN where masked."""

    rs: Map  # Ω·cm²
    j0: Map  # A/cm² at 25 °C


def cdcr(capture: Capture, out: Maps | None = None) -> Maps:
    """The Rs and j0 maps of a capture, with dim and saturated pixels masked. `out` takes earlier maps to fill again.

    Raises InputError if a frame, its operating point or the cell's area is missing.
    """
    frames = select_frames(capture)
    require(frames.light_load.photocurrent_a and frames.heavy_load.photocurrent_a, "the short-circuit current is zero")
    maps = Maps(empty_map(frames.shape), empty_map(frames.shape)) if out is None else out
    with refusals_as_input_errors():
        solve(*frames.pixels, terms_of(frames, ImagingSettings.dim_share), maps.rs, maps.j0)
    return maps


@contextmanager
def refusals_as_input_errors() -> Iterator[None]:
    """The pass refuses only what the user chose: maps to fill, a CPU target, a thread count."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def terms_of(frames: FrameSet, dim_share: float) -> Terms:
    """The constants of the equations, worked out in float64, and the levels of the mask."""
    calibration, *loads = exposures = frames.exposures
    lit = [each.image.pixels for each in exposures]
    bright_net, top, times_seen = survey(lit, calibration.background.pixels, calibration.background_scale)
    brightness = bright_net - calibration.black

    thermal_v = [thermal_voltage_v(each.temperature_c) for each in exposures]
    log_ni2 = [log_ni2_ratio(each.temperature_c) for each in exposures]
    # ln of the calibration frame's diode current over j0 at 25 °C.
    excitation = calibration.voltage_v / thermal_v[0] + log_ni2[0]
    return Terms(
        background_scale=tuple(each.background_scale for each in exposures),
        black=tuple(each.black for each in exposures),
        dim=(max(_TILES_REACH * dim_share * brightness, FEWEST_COUNTS), FEWEST_COUNTS, FEWEST_COUNTS),
        dim_for_maps=dim_share * brightness,
        highest=min(ceiling_counts(each.image) for each in exposures) - 1,
        full_scale=likely_full_scale(top, times_seen),
        gain=tuple(calibration.exposure_s / each.exposure_s for each in loads),
        thermal_v=tuple(thermal_v[1:]),
        offset_v=tuple(thermal_v[k] * (excitation - log_ni2[k]) - exposures[k].voltage_v for k in (1, 2)),
        photocurrent=tuple(each.photocurrent_a / frames.area_cm2 for each in loads),
        j0_scale=math.exp(-excitation),
    )
