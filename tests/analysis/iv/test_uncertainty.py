"""Over 200 noisy repeats, twice the stated uncertainty covers the noise-free value in 90 to 99 % of them."""

from dataclasses import replace

import numpy as np
import pytest

from tester import analyze
from tester.analysis.iv.methods import light_curve
from tester.analysis.iv.methods.readings import Readings
from tester.analysis.iv.records import LightCurves
from tester.model.iv_settings import TemperatureCorrection
from tester.model.recipe import Recipe
from tests.analysis.iv.sweeps import TwoDiode, flash_capture, list_v, noisy, simulated

CELL = TwoDiode()
NAMES = ("isc_a", "voc_v", "imp_a", "vmp_v", "pmp_w", "ff_pct", "efficiency_pct", "rs_mlm_ohm_cm2", "pff_pct")


def rs_at(result, j_ma_cm2):
    curve = result.curves["rs_j"]
    nearest = np.argmin(abs(curve["j_ma_cm2"] - j_ma_cm2))
    return curve["rs_ohm_cm2"][nearest], curve["u_rs_ohm_cm2"][nearest]


@pytest.mark.parametrize("noise_k", [0.0, 0.05])
@pytest.mark.parametrize("kind", ["steady", "flash"])
def test_coverage(kind, noise_k):
    clean = CELL.capture() if kind == "steady" else flash_capture(simulated("topcon"), list_v("topcon"))
    random, recipe = np.random.default_rng(1), Recipe(temperature=TemperatureCorrection(uncertainty_k=noise_k))
    expected = analyze(clean)

    def repeat():
        sweeps = [
            replace(noisy(s, random, noise_a=3e-3), temperature_c=random.normal(25, noise_k)) for s in clean.sweeps
        ]
        return analyze(replace(clean, sweeps=tuple(sweeps)), recipe)

    results = [repeat() for _ in range(200)]
    covered = {
        name: np.mean([abs(r.values[name] - expected.values[name]) < 2 * r.uncertainty[name] for r in results])
        for name in NAMES
    }
    for j_ma_cm2 in (20, 33):
        rs, u_rs = np.transpose([rs_at(result, j_ma_cm2) for result in results])
        covered[f"Rs({j_ma_cm2})"] = np.mean(abs(rs - rs_at(expected, j_ma_cm2)[0]) < 2 * u_rs)
    assert {name: share for name, share in covered.items() if not 0.9 <= share <= 0.99} == {}


def test_the_repeats_of_the_classical_methods_do_not_err_alike_on_every_cell():
    def added_noise_v(cell):
        main = light_curve(cell.light().voltage_v, cell.light().current_a)
        main = replace(main, parameters=main.parameters._replace(noise_v=1e-4))
        repeat = Readings(LightCurves(main, (main,)), None, None, None, cell.area_cm2).repeats[0]
        return repeat.main.voltage_v - main.voltage_v

    first, second = added_noise_v(CELL), added_noise_v(replace(CELL, rs_ohm_cm2=0.61))
    assert np.array_equal(first, added_noise_v(CELL))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.3
