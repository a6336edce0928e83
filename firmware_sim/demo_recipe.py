"""The recipe that the simulated station starts with."""

from dataclasses import asdict, dataclass
from importlib import resources
from string import Template

_HALF_SUN_DROP_V = 0.018  # Vt·ln 2


@dataclass(frozen=True)
class _Product:
    title: str
    area_cm2: float
    knee_v: float
    end_v: float
    sweep_ms: int
    charge_ms: int
    most_rs_ohm_cm2: float
    least_efficiency_pct: float
    top_efficiency_pct: float


_PRODUCTS = {
    "perc": _Product("PERC", 330.1, 0.48, 0.710, 27, 3, 1.0, 21.0, 24.0),
    "topcon": _Product("TOPCon", 330.1, 0.53, 0.744, 25, 7, 0.8, 23.5, 26.5),
    "hjt": _Product("HJT", 274.0, 0.55, 0.765, 24, 9, 1.0, 23.5, 26.5),
}


def demo_recipe(preset: str, name: str = "demo") -> str:
    """The TOML text for a preset: perc, topcon or hjt."""
    product = _PRODUCTS[preset]
    template = resources.files(__package__).joinpath("demo_recipe.toml").read_text(encoding="utf-8")
    return Template(template).substitute(
        asdict(product),
        name=name,
        points=10 * product.sweep_ms,
        half_sun_knee_v=round(product.knee_v - _HALF_SUN_DROP_V, 3),
        half_sun_end_v=round(product.end_v - _HALF_SUN_DROP_V, 3),
    )
