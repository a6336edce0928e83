import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tester.kernels import cpu
from tester.kernels.buffers import empty_map
from tester.kernels.cdcr import TILE_FACTORS, Terms, solve, solve_and_tile, solve_tiles

TERMS = Terms(
    background_scale=(1, 1, 1),
    black=(0, 0, 0),
    dim=(30.5, 2.5, 2.5),
    dim_for_maps=100.25,
    highest=60000,
    full_scale=4095,
    gain=(5.0, 4.0),
    thermal_v=(0.0257, 0.0259),
    offset_v=(-0.03, 0.015),
    photocurrent=(0.0450713, 0.046),  # not round, or whole counts could make the two loads exactly alike
    j0_scale=1e-11,
)
LEAST_J0 = 2e-14  # a quarter of the usual: toward zero, j0 is a difference that cancels
SCALED = replace(TERMS, background_scale=(0.5, 1, 2), black=(10, 0, -20))


def frames_of(shape, seed=0, step=1):
    """Plausible counts, a tenth of them replaced by extremes."""
    random = np.random.default_rng(seed)
    frames = []
    for counts in (15000, 13000, 5000, 300, 360, 400):
        pixels = (counts * random.uniform(0.9, 1.1, (shape[0] * abs(step), shape[1] * abs(step)))).astype(np.uint16)
        odd = random.random(pixels.shape) < 0.1
        pixels[odd] = random.choice([0, 1, 400, 4095, 60000, 60001, 65535], odd.sum())
        frames.append(pixels[::step, ::step])
    return frames[:3], frames[3:]


def twin(frames, backgrounds, terms):
    """The docstring of Terms in float64: maps, nets, and which pixels are lit and clipped."""
    scale, black, dim = (np.reshape(each, (3, 1, 1)) for each in (terms.background_scale, terms.black, terms.dim))
    net = np.array(frames, float) - scale * np.array(backgrounds, float) - black
    brightest = np.max(frames, axis=0)
    clipped = (brightest > terms.highest) | (brightest == terms.full_scale)
    lit = (net > dim).all(axis=0) & ~clipped
    with np.errstate(all="ignore"):
        ratio1, ratio2 = (terms.gain[k] * net[k + 1] / net[0] for k in (0, 1))
        drop1, drop2 = (terms.offset_v[k] + terms.thermal_v[k] * np.log(r) for k, r in enumerate((ratio1, ratio2)))
        jp1, jp2 = terms.photocurrent
        a = (drop2 / jp2 - drop1 / jp1) / (ratio1 / jp1 - ratio2 / jp2)
        rs = (drop1 + a * ratio1) / jp1
        solved = lit & (net[0] > terms.dim_for_maps) & (ratio1 / jp1 > ratio2 / jp2) & (rs > 0)
        maps = np.where(solved, [rs, terms.j0_scale * a / rs], np.nan)
    return maps, [*(net * lit), lit, clipped & (net[0] > dim[0])]


def solved(frames, backgrounds):
    maps = np.zeros((2, *frames[0].shape), np.float32)
    solve(frames, backgrounds, TERMS, *maps)
    return maps


@pytest.mark.parametrize("target", cpu.targets())
@given(
    shape=st.tuples(st.integers(0, 40), st.integers(0, 40) | st.integers(250, 1100)),
    step=st.sampled_from([1, 2, -1]),
    factor=st.sampled_from(TILE_FACTORS),
    terms=st.sampled_from([TERMS, SCALED]),
    threads=st.integers(1, 3),
)
def test_maps_and_tiles_match_the_twin(target, shape, step, factor, terms, threads):
    frames, backgrounds = frames_of(shape, sum(shape), step)
    rs, j0 = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    with cpu.forced(target, threads):
        tiles = solve_and_tile(frames, backgrounds, terms, rs, j0, factor, [(2, 1, 20, 24)])
    maps, planes = twin(frames, backgrounds, terms)
    maps[:, abs(2 * np.arange(shape[0])[:, None] + np.arange(shape[1]) - 22) < 2] = np.nan

    np.testing.assert_array_equal(np.isnan([rs, j0]), np.isnan(maps))
    ordinary = (maps[0] > 0.1) & (maps[0] < 5) & (maps[1] > LEAST_J0)
    np.testing.assert_allclose(np.array([rs, j0])[:, ordinary], maps[:, ordinary], rtol=1e-4)
    padded = np.pad(planes, [(0, 0), (0, -shape[0] % factor), (0, -shape[1] % factor)])
    sums = padded.reshape(5, tiles.shape[1], factor, tiles.shape[2], factor).sum(axis=(2, 4))
    np.testing.assert_allclose(tiles, sums, rtol=1e-5)


@given(shape=st.tuples(st.integers(0, 30), st.integers(0, 70)), merge=st.sampled_from([1, 2]))
def test_tiles_are_solved_like_pixels_that_hold_their_sums(shape, merge):
    sums = solve_and_tile(*frames_of(shape, sum(shape)), TERMS, *np.zeros((2, *shape), np.float32), 2)
    masks = [(1, 0, 0.5, 1.5)], [(1, 0, 0.5, 2.5)]
    found = solve_tiles(sums, merge, TERMS, masks, fewest_lit=2 * merge**2, rs_ceiling=20)

    padded = np.pad(sums.astype(float), [(0, 0), *((0, -size % merge) for size in sums.shape[1:])])
    *nets, lit, clipped = padded.reshape(5, found.rs.shape[0], merge, found.rs.shape[1], merge).sum(axis=(2, 4))
    (rs, j0), _ = twin(nets, np.zeros_like(nets), replace(TERMS, highest=np.inf, full_scale=-1))
    row = np.indices(lit.shape)[0]
    mapped, clear = (lit >= 2 * merge**2) & (row != 1), (row != 1) & (row != 2)
    ordinary = mapped & (rs > 0.1) & (rs < 5) & (j0 > LEAST_J0)
    np.testing.assert_allclose([found.rs[ordinary], found.j0[ordinary]], [rs[ordinary], j0[ordinary]], rtol=1e-4)
    assert np.isnan([found.rs[~mapped], found.j0[~mapped]]).all()
    np.testing.assert_allclose(found.glow, np.where(mapped & clear, nets[0] / np.maximum(lit, 1), np.nan), rtol=1e-6)
    reason = np.select([~clear, mapped, lit + clipped >= 2 * merge**2], [np.nan, 0, 1], 2)
    np.testing.assert_array_equal(found.unmapped, reason)
    for grid, mean in ((found.rs, found.rs_mean), (found.j0, found.j0_mean)):
        known = np.isfinite(grid)
        np.testing.assert_allclose(mean, np.average(grid[known], weights=lit[known]) if known.any() else np.nan, 1e-4)


def test_the_thread_count_changes_no_bit():
    frames = frames_of((301, 517))
    with cpu.forced(threads=1):
        alone = solved(*frames)
    with cpu.forced(threads=4):
        np.testing.assert_array_equal(solved(*frames), alone)


def test_callers_in_several_threads_share_the_pool():
    jobs = [frames_of((200, 700), seed) for seed in range(4)]
    expected = [solved(*job) for job in jobs]
    with ThreadPoolExecutor(4) as callers:
        results = list(callers.map(lambda job: solved(*job), jobs * 10))
    np.testing.assert_array_equal(results, expected * 10)


def test_idle_workers_use_no_cpu():
    script = (
        "import time; from tests.kernels.test_cdcr_kernel import *; solved(*frames_of((300, 700)));"
        "others = time.process_time() - time.thread_time(); time.sleep(0.2);"
        "print(time.process_time() - time.thread_time() - others)"
    )
    environment = os.environ | {"TESTER_THREADS": "4", "OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert float(run.stdout) < 0.02


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="counts threads through /proc")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_hires_workers_of_its_own():
    frames = frames_of((300, 700))

    def child():
        same = np.array_equal(solved(*frames), expected, equal_nan=True)
        os._exit(0 if same and len(os.listdir("/proc/self/task")) == 3 else 1)

    with cpu.forced(threads=3):
        expected = solved(*frames)
        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
    process.join(60)
    assert process.exitcode == 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rs, j0: (rs[:-1], j0),
        lambda rs, j0: (rs.astype(float), j0),
        lambda rs, j0: (rs.T, j0),
        lambda rs, j0: (rs, rs),
        lambda rs, j0: (np.broadcast_to(rs, rs.shape), j0),
    ],
)
def test_maps_that_cannot_be_filled_are_refused(spoil):
    with pytest.raises(ValueError, match="maps to fill"):
        solve(*frames_of((8, 8)), TERMS, *spoil(*np.zeros((2, 8, 8), np.float32)))


def test_unequal_frames_are_refused():
    with pytest.raises(ValueError, match="one size"):
        solve(frames_of((8, 8))[0], frames_of((8, 7))[1], TERMS, *np.zeros((2, 8, 8), np.float32))


def test_forcing_lasts_for_the_block_and_is_checked():
    usual = cpu.target(), cpu.threads()
    with cpu.forced("baseline", 7):
        assert (cpu.target(), cpu.threads()) == ("baseline", 7)
    assert (cpu.target(), cpu.threads()) == usual
    with pytest.raises(ValueError, match="no vector target 'mmx'"), cpu.forced("mmx"):
        pass
    with pytest.raises(ValueError, match="thread count"), cpu.forced(threads=0):
        pass


def test_a_buffer_is_reused_only_once_its_last_view_is_gone():
    first = empty_map((37, 41))
    address, view = first.ctypes.data, memoryview(first[3:].T[::2])
    del first
    second = empty_map((37, 41))
    assert second.ctypes.data != address
    del view
    assert empty_map((37, 41)).ctypes.data == address
