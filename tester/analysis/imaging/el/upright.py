"""A lone frame's cell at one size, with its busbars upright, so that rules about shapes need no scale."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tester.analysis.imaging.busbars import MOST_BUSBARS, Shadow, find_comb, with_comb
from tester.analysis.imaging.finder import find_cell
from tester.analysis.imaging.outline import Busbar, Outline
from tester.kernels.grids import bin_frame
from tester.kernels.luminescence import enlarge
from tester.kernels.scans import envelope, sample
from tester.model.capture import Floats, Frame, Map

Mask = NDArray[np.bool_]

SIDE = 480  # samples along the cell's longer side: about 0.35 mm, finer than luminescence is sharp

_BRIGHTEST_BLACK = 0.8  # of the cell's counts, in a frame with a large offset
_DIM_BAY_CLIP = 0.25
_DIM_BAY_GROWTH = 1.12  # more than a halo adds
_TURNS_DEG = (np.linspace(-8, 8, 21), np.linspace(-0.6, 0.6, 7), np.linspace(-0.15, 0.15, 7))
_SMALL_TURN_RAD = math.radians(1.5)
_WIDEST_BUSBAR = SIDE // 20
_SHALLOWEST_BUSBAR = 0.12
_DEAD_BAND = 0.1  # of the cell's brightness
_OFF_CENTRE = 0.02
_WIDEST_DEAD_LINE_PX = 2
_SPECK = 0.1  # of the cell's brightness


@dataclass(frozen=True, eq=False)
class Upright:
    outline: Outline
    glow: Map  # counts above black; NaN beyond the frame
    step_px: float  # the frame's pixels from one sample to the next
    origin: Floats  # the frame's (row, column) of a sample is origin + axes @ (row, column)
    axes: Floats

    def active(self, edge_margin: float, busbar_margin: float) -> Mask:
        """The samples that keep these distances from the cell's edge and from its busbars."""
        rows, columns = self.glow.shape
        centre, chamfer = ((rows - 1) / 2, (columns - 1) / 2), self.outline.chamfer_px / self.step_px
        metal = tuple(Busbar(offset / self.step_px, width / self.step_px) for offset, width in self.outline.busbars)
        wafer = Outline((rows, columns), centre, rows, columns, 0.0, chamfer)
        printed = replace(wafer, busbar_direction="vertical", busbars=metal)
        return wafer.active(1, edge_margin) & printed.active(1, busbar_margin) & np.isfinite(self.glow)

    def frame_box(self, region: Mask) -> tuple[int, int, int, int]:
        rows, columns = self.origin[:, None] + self.axes @ np.nonzero(region)
        last_row, last_column = (side - 1 for side in self.outline.frame_shape)
        top, bottom = np.clip([np.floor(rows.min()), np.ceil(rows.max())], 0, last_row)
        left, right = np.clip([np.floor(columns.min()), np.ceil(columns.max())], 0, last_column)
        return int(top), int(left), int(bottom), int(right)


def set_upright(pixels: Frame, flat_field: Map | None = None) -> Upright | None:
    """None if nothing glows. The line's cell finder looks at few scan lines; here there is time to refine it."""
    pixels = _without_dead_lines(_without_dead_lines(pixels).T).T
    black_counts, bright = np.quantile(sample(pixels, 20_000), [0.003, 0.95]).tolist()
    if (rough := _rough_outline(pixels, _surround_counts(pixels, black_counts, bright), bright)) is None:
        return None
    if rough.area_px > 0.995 * pixels.size and black_counts > bright / 3:
        black_counts = 0.0  # no background is in view, and the darkest pixels are the cell's own
    factor = max(1, int(max(rough.height_px, rough.width_px) / SIDE))
    binned = _without_specks(bin_frame(pixels, factor), _SPECK * (bright - black_counts)) - np.float32(black_counts)
    if flat_field is not None:
        binned /= enlarge(flat_field, binned.shape)

    def view(outline: Outline) -> Upright:
        return _resample(binned, factor, outline)

    directions = [view(replace(rough, busbar_direction=direction)) for direction in ("vertical", "horizontal")]
    turned = [_with_busbars(view(_straightened(each))) for each in directions]
    best = max(turned, key=lambda each: sum(busbar.width_px for busbar in each.busbars))
    if not best.busbars:
        return view(replace(rough, busbar_direction=None, busbars=()))
    if abs(best.rotation_rad - rough.rotation_rad) > _SMALL_TURN_RAD:
        wider = view(replace(best, height_px=1.25 * best.height_px, width_px=1.25 * best.width_px))
        best = _with_busbars(view(_found_again(wider) or best))
    return view(_centred_on_busbars(best))


def _without_dead_lines(pixels: Frame) -> Frame:
    """Rows of the sensor that are stuck at one count take after a neighbour. They would pass for broken fingers."""
    stuck = pixels.min(axis=1) == pixels.max(axis=1)
    stuck &= ~ndimage.binary_opening(stuck, np.ones(_WIDEST_DEAD_LINE_PX + 1))
    if stuck.all() or not stuck.any():
        return pixels
    (nearest,) = ndimage.distance_transform_edt(stuck, return_distances=False, return_indices=True)
    return pixels.take(nearest, axis=0)


def _without_specks(grid: Map, least_counts: float) -> Map:
    """Hot and dead pixels brought within the range of their neighbours. Else the gaps between them draw cracks."""
    ring = [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
    lowest = ndimage.minimum_filter(grid, footprint=ring, mode="mirror")
    clipped = np.clip(grid, lowest, ndimage.maximum_filter(grid, footprint=ring, mode="mirror"))
    return np.where(abs(grid - clipped) > least_counts, clipped, grid)


def _rough_outline(pixels: Frame, black_counts: float, bright: float) -> Outline | None:
    """A dim bay passes for background, unless the rest of the cell is first clipped to about its level."""
    outline = find_cell(pixels, black_counts)
    ceiling = np.uint16(black_counts + _DIM_BAY_CLIP * (bright - black_counts))
    wider = find_cell(np.minimum(pixels, ceiling), black_counts)
    return wider if outline and wider and wider.area_px > _DIM_BAY_GROWTH * outline.area_px else outline


def _found_again(view: Upright) -> Outline | None:
    """Edges that were sought at a wrong angle are wrong too."""
    counts = np.nan_to_num(view.glow).clip(0, np.iinfo(np.uint16).max).astype(np.uint16)
    if (found := find_cell(counts, 0.0)) is None:
        return None
    row, column = (view.origin + view.axes @ found.centre_px).tolist()
    sides = [found.height_px * view.step_px, found.width_px * view.step_px]
    height, width = reversed(sides) if view.outline.busbar_direction == "horizontal" else sides
    chamfer = found.chamfer_px * view.step_px
    return replace(view.outline, centre_px=(row, column), height_px=height, width_px=width, chamfer_px=chamfer)


def _surround_counts(pixels: Frame, darkest: float, bright: float) -> float:
    """What the frame reads just off the cell. Stray light can lift that above a dead area."""
    ends = (slice(0, min(pixels.shape) // 50 + 1), slice(-(min(pixels.shape) // 50) - 1, None))
    corners = sorted(float(np.median(pixels[rows, columns])) for rows in ends for columns in ends)
    if corners[2] < (darkest + bright) / 2:
        darkest = corners[1]
    return darkest if darkest < _BRIGHTEST_BLACK * bright else 0.0


def _resample(binned: Map, factor: int, outline: Outline) -> Upright:
    step = max(outline.height_px, outline.width_px) / SIDE
    cos, sin = math.cos(outline.rotation_rad), math.sin(outline.rotation_rad)
    axes, size = step * np.array([[cos, sin], [-sin, cos]]), [outline.height_px, outline.width_px]
    if outline.busbar_direction == "horizontal":
        axes, size = axes[:, ::-1], size[::-1]
    shape = tuple(max(round(side / step), 1) for side in size)
    origin = np.array(outline.centre_px) - axes @ (np.array(shape) - 1) / 2
    glow = ndimage.affine_transform(
        binned, axes / factor, (origin - (factor - 1) / 2) / factor, shape, order=1, cval=np.nan
    )
    return Upright(outline, glow, step, origin, axes)


def _straightened(view: Upright) -> Outline:
    """The outline, turned until the busbars' shadows are sharpest."""
    rows, columns = view.glow.shape
    lines = np.nan_to_num(view.glow[::4], nan=float(np.nanmedian(view.glow)))
    slopes = np.diff(ndimage.gaussian_filter1d(lines, 1.0, axis=1), axis=1, prepend=lines[:, :1])
    slopes[:, :_WIDEST_BUSBAR] = slopes[:, -_WIDEST_BUSBAR:] = 0  # a cropped frame's own edges say nothing
    down, across = np.arange(0, rows, 4) - rows / 2, np.arange(columns)

    def sharpness(turn_deg: float) -> float:
        shifts = down * math.tan(math.radians(turn_deg))
        profile = sum(np.interp(across + shift, across, line) for shift, line in zip(shifts, slopes, strict=True))
        return float(np.sum(np.square(profile)))

    turn_deg = 0.0
    for trials in _TURNS_DEG:
        turn_deg = max(turn_deg + trials, key=sharpness)
    sense = 1 if view.outline.busbar_direction == "horizontal" else -1
    return replace(view.outline, rotation_rad=view.outline.rotation_rad + sense * math.radians(turn_deg))


def _with_busbars(view: Upright) -> Outline:
    """A busbar is a narrow shadow along most of the cell's length, which no defect is."""
    glow = np.nan_to_num(view.glow)
    bands = np.array([band.mean(axis=0) for band in np.array_split(glow, min(24, len(glow)))])
    filled = np.array([envelope(band, _WIDEST_BUSBAR // 2) for band in bands])
    # Where the cell is dead a shadow cannot show, so those bands have no say.
    depths = np.where(filled > _DEAD_BAND * np.quantile(filled, 0.9), 1 - bands / np.maximum(filled, 1e-3), np.nan)
    depth = np.nan_to_num(row_quantiles(depths.T, 0.35)).clip(0, 1)
    depth[: _WIDEST_BUSBAR // 2] = depth[-_WIDEST_BUSBAR // 2 :] = 0
    shadows = []
    for (run,) in ndimage.find_objects(ndimage.label(depth > _SHALLOWEST_BUSBAR)[0]):
        deep = run.start + np.flatnonzero(depth[run] >= depth[run].max() / 2)
        centre = float(np.average(deep, weights=depth[deep])) - (depth.size - 1) / 2
        shadows.append(Shadow(centre, float(deep[-1] - deep[0] + 1), float(depth[run].max()), float(depth[run].sum())))
    shaded = [shadow.shaded_px for shadow in shadows]
    fingers = np.median(shaded) if len(shadows) > MOST_BUSBARS else 0.0
    least = max(3 * fingers, 0.4 * max(shaded, default=0))
    # Busbars are alike, and wider than a weak line of the sensor.
    chosen = [shadow for shadow in shadows if shadow.shaded_px > max(least, shadow.depth)]
    if len(comb := find_comb(shadows, depth.size)) >= len(chosen) - 1 and comb:
        chosen = with_comb(chosen, comb)
    busbars = tuple(Busbar(shadow.offset_px * view.step_px, shadow.width_px * view.step_px) for shadow in chosen)
    return replace(view.outline, busbars=busbars if len(busbars) <= MOST_BUSBARS else ())


def row_quantiles(grid: NDArray[np.floating], share: float) -> Map:
    """NaN for a row that is all masked."""
    known = np.isfinite(grid).sum(axis=1)
    ranks = (share * np.maximum(known - 1, 0)).round().astype(int)
    return np.sort(grid, axis=1)[np.arange(len(grid)), ranks].astype(np.float32)


def _centred_on_busbars(outline: Outline) -> Outline:
    """A dead strip along one side passes for background, but evenly spaced busbars still mark the cell's middle."""
    if len(outline.busbars) < 2:
        return outline
    offsets = np.array([busbar.offset_px for busbar in outline.busbars])
    shift = float(offsets.mean())
    horizontal = outline.busbar_direction == "horizontal"
    span = outline.height_px if horizontal else outline.width_px
    gaps = np.diff(offsets)
    if np.ptp(gaps) > 0.1 * gaps.mean() or not _OFF_CENTRE * span < abs(shift) < gaps.mean() / 3:
        return outline
    # A whole margin is about half a gap. If the narrower one is that, the other has lost a busbar too.
    wider_margin = (span - np.ptp(offsets)) / 2 + abs(shift)
    if wider_margin > 0.75 * gaps.mean():
        shift -= math.copysign(gaps.mean() / 2, shift)
    cos, sin = math.cos(outline.rotation_rad), math.sin(outline.rotation_rad)
    down, right = (cos, -sin) if horizontal else (sin, cos)
    span += 2 * abs(shift)
    return replace(
        outline,
        centre_px=(outline.centre_px[0] + shift * down, outline.centre_px[1] + shift * right),
        height_px=span if horizontal else outline.height_px,
        width_px=outline.width_px if horizontal else span,
        busbars=tuple(Busbar(offset - shift, width) for offset, width in outline.busbars),
    )
