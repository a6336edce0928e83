"""The five frames of a simulated cell, whose pixels are coupled through the emitter and the grid."""

from tester.model.capture import Capture, Image

# Kind, W/m², share of the short-circuit current drawn, seconds.
FRAMES = (
    ("open_circuit", 200, 0.0, 0.03),
    ("short_circuit", 200, 1.0, 0.03),
    ("biased", 1200, 0.25, 0.02),
    ("biased", 1200, 0.75, 0.02),
    ("short_circuit", 1200, 1.0, 0.02),
)


def photograph(cell, camera):
    images = []
    for kind, irradiance, share, exposure_s in FRAMES:
        isc_a = float(cell.steady(0.0, irradiance).current_a[0])
        voltage_v = 0.0 if share == 1 else float(cell.steady(share * isc_a, irradiance, "current").voltage_v[0])
        pixels = camera.frame(cell, voltage_v, irradiance, exposure_s)
        images.append(
            Image(kind, pixels, irradiance, voltage_v, share * isc_a, exposure_s, cell.temperature_c, camera.full_scale)
        )
    return Capture("simulated", cell.parameters.area_cm2, images=tuple(images))
