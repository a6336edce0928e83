"""What the EL-only recipe measures on a simulated cell."""

import numpy as np

from tester.model.capture import Capture, Image, Sweep

BACKGROUND, LOW, HIGH = range(3)
# Forward current over Isc, and seconds.
FRAMES = ((0.0, 0.02), (0.1, 0.06), (1.0, 0.02))


def light_sweeps(cell):
    voltage_v = np.concatenate([np.linspace(-0.02, 0.45, 40, endpoint=False), np.linspace(0.45, 0.77, 200)])
    return tuple(
        Sweep("light", voltage_v, cell.steady(voltage_v, irradiance).current_a, irradiance, cell.temperature_c)
        for irradiance in (1000, 900, 500)
    )


def el_image(cell, camera, isc_share, exposure_s, **options):
    current_a = -isc_share * 0.04 * cell.parameters.area_cm2
    voltage_v = float(cell.steady(current_a, 0, "current").voltage_v[0]) if isc_share else 0.0
    pixels = camera.frame(cell, voltage_v, 0, exposure_s, **options)
    kind = "biased" if isc_share else "short_circuit"
    return Image(kind, pixels, 0, voltage_v, current_a, exposure_s, cell.temperature_c, camera.full_scale)


def electroluminescence(cell, camera, sweeps=True):
    images = tuple(el_image(cell, camera, *frame) for frame in FRAMES)
    return Capture("simulated", cell.parameters.area_cm2, light_sweeps(cell) if sweeps else (), images)


def lone(pixels):
    return Capture("lone", images=(Image("biased", np.ascontiguousarray(pixels)),))
