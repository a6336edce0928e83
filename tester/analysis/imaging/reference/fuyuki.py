"""Rs and j0 from two EL frames, with Fuyuki's rule that j0 is inversely proportional to the glow at a given voltage.

A pixel at junction voltage U glows as C·exp(U/Vt) and takes the current j0·exp(U/Vt). So its drop V - U grows in
proportion to its glow, and the ratio of two frames gives that drop with no further assumption; the low frame need not
be free of it. That fixes C and Rs·j0. Fuyuki's j0 = f/C parts the product, and leaves one factor f for the cell.
"""

import math

import numpy as np

from tester.analysis.imaging.cdcr import Maps
from tester.analysis.imaging.reference.luminescence import Luminescence
from tester.kernels import luminescence as kernels
from tester.model.capture import Map
from tester.model.errors import require

_TILES = 128  # along the frame; the factor comes from tiles, in which shot noise leaves no bias
_HIGHEST_RS_RATIO = 40.0  # to the median; what lies beyond is cut off rather than resistive


def fuyuki_maps(low: Luminescence, high: Luminescence, rs_ohm_cm2: float | None = None) -> Maps:
    """Rs in Ω·cm² and j0 in A/cm² at 25 °C.

    They are scaled so that the mean Rs is `rs_ohm_cm2` (Haunschild et al., as Glatthaar et al. describe it).
    Without it, they are scaled so that the diodes together take the high frame's current.
    """
    factor = max(1, max(low.rate.shape) // _TILES)
    low_tiles, high_tiles = (kernels.tile_means(frame.rate, factor) for frame in (low, high))
    return solve(low, high, fuyuki_factor(low, high, low_tiles, high_tiles, rs_ohm_cm2), low.rate, high.rate)


def fuyuki_factor(
    low: Luminescence, high: Luminescence, low_tiles: Map, high_tiles: Map, rs_ohm_cm2: float | None
) -> float:
    """The factor for `solve`, from the tile means of both frames."""
    require(high.excitation > low.excitation, "the high frame must be at a higher voltage than the low one")
    rs, j0 = solve(low, high, 1.0, low_tiles, high_tiles)
    known = np.isfinite(rs) & np.isfinite(j0)
    require(known.any(), "no part of the cell is brighter at the high bias than at the low one")
    if rs_ohm_cm2 is None:
        require(high.current_a_cm2 < 0, "scaling needs the cell's Rs, or the high frame's current, which is negative")
        diode = (j0[known].astype(np.float64) * math.exp(low.excitation)) ** 2 * high_tiles[known]
        return -high.current_a_cm2 / float(diode.mean())
    require(0 < rs_ohm_cm2 < math.inf, f"rs_ohm_cm2 must be positive, not {rs_ohm_cm2}")
    mean = float(np.minimum(rs[known], _HIGHEST_RS_RATIO * np.median(rs[known])).mean())
    require(mean > 0, "the frames show no voltage drop to scale")
    return mean / rs_ohm_cm2


def solve(low: Luminescence, high: Luminescence, factor: float, low_rate: Map, high_rate: Map) -> Maps:
    """The maps of any two planes, pixels or tiles, at the operating points of `low` and `high`."""
    return Maps(
        *kernels.fuyuki(
            low_rate,
            high_rate,
            log_step=high.excitation - low.excitation,
            thermal_ratio=low.thermal_v / high.thermal_v,
            rs_gain=low.thermal_v / factor,
            j0_gain=factor * math.exp(-low.excitation),
        )
    )
