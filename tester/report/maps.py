"""Maps as coloured pictures, with their scales and the places of defects."""

import base64
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from tester.model.capture import Capture, Map
from tester.model.result import Record

Plane = NDArray[Any]

_MASKED = 255  # the palette's last entry, which is transparent
_CURRENT_UNITS = (("fA/cm²", 1e15), ("pA/cm²", 1e12), ("nA/cm²", 1e9), ("µA/cm²", 1e6))


@dataclass(frozen=True)
class _Style:
    title: str
    unit: str
    colours: str
    least_spread: float = 0.5  # of the median, each way: an even cell must look even, not noisy


_STYLES = {
    "luminescence": _Style("Luminescence", "counts", "gray"),
    "rs": _Style("Series resistance", "Ω·cm²", "inferno"),
    "j0": _Style("Saturation current", "A/cm²", "viridis"),
    "voltage": _Style("Local voltage", "V", "cividis", 0.005),
    "rs_trupke": _Style("Rs after Trupke", "Ω·cm²", "inferno"),
    "rs_kampwerth": _Style("Rs after Kampwerth", "Ω·cm²", "inferno"),
    "rs_fuyuki": _Style("Rs after Fuyuki", "Ω·cm²", "inferno"),
    "rs_difference": _Style("Rs from two loads", "Ω·cm²", "inferno"),
    "rs_corrected": _Style("Rs, laterally corrected", "Ω·cm²", "inferno"),
    "rlat": _Style("Lateral resistance", "Ω·cm²", "cividis"),
    "j0_fuyuki": _Style("j0 after Fuyuki", "A/cm²", "viridis"),
    "j0_laplacian": _Style("j0 from the Laplacian", "A/cm²", "viridis"),
    "j01": _Style("j01 at open circuit", "A/cm²", "viridis"),
    "j01_corrected": _Style("j01, laterally corrected", "A/cm²", "viridis"),
}
MAIN_MAPS = ("luminescence", "rs", "j0")


@dataclass(frozen=True)
class Picture:
    title: str
    unit: str
    png: str  # a data: address
    width_px: int
    height_px: int
    gradient: str  # the colour bar, in CSS
    ticks: tuple[str, str, str]  # at its ends and its middle


@dataclass(frozen=True)
class Box:
    """In percent of the frame."""

    top: float
    left: float
    height: float
    width: float


def with_luminescence(maps: Mapping[str, Map], capture: Capture) -> dict[str, Plane]:
    """A result's maps, and the brightest frame of its capture."""
    planes: dict[str, Plane] = dict(maps)
    if glowing := [image.pixels for image in capture.images if image.kind != "short_circuit" and image.pixels.size]:
        planes["luminescence"] = max(glowing, key=lambda pixels: int(pixels[::32, ::32].sum()))
    return planes


def pictures(maps: Mapping[str, Plane], longest_px: int) -> list[Picture]:
    """One for each map that is not wholly masked, the main ones first."""
    names = [name for name in dict.fromkeys([*_STYLES, *maps]) if name in maps and maps[name].size]
    small = {name: _shrunk(maps[name], longest_px) for name in names}
    return [
        _picture(plane, _STYLES.get(name, _Style(name, "", "cividis")))
        for name, plane in small.items()
        if np.isfinite(plane).any()
    ]


def defect_boxes(record: Record) -> list[Box]:
    if "geometry" not in record:
        return []
    down, across = (100 / side for side in record["geometry"]["frame_shape"])
    return [
        Box(top * down, left * across, (bottom - top + 1) * down, (right - left + 1) * across)
        for top, left, bottom, right in (defect["box"] for defect in record["defects"])
    ]


def _shrunk(plane: Plane, longest_px: int) -> Plane:
    """Block means over the unmasked pixels. Picking pixels instead would turn the fingers into moiré."""
    factor = math.ceil(max(plane.shape) / longest_px)
    known = np.isfinite(plane)
    sums, counts = (
        np.asarray(Image.fromarray(layer.astype(np.float32)).reduce(factor))
        for layer in (np.where(known, plane, 0), known)
    )
    return sums / np.where(counts > 0, counts, np.nan)


def _picture(plane: Plane, style: _Style) -> Picture:
    from matplotlib import colormaps

    known = np.isfinite(plane)
    low, high = _scale(plane[known].astype(np.float64), style)
    levels = np.clip((plane.astype(np.float64) - low) / (high - low), 0, 1) * (_MASKED - 1)
    palette = colormaps[style.colours](np.linspace(0, 1, _MASKED), bytes=True)[:, :3]
    image = Image.fromarray(np.where(known, levels.round(), _MASKED).astype(np.uint8))
    image.putpalette(palette.tobytes() + bytes(3))
    image.save(file := io.BytesIO(), "png", transparency=_MASKED, compress_level=3)

    unit, factor = style.unit, 1.0
    if unit == "A/cm²":
        unit, factor = next((choice for choice in _CURRENT_UNITS if high * choice[1] < 1e3), (unit, factor))
    stops = ", ".join(f"#{colour.tobytes().hex()}" for colour in palette[np.linspace(0, _MASKED - 1, 12).astype(int)])
    return Picture(
        style.title,
        unit,
        "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        image.width,
        image.height,
        f"linear-gradient(to right, {stops})",
        (f"{factor * low:g}", f"{factor * (low + high) / 2:g}", f"{factor * high:g}"),
    )


def _scale(values: Plane, style: _Style) -> tuple[float, float]:
    """Round ends that hold all but the most extreme pixels."""
    low, median, high = (float(end) for end in np.percentile(values, [0.5, 50, 99.5]))
    reach = style.least_spread * abs(median)
    low, high = min(low, median - reach), max(high, median + reach)
    if high <= low:
        return low, low + 1
    step = 10 ** math.floor(math.log10((high - low) / 2.5))
    return step * math.floor(low / step), step * math.ceil(high / step)
