"""The small-grid and scan kernels beside SciPy and NumPy."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tester.kernels import grids, scans

SIDE = st.integers(0, 24)


@st.composite
def masked_grids(draw, side=SIDE):
    shape, step = (draw(side), draw(side)), draw(st.sampled_from([1, 2, -1]))
    random = np.random.default_rng(draw(st.integers(0, 99)))
    grid = random.uniform(0.5, 1.5, np.multiply(shape, abs(step))).astype(np.float32)
    grid[random.random(grid.shape) < draw(st.sampled_from([0, 0.2, 1]))] = np.nan
    return grid[::step, ::step]


FILLED = masked_grids(st.integers(1, 24))


def counts(grid):
    return (np.nan_to_num(grid) * 43000).astype(np.uint16)[:, ::-1]


def tile_sums(grid, factor):
    padded = np.pad(grid.astype(float), [(0, -size % factor) for size in grid.shape])
    return padded.reshape(padded.shape[0] // factor, factor, padded.shape[1] // factor, factor).sum(axis=(1, 3))


@given(masked_grids(), st.integers(1, 9))
def test_bin_frame(grid, factor):
    frame = counts(grid)
    means = tile_sums(frame, factor) / tile_sums(np.ones(frame.shape), factor)
    np.testing.assert_allclose(grids.bin_frame(frame, factor), means, rtol=1e-6)


@given(masked_grids(), st.integers(0, 30), st.integers(0, 30))
def test_smooth(grid, rows, columns):
    def box(values):
        return ndimage.uniform_filter(values.astype(float), (2 * rows + 1, 2 * columns + 1), mode="constant")

    known = np.isfinite(grid)
    expected = np.where(known, box(np.nan_to_num(grid)) / np.maximum(box(known), 1e-9), np.nan)
    np.testing.assert_allclose(grids.smooth(grid, rows, columns), expected, rtol=1e-5)


@given(masked_grids(), st.sampled_from([0, 0.5, 0.95, 1]))
def test_quantile(grid, share):
    known = grid[np.isfinite(grid)]
    np.testing.assert_equal(
        grids.quantile(grid, share), np.quantile(known, share, method="nearest") if known.size else np.nan
    )


def test_quantile_of_a_large_grid_is_not_fooled_by_columns():
    grid = np.tile(np.arange(256, dtype=np.float32) % 8, (250, 1))
    assert [grids.quantile(grid, share) for share in (0.05, 0.45, 0.95)] == [0, 3, 7]


@given(masked_grids(), st.integers(0, 1), st.integers(0, 3))
def test_bridge(grid, axis, widest):
    expected, bridged = grid.copy(), grid.copy()
    for line in expected if axis else expected.T:
        for before, after in pairwise(np.flatnonzero(np.isfinite(line))):
            if after - before <= widest + 1:
                line[before + 1 : after] = min(line[before], line[after])
    grids.bridge(bridged, axis, widest)
    np.testing.assert_array_equal(bridged, expected)


@given(masked_grids())
def test_class_means(grid):
    classes = np.arange(grid.size).reshape(grid.shape) % 5 - 1
    ceilings = np.array([0.0, 1.0, 2.0], np.float32)
    members = [grid[(classes == k) & (grid <= ceiling)] for k, ceiling in enumerate(ceilings)]
    expected = [each.mean() if each.size else np.nan for each in members]
    np.testing.assert_allclose(grids.class_means(grid, classes, ceilings), expected, rtol=1e-5)


def valley_depth(grid, down, right):
    padded = np.pad(grid, 3, constant_values=np.nan)
    sides = [np.roll(padded, (sign * down, sign * right), (0, 1))[3:-3, 3:-3] for sign in (1, -1)]
    return np.minimum(*sides) / grid - 1


@given(masked_grids())
def test_valley_scores_and_their_samples(grid):
    weights, inner = [1, 2, 3, 4], np.s_[2:-2, 2:-2]
    depths = [valley_depth(grid, *step) for step in ((0, 2), (2, 0), (1, 1), (1, -1))]
    expected = np.zeros(grid.shape)
    for weight, depth, samples in zip(weights, depths, grids.sample_valleys(grid, 9), strict=True):
        expected[inner] = np.fmax(expected, weight * depth)[inner]
        assert all(np.nanmin(abs(depth - each)) < 1e-5 for each in samples[np.isfinite(samples)])
    np.testing.assert_allclose(grids.valley_scores(grid, weights), expected, atol=1e-5)


@given(masked_grids())
def test_lit_means(grid):
    np.testing.assert_allclose(grids.lit_means(3 * grid, grid, 1), np.where(grid >= 1, 3, np.nan), rtol=1e-6)


@given(SIDE, SIDE, st.integers(-3, 3), st.integers(-3, 3), st.integers(-30, 30), st.sampled_from([0, 1, 7, np.inf]))
def test_blank_bands(height, width, per_row, per_column, low, extent):
    grid = np.zeros((height, width), np.float32)
    grids.blank_bands(grid, [(per_row, per_column, low, low + extent)])
    position = per_row * np.arange(height)[:, None] + per_column * np.arange(width)
    np.testing.assert_array_equal(np.isnan(grid), (low < position) & (position < low + extent))


@given(FILLED)
def test_label_regions(score):
    labels, regions = grids.label_regions(score, 1.125, 1.375)
    expected, _ = ndimage.label(score >= 1.125, np.ones((3, 3)))
    assert len(regions) == len(set(expected[score >= 1.375]))
    for region in regions:
        members = labels == region.label
        np.testing.assert_array_equal(members, expected == expected[members][0])
        rows, columns = np.nonzero(members)
        assert region.box == (rows.min(), columns.min(), rows.max(), columns.max())
        assert (region.tiles, region.peak) == (rows.size, score[members].max())


def test_a_rectangle_has_its_own_length_and_width():
    score = np.zeros((30, 30), np.float32)
    score[5:25, 7:10] = 1
    (region,) = grids.label_regions(score, 1, 1)[1]
    assert (region.length, region.width) == pytest.approx((20, 3))
    assert grids.label_regions(score[:0], 1, 1)[1] == []


@given(FILLED, st.integers(0, 1), st.integers(1, 30), st.integers(1, 6))
def test_scan_lines(grid, axis, count, thickness):
    frame = counts(grid)
    centres, lines = scans.scan_lines(frame, axis, count, thickness, uneven=bool(count % 2))
    along = frame.T if axis else frame
    expected = [along[abs(np.arange(len(along)) - centre) < thickness / 2].mean(axis=0) for centre in centres]
    np.testing.assert_allclose(lines, expected, rtol=1e-5)
    assert set(scans.sample(frame, count)) <= set(frame.flat)


@given(shape=st.tuples(st.integers(1, 50), st.integers(1, 50)), top=st.sampled_from([3, 65536]), step=st.integers(1, 2))
def test_survey(shape, top, step):
    *frames, background = np.random.default_rng(0).integers(0, top, (4, *shape), np.uint16)[:, ::step, ::-1]
    samples = np.array([scans.sample(frame, scans.SURVEYED) for frame in frames])
    nets = samples[0] - 0.5 * scans.sample(background, scans.SURVEYED)
    expected = np.quantile(nets, 0.9, method="higher"), samples.max(), np.count_nonzero(samples == samples.max())
    assert scans.survey(frames, background, 0.5) == expected


def test_samples_cover_the_frame_evenly():
    columns, rows = np.meshgrid(np.arange(1000, dtype=np.uint16), np.arange(1000, dtype=np.uint16))
    quadrant = 2 * (scans.sample(rows, 400) >= 500) + (scans.sample(columns, 400) >= 500)
    np.testing.assert_allclose(np.bincount(quadrant), 100, atol=8)


@given(FILLED, st.integers(0, 30))
def test_profiles(grid, reach):
    lines = np.nan_to_num(grid)
    closed = ndimage.grey_closing(lines[0], 2 * reach + 1, mode="nearest")
    np.testing.assert_array_equal(scans.envelope(lines[0], reach), closed)
    shifts = np.arange(len(lines)) - float(reach)
    moved = [ndimage.shift(line, -shift, order=0) for line, shift in zip(lines, shifts, strict=True)]
    np.testing.assert_allclose(scans.shifted_mean(lines, shifts), np.mean(moved, axis=0), rtol=1e-5)
    for line, span in zip(lines, scans.lit_spans(lines, 0.7).T, strict=True):
        lit = np.flatnonzero(ndimage.binary_opening(line > 0.7, np.ones(3)))
        np.testing.assert_allclose(span, lit[[0, -1]] if lit.size else np.nan, atol=1)


def test_lit_spans_interpolate_and_skip_a_hot_pixel():
    lines = np.array([[0, 9, 0, 2, 10, 10, 10, 10], [0] * 8], np.float32)
    np.testing.assert_allclose(scans.lit_spans(lines, 4), [[3.25, np.nan], [7.5, np.nan]])


def test_an_empty_frame_cannot_be_scanned():
    with pytest.raises(ValueError, match="with pixels"):
        scans.sample(np.zeros((0, 5), np.uint16), 10)
