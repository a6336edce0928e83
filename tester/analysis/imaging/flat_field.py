"""The camera's flat field, from the glow of a uniform cell."""

import numpy as np
from numpy.typing import NDArray

from tester.model.capture import Floats, Map
from tester.model.errors import require

GRID = 32
_ROUNDS = 4
_LEAST_TILES = 100
_MOST_SCATTER = 0.08
_MOST_FALL = 3.0


def fit_flat_field(glow: Map) -> Map:
    """The relative response, mean 1, on a coarse grid. `glow` has its background taken off, and NaN off the cell.

    The model is a lens's fall-off about the frame's centre. Any other pattern may be the reference cell's own, and
    must not be printed onto every other cell.
    """
    tiles = _tile_medians(glow).ravel()
    basis = _basis(*glow.shape)
    usable = tiles > 0
    log_glow = np.log(np.where(usable, tiles, 1.0))
    kept = usable
    for _ in range(_ROUNDS):
        require(kept.sum() >= _LEAST_TILES, "too little of the frame shows the reference cell")
        fitted = basis @ np.linalg.lstsq(basis[kept], log_glow[kept])[0]
        scatter = 1.4826 * float(np.median(np.abs(log_glow - fitted)[usable]))
        kept = usable & (np.abs(log_glow - fitted) <= 2.5 * scatter + 1e-6)
    require(scatter <= _MOST_SCATTER, f"the reference cell's glow is uneven by {100 * scatter:.0f} %")
    # Beyond the cell the fit has no support, so it may fall only a little further.
    response = np.exp(np.clip(fitted, fitted[kept].min() - 0.1, fitted[kept].max()))
    fall = response.max() / response.min()
    require(fall <= _MOST_FALL, f"the frame's darkest part has 1/{fall:.1f} of the light of its brightest")
    return (response / response.mean()).reshape(GRID, GRID).astype(np.float32)


def _tile_medians(glow: Map) -> Floats:
    """NaN for a tile that is mostly off the cell or on metal."""
    tiles = np.full((GRID, GRID), np.nan)
    for row, band in enumerate(np.array_split(glow, GRID)):
        for column, tile in enumerate(np.array_split(band, GRID, axis=1)):
            shown = tile[np.isfinite(tile)]
            if 2 * shown.size > tile.size:
                tiles[row, column] = np.median(shown)
    return tiles


def _basis(rows: int, columns: int) -> NDArray[np.float64]:
    centres = (np.arange(GRID) + 0.5) / GRID * 2 - 1
    radius_squared = np.add.outer((centres * rows) ** 2, (centres * columns) ** 2) / (rows**2 + columns**2)
    return np.vander(radius_squared.ravel(), 2)  # a term in r⁴ would fit the cell as much as the lens
