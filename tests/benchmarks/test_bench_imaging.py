"""C-DCR and the whole default analysis beside NumPy, Numba and a loop that only moves the same bytes."""

import math
import tracemalloc
from dataclasses import replace
from functools import cache

import numba
import numpy as np
import pytest

import tester
from tester.kernels import cpu
from tester.model.capture import Sweep
from tests.analysis.imaging.diodes import (
    AREA_CM2,
    J0_A_CM2,
    JSC_A_CM2,
    RS_OHM_CM2,
    Diodes,
    thermal_v,
    wafer,
    with_pixels,
)

SIDES = pytest.mark.parametrize("side", [1024, 2048], ids=["1Mpx", "4Mpx"])
VT = thermal_v(25)


def flash_sweep(suns):
    """Up and down in 40 ms, with a monitor cell and noise."""
    random = np.random.default_rng(int(100 * suns))
    ramp = np.linspace(-0.02, VT * math.log(suns * JSC_A_CM2 / J0_A_CM2) + 0.003, 500)
    junction_v = np.concatenate([ramp, ramp[::-1]])
    density = suns * JSC_A_CM2 - J0_A_CM2 * np.expm1(junction_v / VT)
    voltage_v = junction_v - RS_OHM_CM2 * density + random.normal(0, 3e-5, density.size)
    current_a = AREA_CM2 * density + random.normal(0, 5e-4, density.size)
    monitor = 1000 * suns * random.normal(1, 1e-4, density.size)
    return Sweep("light", voltage_v, current_a, 1000 * suns, 25.0, np.linspace(0, 0.04, density.size), monitor)


@cache
def capture_of(side):
    """A turned cell with ten busbars, shot noise, a patch of high Rs and a recombination spot."""
    if side > 1024:
        return with_pixels(capture_of(side // 2), lambda pixels: pixels.repeat(2, 0).repeat(2, 1))
    optics = wafer((side, side), rotation_deg=0.7, busbars=np.linspace(-0.45, 0.45, 10))
    cell = Diodes.textured((side, side), optics, offset=200, photons_per_count=1)
    cell.rs[300:330, 200:260] *= 3
    cell.j0[700:750, 620:670] *= 3
    cell.optics[700:750, 620:670] /= 3
    return replace(cell.capture(), sweeps=tuple(flash_sweep(suns) for suns in (1.0, 0.9, 0.5)))


def constants(capture):
    calibration, _, light, heavy, background = capture.images
    return [
        np.float32(value)
        for value in (
            calibration.exposure_s / light.exposure_s,
            VT,
            light.voltage_v - calibration.voltage_v,
            heavy.voltage_v - calibration.voltage_v,
            capture.area_cm2 / background.current_a,
            math.exp(-calibration.voltage_v / VT),
        )
    ]


def numpy_formula(capture):
    """The bare formula on whole float32 arrays, with no masks."""
    frames = [image.pixels for image in capture.images]
    gain, vt, v1, v2, per_jp, j0_scale = constants(capture)

    def run():
        calibration, dim_background, light, heavy, background = (frame.astype(np.float32) for frame in frames)
        with np.errstate(all="ignore"):
            constant = (calibration - dim_background) / gain
            e1, e2 = (light - background) / constant, (heavy - background) / constant
            u1, u2 = v1 - vt * np.log(e1), v2 - vt * np.log(e2)
            a = (u1 - u2) / (e1 - e2)
            rs = (a * e1 - u1) * per_jp
            return rs, a / rs * j0_scale

    return run


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def numba_kernel(calibration, dim_background, light, heavy, background, rs, j0, gain, vt, v1, v2, per_jp, j0_scale):
    for y in numba.prange(rs.shape[0]):
        for x in range(rs.shape[1]):
            net = np.float32(calibration[y, x]) - np.float32(dim_background[y, x])
            if net < 700 or max(calibration[y, x], light[y, x], heavy[y, x]) >= 65280:
                rs[y, x] = j0[y, x] = np.nan
                continue
            e1 = (np.float32(light[y, x]) - np.float32(background[y, x])) * gain / net
            e2 = (np.float32(heavy[y, x]) - np.float32(background[y, x])) * gain / net
            u1, u2 = v1 - vt * np.log(e1), v2 - vt * np.log(e2)
            a = (u1 - u2) / (e1 - e2)
            rs[y, x] = resistance = (a * e1 - u1) * per_jp
            j0[y, x] = a / resistance * j0_scale


@numba.njit(parallel=True)
def streaming_loop(a, b, c, d, e, first, second):
    for y in numba.prange(first.shape[0]):
        for x in range(first.shape[1]):
            first[y, x] = np.float32(np.int32(a[y, x]) + np.int32(b[y, x]))
            second[y, x] = np.float32(np.int32(c[y, x]) + np.int32(d[y, x]) + np.int32(e[y, x]))


def on_frames(kernel, capture, *arguments):
    numba.set_num_threads(min(cpu.threads(), numba.config.NUMBA_NUM_THREADS))
    frames = [image.pixels for image in capture.images]
    maps = np.empty((2, *frames[0].shape), np.float32)

    def run():
        kernel(*frames, *maps, *arguments)
        return maps

    return run


def assert_same_maps(capture, baseline):
    for ours, theirs in zip(tester.cdcr(capture), baseline(), strict=True):
        assert np.nanmedian(abs(ours / theirs - 1)) < 1e-4


@SIDES
def test_cdcr_beside_numpy(compare, side):
    capture = capture_of(side)
    baseline = numpy_formula(capture)
    assert_same_maps(capture, baseline)
    label = f"C-DCR at {side}², {cpu.target()}, {cpu.threads()} threads, beside float32 NumPy"
    assert compare(label, lambda: tester.cdcr(capture), baseline) >= 12


@pytest.mark.parametrize("target", cpu.targets()[:-1])
def test_narrower_targets_beside_numpy(compare, target):
    capture = capture_of(1024)
    with cpu.forced(target):
        label = f"C-DCR at 1024², {target}, beside float32 NumPy"
        speed_up = compare(label, lambda: tester.cdcr(capture), numpy_formula(capture))
    assert speed_up >= 2
    if target == "avx2" and speed_up < 12:
        pytest.xfail("AVX2 alone misses 12 times at 1 Mpx: see docs/performance.md")


@SIDES
def test_analyze_beside_the_numpy_formula(compare, side):
    capture = capture_of(side)
    result = tester.analyze(capture)
    assert {"pmp_w", "rs_mlm_ohm_cm2", "map_rs_mean_ohm_cm2", "lateral_share_pct"} <= result.values.keys()
    assert sorted(defect.kind for defect in result.defects) == ["high_j0", "high_rs"]
    label = f"analyze at {side}² beside NumPy's C-DCR alone"
    assert compare(label, lambda: tester.analyze(capture), numpy_formula(capture)) >= 1


@pytest.mark.parametrize("function", [tester.cdcr, tester.analyze])
def test_cost_is_linear_to_16_megapixels(compare, function):
    small, large = capture_of(2048), capture_of(4096)

    def four_small():
        for _ in range(4):
            function(small)  # dropped at once, so that both sides reuse their buffers

    label = f"{function.__name__} at 4096² beside four times 2048²"
    assert compare(label, lambda: function(large), four_small, rounds=15) >= 0.75


def test_memory_stays_within_ten_times_the_frames(figure):
    capture = with_pixels(capture_of(1024), lambda pixels: pixels[:-1])  # a size that no spare buffer fits
    tracemalloc.start()
    tester.analyze(capture)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ratio = peak / sum(image.pixels.nbytes for image in capture.images)
    figure(f"analyze allocates at most {ratio:.2f} times the frames")
    assert 0.8 < ratio <= 10


@SIDES
def test_cdcr_beside_numba(compare, side):
    capture = capture_of(side)
    baseline = on_frames(numba_kernel, capture, *constants(capture))
    assert_same_maps(capture, baseline)
    assert compare(f"C-DCR at {side}² beside Numba", lambda: tester.cdcr(capture), baseline) >= 3


def test_cdcr_beside_a_streaming_loop(compare):
    capture = capture_of(2048)
    label = "C-DCR at 2048² beside a loop that only reads and writes"
    assert compare(label, lambda: tester.cdcr(capture), on_frames(streaming_loop, capture)) >= 0.5
