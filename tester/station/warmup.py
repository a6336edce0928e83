"""Paying for imports, thread pools and first calls before the first cell does."""

import logging

import numpy as np

from tester.model.capture import Capture, Image, Sweep
from tester.model.physics import thermal_voltage_v
from tester.model.recipe import Recipe
from tester.station.evaluate import evaluate
from tester.store.preview import pack_preview

log = logging.getLogger(__name__)

_AREA_CM2 = 250.0
_ISC_A = 10.0
_I0_A = 3e-11
_RS_OHM = 0.002
_FRAME_PX = 256


def warm_up(recipe: Recipe) -> None:
    """Run the recipe's analysis on a textbook cell, and throw the result away."""
    sweeps = (_sweep(1.0), _sweep(0.9), _sweep(0.5), _sweep(0.0))
    images = (_image(0.2, 0.0), _image(0.2, 1.0), _image(1.2, 0.0), _image(1.2, 0.7), _image(1.2, 1.0))
    capture = Capture("warm-up", _AREA_CM2, sweeps, images)
    try:
        pack_preview(capture, evaluate(capture, recipe).maps)
    except Exception:
        log.warning("the analysis failed on the warm-up cell", exc_info=True)


def _sweep(suns: float) -> Sweep:
    junction_v = np.linspace(0.0, 0.69, 200)
    current_a = suns * _ISC_A - _I0_A * np.expm1(junction_v / thermal_voltage_v()) - junction_v / 100
    return Sweep("light" if suns else "dark", junction_v - current_a * _RS_OHM, current_a, 1000 * suns or None, 25.0)


def _image(suns: float, drawn_share: float) -> Image:
    current_a = drawn_share * suns * _ISC_A
    diode_a = suns * _ISC_A - current_a
    voltage_v = thermal_voltage_v() * np.log(diode_a / _I0_A) - current_a * _RS_OHM if diode_a else 0.0
    counts = np.full((_FRAME_PX, _FRAME_PX), 100.0)
    counts[8:-8, 8:-8] += 3000 * diode_a
    pixels = np.random.default_rng(round(diode_a)).poisson(counts).astype(np.uint16)
    if not diode_a:
        return Image("short_circuit", pixels, 1000 * suns, voltage_v, current_a, 0.01, 25.0)
    return Image("biased" if current_a else "open_circuit", pixels, 1000 * suns, voltage_v, current_a, 0.01, 25.0)
