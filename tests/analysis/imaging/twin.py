"""C-DCR as Glatthaar et al. 2010 write it, in plain NumPy: the oracle of the compiled pass."""

import numpy as np

from tests.analysis.imaging.diodes import ni2_ratio, thermal_v


def cdcr_twin(capture):
    """Rs and j0 from five frames in the order of `Diodes.capture`, with nothing masked."""
    calibration, dim_background, light, heavy, background = capture.images

    def rate(image, unlit):
        return image.pixels.astype(np.float64) / image.exposure_s - unlit.pixels.astype(np.float64) / unlit.exposure_s

    def equation(image):
        vt, growth = thermal_v(image.temperature_c), ni2_ratio(image.temperature_c)
        e = rate(image, background) / (constant * growth)
        return e * growth, image.voltage_v - vt * np.log(e)

    excitation = np.exp(calibration.voltage_v / thermal_v(calibration.temperature_c))
    constant = rate(calibration, dim_background) / (excitation * ni2_ratio(calibration.temperature_c))
    with np.errstate(all="ignore"):
        (e1, u1), (e2, u2) = equation(light), equation(heavy)
        a = (u1 - u2) / (e1 - e2)
        rs = (a * e1 - u1) / (background.current_a / capture.area_cm2)
        return rs, a / rs
