"""Every series-resistance method, for tables that set them side by side. docs/methods.md describes them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RsMethod:
    value: str  # its key in a result
    label: str
    paper: str
    biased: bool  # on a real cell it reads something other than Rs at the power point, however good the data
    note: str


def _method(stem: str, label: str, paper: str, note: str, *, biased: bool = True) -> RsMethod:
    return RsMethod(f"rs_{stem}_ohm_cm2", label, paper, biased, note)


_FONG = "Fong 2011"
_METTE = "Mette 2007"
_COTFAS = "Cotfas 2008"

RS_METHODS = (
    _method("mlm", "Multi-light (MLM)", _FONG, "the reference; differential Rs", biased=False),
    _method("dlm", "Double light (DLM)", f"{_COTFAS}, 4", "MLM on two curves", biased=False),
    _method("intensities", "Three intensities", _METTE, "just above the power point", biased=False),
    _method("light_dark", "Light against dark", _METTE, "needs equal temperatures", biased=False),
    _method("suns_voc", "Suns-Voc", _METTE, "needs a true irradiance scale", biased=False),
    _method("shaded", "Shaded", _METTE, "best shaded to Jsc - Jm", biased=False),
    _method("expected", "Expected from FF", _METTE, "from pFF, so not independent", biased=False),
    _method("grid", "Grid budget", _METTE, "calculated, not measured", biased=False),
    _method("dark", "Dark, at Jsc", _METTE, "low: dark current stays near the metal"),
    _method("dark_half", "Dark, at half Jsc", _FONG, "low: dark current stays near the metal"),
    _method("dark_fit", "Dark two-diode fit", _METTE, "low: dark current stays near the metal"),
    _method("light_fit", "Light two-diode fit", _FONG, "low where Rs is distributed"),
    _method("integral", "Area, m = 1", _METTE, "takes J02 and shunt for Rs"),
    _method("static", "Static, dark", f"{_COTFAS}, 1", "low: its line already holds some Rs"),
    _method("dynamic", "Dynamic, dark", f"{_COTFAS}, 2", "low: dark current stays near the metal"),
    _method("voc_slope", "Slope at Voc", f"{_COTFAS}, 3", "Rs at open circuit, where it is lowest"),
    _method("power_point", "Power point", f"{_COTFAS}, 5", "low with any shunt or J02"),
    _method("flash_lamp", "Flash lamp", f"{_COTFAS}, 6", "Rs under very intense light"),
    _method("area", "Area", f"{_COTFAS}, 7", "takes J02 and shunt for Rs"),
    _method("jl_jsc", "JL - Jsc", f"{_COTFAS}, 8", "Rs under concentrated light"),
    _method("simple_power_point", "Simplified power point", f"{_COTFAS}, 9", "far too high at one sun"),
    _method("quadrants", "Quadrants III and IV", f"{_COTFAS}, 10", "takes J02 for Rs"),
    _method("two_diode", "Two-diode slope", f"{_COTFAS}, 11", "assumes m = 1.5: low on good cells"),
    _method("two_points", "Two points", f"{_COTFAS}, 12", "takes J02 and shunt for Rs"),
    _method("jia", "Jia and Anderson", f"{_COTFAS}, 13", "far too high unless m = 1"),
    _method("general_area", "Generalised area", f"{_COTFAS}, 14", "one diode; sensitive to noise"),
    _method("no_j0_fit", "Fit without J0", f"{_COTFAS}, 15", "low with any shunt or J02"),
    _method("five_points", "Five points", f"{_COTFAS}, 16", "low with J02 or distributed Rs"),
    _method("ideal_curve", "Ideal curve", f"{_COTFAS}, new", "takes J02 and shunt for Rs"),
)
