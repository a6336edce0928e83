"""The luminescence methods as functions on arrays. docs/luminescence-methods.md describes them."""

from tester.analysis.imaging.lateral import lateral_balance, lateral_classes, lateral_current
from tester.analysis.imaging.lateral_maps import lateral_corrected_rs, lateral_maps
from tester.analysis.imaging.reference.fuyuki import fuyuki_maps
from tester.analysis.imaging.reference.laplacian import laplacian_j0
from tester.analysis.imaging.reference.luminescence import Luminescence, local_voltage
from tester.analysis.imaging.reference.series_resistance import difference_rs, kampwerth_rs, trupke_rs

__all__ = [
    "Luminescence",
    "difference_rs",
    "fuyuki_maps",
    "kampwerth_rs",
    "laplacian_j0",
    "lateral_balance",
    "lateral_classes",
    "lateral_corrected_rs",
    "lateral_current",
    "lateral_maps",
    "local_voltage",
    "trupke_rs",
]
