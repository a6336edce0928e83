"""The I-V analysis beside pvlib and beside vectorised NumPy, and its cost as sweeps grow."""

import numpy as np
import pytest
from pvlib.ivtools.utils import astm_e1036

from tester.analysis.iv.mlm import correct_for_rs, multi_light
from tester.analysis.iv.parameters import curve_parameters
from tester.analysis.iv.records import LightCurve
from tester.analysis.iv.stages import STAGES
from tester.analysis.stage import Work
from tester.model.capture import Capture
from tester.model.recipe import Recipe
from tests.analysis.iv.sweeps import TwoDiode, flash_capture, list_v, noisy, simulated

CELL = TwoDiode()


@pytest.mark.parametrize("points", [200, 1000])
def test_key_points_beside_pvlib(compare, figure, points):
    random, truth = np.random.default_rng(0), CELL.truth()
    clean = CELL.light(voltage_v=np.linspace(-0.02, 0.69, points))
    curves = [(sweep.voltage_v, sweep.current_a) for sweep in (noisy(clean, random) for _ in range(50))]
    label = f"Isc, Voc and Pmp of {points} points, beside pvlib's astm_e1036"
    speed_up = compare(label, lambda: curve_parameters(*curves[0]), lambda: astm_e1036(*curves[0]))
    ours, theirs = [curve_parameters(*curve) for curve in curves], [astm_e1036(*curve) for curve in curves]
    for name in ("isc_a", "voc_v", "pmp_w"):
        our_error = np.sqrt(np.mean([(getattr(found, name) / truth[name] - 1) ** 2 for found in ours]))
        their_error = np.sqrt(np.mean([(found[name[:3]] / truth[name] - 1) ** 2 for found in theirs]))
        figure(f"  RMS error of {name}: {1e6 * our_error:.0f} ppm beside {1e6 * their_error:.0f} ppm")
        assert our_error < their_error
    assert speed_up >= 50


def numpy_local_fits(voltage_v, current_a, isc_a, deficits_a):
    """V = a + b·ln D + c·D around every deficit at once, from running sums."""
    first = np.flatnonzero(current_a >= isc_a).max(initial=-1) + 1
    v, d = voltage_v[first:] - voltage_v[-1], isc_a - current_a[first:]
    x, x0 = np.log(d), np.log(deficits_a)
    rank = np.minimum.accumulate(x[::-1])[::-1]
    terms = np.stack([np.ones_like(x), x, d, v], axis=1)
    sums = np.zeros((len(x) + 1, 4, 4))
    np.cumsum(terms[:, :, None] * terms[:, None, :], axis=0, out=sums[1:])
    windows = sums[rank.searchsorted(x0 + 0.5)] - sums[rank.searchsorted(x0 - 0.5)]
    inverse = np.linalg.inv(windows[:, :3, :3])
    fit = np.einsum("nij,nj->ni", inverse, windows[:, :3, 3])
    scatter = (windows[:, 3, 3] - np.einsum("ni,ni->n", fit, windows[:, :3, 3])) / (windows[:, 0, 0] - 3)
    at = np.stack([np.ones_like(x0), x0, deficits_a], axis=1)
    spread = np.einsum("nij,nj->ni", inverse, at)
    return (
        voltage_v[-1] + np.einsum("ni,ni->n", fit, at),
        scatter * np.einsum("ni,ni->n", spread, at),
        fit[:, 1] / deficits_a + fit[:, 2],
        scatter,
        fit[:, 2],
        spread[:, 2] / inverse[:, 2, 2],
        1 / inverse[:, 2, 2],
    )


def numpy_mlm(curves, main):
    """Rs(I) with its uncertainty, and the corrected curve with its pseudo power, by the kernels' method."""
    fields = ("isc_a", "u_isc_a", "slope_isc_s", "u_slope_isc_s", "pivot_v")
    isc, u_isc, shunt, u_shunt, pivot = np.array([[getattr(c.parameters, name) for name in fields] for c in curves]).T
    isc, u_isc_squared = (
        isc + (np.average(shunt, weights=u_shunt**-2) - shunt) * pivot,
        u_isc**2 - (pivot * u_shunt) ** 2,
    )
    curve = curves[main]
    isc_a = curve.parameters.isc_a
    deficits = np.append(isc_a * np.linspace(1, 0.015**0.5, 40) ** 2, isc_a - curve.parameters.imp_a)
    fits = [numpy_local_fits(c.voltage_v, c.current_a, level, deficits) for c, level in zip(curves, isc, strict=True)]
    v, variance, slope, scatter, c, lever, weight = np.swapaxes(fits, 0, 1)
    common = (c * weight).sum(axis=0) / weight.sum(axis=0)
    shared = ((c - common) ** 2 * weight < 12 * scatter).all(axis=0)
    v, variance = v + shared * (common - c) * lever, variance - shared * scatter * lever**2 / weight
    arm = (isc - isc.mean()) / np.sum((isc - isc.mean()) ** 2)
    rs = -arm @ v
    u_rs = np.sqrt(arm**2 @ (variance + (slope - rs) ** 2 * u_isc_squared[:, None]))

    readable = np.flatnonzero(u_rs[:-1] <= max(0.1 * rs[-1], 1.5 * u_rs[-1]))
    current_a = curve.current_a
    junction_v = curve.voltage_v + current_a * np.interp(current_a, isc_a - deficits[readable], rs[readable])
    order = np.argsort(junction_v, kind="stable")
    junction_v, current_a = junction_v[order], current_a[order]
    best = np.argmax(junction_v * current_a)
    knee = abs(junction_v - junction_v[best]) < 0.04
    quintic = np.polyfit(junction_v[knee] - junction_v[best], junction_v[knee] * current_a[knee], 5)
    return rs[-1], u_rs[-1], junction_v, np.polyval(quintic, np.linspace(-0.005, 0.005, 41)).max()


def test_mlm_and_correction_beside_numpy(compare):
    random, voltage_v = np.random.default_rng(0), np.linspace(-0.02, 0.69, 1000)
    sweeps = [noisy(CELL.light(suns, voltage_v), random) for suns in np.linspace(0.85, 1.15, 7)]
    curves = [LightCurve(s.voltage_v, s.current_a, curve_parameters(s.voltage_v, s.current_a)) for s in sweeps]

    def ours():
        rs = multi_light(curves, main=3)
        return rs, correct_for_rs(curves[3], rs)

    (rs, corrected), (rs_ohm, u_rs_ohm, junction_v, pseudo_w) = ours(), numpy_mlm(curves, 3)
    assert (rs.rs_mpp_ohm, rs.u_rs_mpp_ohm) == pytest.approx((rs_ohm, u_rs_ohm), rel=2e-3)
    assert corrected.voltage_v == pytest.approx(junction_v, abs=3e-4)
    assert corrected.parameters.pmp_w == pytest.approx(pseudo_w, rel=2e-4)
    label = "MLM and Rs correction of 7 curves of 1,000 points, beside vectorised NumPy"
    assert compare(label, ours, lambda: numpy_mlm(curves, 3)) >= 10


def default_stages(points):
    random, voltage_v = np.random.default_rng(0), list_v("topcon", points // 2)
    clean = flash_capture(simulated("topcon"), voltage_v, step_s=0.05 / points)
    capture, recipe = Capture("cell", clean.area_cm2, tuple(noisy(sweep, random) for sweep in clean.sweeps)), Recipe()

    def run():
        work = Work(capture, recipe)
        for stage in STAGES:
            stage.run(work)
        assert "rs_mlm_ohm_cm2" in work.findings.values and not work.findings.faults

    return run


@pytest.mark.parametrize("points", [500, 2000])
def test_cost_grows_no_faster_than_the_points(compare, points):
    label = f"default I-V stages, three flash sweeps of {points:,} points beside three of 20,000"
    assert compare(label, default_stages(points), default_stages(20_000)) <= 1.1 * 20_000 / points
