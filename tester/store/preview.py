"""What is kept of a cell to look at even when its capture is not: thinned sweeps and small maps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tester.model.capture import Capture, Map, Sweep
from tester.store.packing import pack

THUMBNAIL_PX = 64
SWEEP_POINTS = 200
_SAMPLES = 3  # along each side of a thumbnail's pixel: enough to average the fingers away
_SWEEP_COLUMNS = ("voltage_v", "current_a", "monitor_w_m2")
_FLOAT16_MAX = float(np.finfo(np.float16).max)


@dataclass(frozen=True, eq=False)
class Preview:
    """For the eye only: sweeps are as measured but thinned, and thumbnails hold three digits."""

    sweeps: tuple[Sweep, ...]
    maps: Mapping[str, Map]  # the result's maps and `luminescence`, each spanning the frame; NaN where masked
    frame_shape: tuple[int, int] | None  # for placing the boxes of defects


def pack_preview(capture: Capture, maps: Mapping[str, Map]) -> bytes:
    planes: dict[str, NDArray[Any]] = dict(maps)
    if glowing := [image.pixels for image in capture.images if image.kind != "short_circuit"]:
        planes["luminescence"] = max(glowing, key=lambda pixels: int(pixels[::32, ::32].sum()))
    preview = {
        "sweeps": [_pack_sweep(sweep) for sweep in capture.sweeps],
        "maps": {name: _pack_map(thumbnail(plane)) for name, plane in planes.items() if plane.size},
        "frame_shape": capture.images[0].pixels.shape if capture.images else None,
    }
    return pack(preview, level=0)


def preview_from(stored: dict[str, Any]) -> Preview:
    sweeps = tuple(
        Sweep(**sweep["about"] | {name: np.frombuffer(column, "<f4") for name, column in sweep["columns"].items()})
        for sweep in stored["sweeps"]
    )
    maps = {
        name: np.frombuffer(plane["pixels"], "<f2").reshape(plane["shape"]).astype(np.float32) * plane["scale"]
        for name, plane in stored["maps"].items()
    }
    return Preview(sweeps, maps, tuple(stored["frame_shape"]) if stored["frame_shape"] else None)


def thumbnail(plane: NDArray[Any]) -> Map:
    """Means over a sparse grid of unmasked pixels, at a cost that does not grow with the frame."""
    shrink = max(1.0, max(plane.shape) / THUMBNAIL_PX)
    height, width = (max(1, round(side / shrink)) for side in plane.shape)
    rows, columns = (
        # The nth sample of every pixel lies in the nth block, so that the sums below run over whole blocks.
        ((np.arange(pixels) + (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES) * side / pixels).astype(np.intp).ravel()
        for pixels, side in zip((height, width), plane.shape, strict=True)
    )
    samples = plane[rows].take(columns, axis=1).astype(np.float32).reshape(_SAMPLES, height, _SAMPLES, width)
    known = np.isfinite(samples)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(known, samples, 0).sum(axis=(0, 2)) / known.sum(axis=(0, 2), dtype=np.float32)


def _pack_map(small: Map) -> dict[str, Any]:
    sizes = np.abs(small[np.isfinite(small) & (small != 0)])
    # j0 lies far below the range of half floats.
    scale = float(np.partition(sizes, sizes.size // 2)[sizes.size // 2]) if sizes.size else 1.0
    pixels = np.clip(small / scale, -_FLOAT16_MAX, _FLOAT16_MAX).astype("<f2")
    return {"shape": small.shape, "scale": scale, "pixels": pixels.tobytes()}


def _pack_sweep(sweep: Sweep) -> dict[str, Any]:
    stride = max(1, math.ceil(sweep.voltage_v.size / SWEEP_POINTS))
    columns = {name: getattr(sweep, name) for name in _SWEEP_COLUMNS}
    return {
        "about": {name: getattr(sweep, name) for name in ("kind", "name", "irradiance_w_m2", "temperature_c")},
        "columns": {name: data[::stride].astype("<f4").tobytes() for name, data in columns.items() if data is not None},
    }
