import numpy as np
import pytest

from tester.station.quality.gauge import gauge_study

SHAPE = (10, 3, 3)


def table_with(part, appraiser, interaction, equipment):
    """Readings of 10 parts, 3 appraisers and 3 trials with exactly these sums of squares."""
    noise = np.random.default_rng(1).normal(size=SHAPE)
    cells = noise.mean(axis=2, keepdims=True) - noise.mean()
    by_part, by_appraiser = cells.mean(axis=1, keepdims=True), cells.mean(axis=0, keepdims=True)
    effects = (by_part, by_appraiser, cells - by_part - by_appraiser, noise - noise.mean() - cells)
    effects = [np.broadcast_to(effect, SHAPE) for effect in effects]
    sums = (part, appraiser, interaction, equipment)
    return 7 + sum(effect * np.sqrt(total / np.sum(effect**2)) for effect, total in zip(effects, sums, strict=True))


def test_the_worked_example_of_the_aiag_manual():
    """Measurement Systems Analysis, 4th edition: its sums of squares give its EV, AV, GRR, PV, %GRR and ndc."""
    study = gauge_study(table_with(part=88.3619, appraiser=3.1673, interaction=0.3590, equipment=2.7589))
    found = (study.repeatability, study.reproducibility, study.gauge, study.parts)
    assert found == pytest.approx((0.199933, 0.226838, 0.302373, 1.042327), abs=5e-6)
    assert (round(study.grr_pct, 1), study.distinct_categories) == (27.9, 4)
    assert study.interaction_p == pytest.approx(0.974, abs=1e-3)


def test_known_variances_come_back_when_the_interaction_counts():
    random = np.random.default_rng(2)
    sigmas = {(400, 1, 1): 5.0, (1, 200, 1): 0.3, (400, 200, 1): 0.4, (400, 200, 2): 0.2}
    study = gauge_study(sum(random.normal(0, sigma, shape) for shape, sigma in sigmas.items()))
    assert (study.repeatability, study.reproducibility, study.parts) == pytest.approx((0.2, 0.5, 5.0), rel=0.08)


def test_a_gauge_that_never_varies():
    study = gauge_study(np.broadcast_to(np.arange(10.0)[:, None, None], SHAPE))
    assert (study.grr_pct, study.distinct_categories) == (0, None)
