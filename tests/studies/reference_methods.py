"""The reference maps and the lateral correction beside C-DCR and the truth, on a simulated PERC cell.

python -m tests.studies.reference_methods
"""

from dataclasses import replace

import numpy as np

import tester
from firmware_sim.cell import PRESETS, BrokenFinger, Camera, Cell, RecombinationSpot
from tester.model.capture import Image
from tests.analysis.imaging.el.simulated import electroluminescence
from tests.analysis.imaging.simulated import photograph

SERIES = (0.0, 0.7, 0.8, 0.85, 0.9)  # shares of Isc drawn at 1.2 suns


def flawed_cell():
    return Cell(PRESETS["perc"], defects=[BrokenFinger(0.9, 2, 1.5, 3), RecombinationSpot(-4, -4, 3, 6)])


def with_series(capture, cell, camera):
    """Adds an open-circuit frame and Kampwerth's series, at the light and exposure of the capture's last frame."""
    like, images = capture.images[-1], list(capture.images)
    for share in SERIES:
        voltage_v = float(cell.steady(share * like.current_a, like.irradiance_w_m2, "current").voltage_v[0])
        pixels = camera.frame(cell, voltage_v, like.irradiance_w_m2, like.exposure_s)
        kind = "biased" if share else "open_circuit"
        images.append(Image(kind, pixels, like.irradiance_w_m2, voltage_v, share * like.current_a, like.exposure_s, 25))
    return replace(capture, images=tuple(images))


def disagreement(one, other):
    return float(np.nanmedian(np.abs(one / other - 1)))


def finger_trace(j01, box):
    """A map's contrast between a broken finger's box and the rows above and below it."""
    top, left, bottom, right = box
    height, columns = bottom - top + 1, j01[:, left : right + 1]
    around = np.concatenate([columns[top - 3 * height : top - height], columns[bottom + height : bottom + 3 * height]])
    return float(np.nanmean(columns[top : bottom + 1]) / np.nanmean(around) - 1)


def spot_contrast(pixels, box):
    top, left, bottom, right = box
    inset = (bottom - top) // 3
    return float(np.nanmean(pixels[top + inset : bottom - inset, left + inset : right - inset]) / np.nanmedian(pixels))


def main():
    cell, camera = flawed_cell(), Camera()
    finger, spot = (defect["box"] for defect in cell.truth(camera).defects)
    true_rs, true_j01 = camera.true_maps(cell)
    five = photograph(cell, camera)
    for label, capture in (("five frames", five), ("with the series", with_series(five, cell, camera))):
        result = tester.analyze(capture, all_stages=True)
        maps = result.maps
        print(label)
        for name in ("rs", "rs_trupke", "rs_kampwerth", "rs_difference", "rs_corrected"):
            print(
                f"  {name}: {disagreement(maps[name], maps['rs']):.1%} from C-DCR, "
                f"{disagreement(maps[name], true_rs):.1%} from the truth, spot {spot_contrast(maps[name], spot):.2f}"
            )
        for name, j01 in (("true", true_j01), ("j01", maps["j01"]), ("j01_corrected", maps["j01_corrected"])):
            print(f"  {name}: finger {finger_trace(j01, finger):+.1%}, spot {spot_contrast(j01, spot):.2f}")
    true_share = np.nanmean(np.maximum(true_j01 / np.nanmean(true_j01) - 1, 0))
    print(f"lateral share: {result.values['lateral_share_pct']:.1f} %; eq. 4 on the true j01: {100 * true_share:.1f} %")
    maps = tester.analyze(electroluminescence(cell, camera)).maps
    print(
        f"EL: rs {disagreement(maps['rs'], true_rs):.1%} from the truth, spot {spot_contrast(maps['rs'], spot):.2f}; "
        f"j0 {disagreement(maps['j0'], true_j01):.1%}, spot {spot_contrast(maps['j0'], spot):.2f}"
    )


if __name__ == "__main__":
    main()
