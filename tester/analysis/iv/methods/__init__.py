"""Every I-V method as a function on arrays. docs/methods.md describes them.

Volts, amperes and ohms, with generated current positive. Current densities in A/cm² give Ω·cm² instead.
Curves must be steady and at one temperature.
"""

from tester.analysis.iv.dark import reverse_current_a, shunt_conductance_s
from tester.analysis.iv.ff_loss import fill_factor_loss
from tester.analysis.iv.methods.along_curve import dark_rs_curve, local_ideality, suns_voc_rs_curve
from tester.analysis.iv.methods.comparison import compare_methods
from tester.analysis.iv.methods.curves import dark_curve, light_curve, suns_voc_curve
from tester.analysis.iv.methods.dark import rs_dynamic_ohm, rs_static_ohm
from tester.analysis.iv.methods.diode_fit import fit_dark_curve, fit_light_curve
from tester.analysis.iv.methods.fill_factor import ff_slope_pct_per_ohm, fit_ff_line, rs_expected_ohm
from tester.analysis.iv.methods.grid_budget import rs_budget
from tester.analysis.iv.methods.levels import (
    fit_rs_cubic,
    general_area,
    rs_double_light_ohm,
    rs_flash_lamp_ohm,
    rs_intensities_ohm,
    rs_jl_jsc_ohm,
)
from tester.analysis.iv.methods.one_curve import (
    fit_without_j0,
    five_points,
    ideal_curve,
    jia_anderson,
    rs_area_ohm,
    rs_power_point_ohm,
    rs_quadrants_ohm,
    rs_simple_power_point_ohm,
    rs_two_diode_ohm,
    rs_two_points_ohm,
    rs_voc_slope_ohm,
)
from tester.analysis.iv.methods.one_diode import Diode, diode_from_voc
from tester.analysis.iv.methods.two_diodes import TwoDiodes
from tester.analysis.iv.mlm import correct_for_rs, multi_light
from tester.analysis.iv.parameters import curve_parameters, ideal_ff_pct, voltage_at
from tester.analysis.iv.resistances import dark_rs_ohm, light_dark_rs_ohm, shaded_rs_ohm, suns_voc_rs_ohm
from tester.analysis.iv.steady import steady_curve
from tester.analysis.iv.temperature import correct_temperature
from tester.model.grid import Grid
from tester.model.iv_settings import TemperatureCorrection

__all__ = [
    "Diode",
    "Grid",
    "TemperatureCorrection",
    "TwoDiodes",
    "compare_methods",
    "correct_for_rs",
    "correct_temperature",
    "curve_parameters",
    "dark_curve",
    "dark_rs_curve",
    "dark_rs_ohm",
    "diode_from_voc",
    "ff_slope_pct_per_ohm",
    "fill_factor_loss",
    "fit_dark_curve",
    "fit_ff_line",
    "fit_light_curve",
    "fit_rs_cubic",
    "fit_without_j0",
    "five_points",
    "general_area",
    "ideal_curve",
    "ideal_ff_pct",
    "jia_anderson",
    "light_curve",
    "light_dark_rs_ohm",
    "local_ideality",
    "multi_light",
    "reverse_current_a",
    "rs_area_ohm",
    "rs_budget",
    "rs_double_light_ohm",
    "rs_dynamic_ohm",
    "rs_expected_ohm",
    "rs_flash_lamp_ohm",
    "rs_intensities_ohm",
    "rs_jl_jsc_ohm",
    "rs_power_point_ohm",
    "rs_quadrants_ohm",
    "rs_simple_power_point_ohm",
    "rs_static_ohm",
    "rs_two_diode_ohm",
    "rs_two_points_ohm",
    "rs_voc_slope_ohm",
    "shaded_rs_ohm",
    "shunt_conductance_s",
    "steady_curve",
    "suns_voc_curve",
    "suns_voc_rs_curve",
    "suns_voc_rs_ohm",
    "voltage_at",
]
