from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim.cell import (
    PRESETS,
    BrokenFinger,
    Camera,
    Cell,
    Crack,
    DeadArea,
    Placement,
    PoorFiring,
    Population,
    RecombinationSpot,
)

VT = 8.617333262e-5 * 298.15
PERC = PRESETS["perc"]
DARK = 256


@pytest.fixture(scope="module")
def camera():
    return Camera((512, 600), dead_pixels=0)


def light(camera, cell, voltage_v, irradiance=0, exposure_s=0.02, **options):
    return camera.frame(cell, voltage_v, irradiance, exposure_s, noise=False, **options).astype(float) - DARK


def photoluminescence(camera, cell, irradiance, drawn_share):
    """Counts above the short-circuit frame, and the terminal voltage."""
    current_a = drawn_share * cell.steady(0, irradiance).current_a[0]
    voltage_v = cell.steady(current_a, irradiance, "current").voltage_v[0]
    return light(camera, cell, voltage_v, irradiance) - light(camera, cell, 0, irradiance), voltage_v


@pytest.mark.parametrize("preset", PRESETS)
def test_the_formula_of_glatthaar_2010_finds_the_cells_means(camera, preset):
    cell = Cell(PRESETS[preset], placement=Placement(0.1, -0.1, 0.5))
    calibration, voc_v = photoluminescence(camera, cell, 200, 0)
    lit = calibration > 0.7 * np.median(calibration)
    frames = [photoluminescence(camera, cell, 1200, share) for share in (0.25, 0.75)]
    e1, e2 = (frame[lit] / calibration[lit] * np.exp(voc_v / VT) for frame, _ in frames)
    u1, u2 = frames[0][1] - VT * np.log(e1), frames[1][1] - VT * np.log(e2)
    slope = (u1 - u2) / (e1 - e2)
    rs = (slope * e1 - u1) / (1.2e-3 * cell.parameters.jl_ma_cm2)

    values = cell.truth().values
    assert rs.mean() == pytest.approx(values["map_rs_mean_ohm_cm2"], rel=0.04)
    assert rs.mean() == pytest.approx(values["rs_mlm_ohm_cm2"], rel=0.04)
    assert (slope / rs).mean() == pytest.approx(values["map_j0_mean_a_cm2"], rel=0.06)
    assert np.corrcoef(rs, camera.true_maps(cell)[0][lit])[0, 1] > 0.95


def test_light_follows_voltage_exposure_and_temperature(camera):
    cell = Cell(replace(PERC, rs_ohm_cm2=0))
    total = light(camera, cell, 0.66).sum()
    assert light(camera, cell, 0.66 + VT).sum() / total == pytest.approx(np.e, rel=1e-3)
    assert light(camera, cell, 0.66, exposure_s=0.04).sum() / total == pytest.approx(2, rel=1e-3)
    ratio = 303.15 / 298.15
    warmer = ratio**3 * np.exp((1.206 - 0.66) / VT * (1 - 1 / ratio))
    assert light(camera, cell, 0.66, temperature_c=30).sum() / total == pytest.approx(warmer, rel=1e-3)


def test_noise_is_shot_and_read_noise_and_new_in_every_frame(camera):
    for level in (0, 0.05, 0.8):
        clean = camera.uniform_frame(level, noise=False).astype(float)
        first, second = ((camera.uniform_frame(level) - clean) / np.sqrt(clean - DARK + 8**2) for _ in range(2))
        assert first.mean() == pytest.approx(0, abs=0.01)
        assert first.std() == pytest.approx(1, abs=0.01)
        for one, other in [(first, second), (first[1:], first[:-1]), (first[:, 1:], first[:, :-1])]:
            assert abs((one * other).mean()) < 0.012


def test_sensor_saturates_at_its_bit_depth_and_keeps_its_dead_pixels():
    camera = Camera((64, 64), bit_depth=12, dead_pixels=3)
    frame = camera.uniform_frame(2.0)
    assert frame.dtype == np.uint16
    assert (frame[camera.dead_pixels] == 0).all()
    assert (frame == 4095).sum() == 64 * 64 - 3
    assert camera.frame(Cell(), 3.0, 0, 1.0, series_ohm=0)[32, 32] == 4095


def test_flat_field_darkens_the_corners(camera):
    flat = camera.uniform_frame(0.5, noise=False).astype(float) - DARK
    assert flat[:4, :4].mean() / flat[252:260, 296:304].mean() == pytest.approx(0.85, abs=0.01)
    np.testing.assert_allclose(flat / camera.flat_field, 65535 / 2, rtol=1e-4)


def test_outline_has_the_cells_area_and_busbars(camera):
    cell = Cell(placement=Placement(0.2, 0, -0.7))
    frame = light(camera, cell, 0.68)
    on_cell = np.isfinite(camera.true_maps(cell)[0])
    assert on_cell.sum() * camera.pixel_cm(cell) ** 2 == pytest.approx(PERC.area_cm2, rel=1e-3)
    assert frame[~on_cell].sum() < 2e-3 * frame.sum()  # only the blur
    busbars = np.rint(camera.busbar_columns(cell)).astype(int)
    assert len(busbars) == 10
    assert frame[256, busbars].max() < 0.2 * frame[256, busbars + 5].min()


def test_shift_moves_the_whole_cell():
    camera, cell = Camera((256, 256), vignetting=0, dead_pixels=0), Cell(PERC, [PoorFiring(2, 2)])
    still, moved = (light(camera, cell, 0.68, shift_px=shift) / camera.flat_field for shift in [(0, 0), (3, -5)])
    assert np.abs(moved - np.roll(still, (3, -5), (0, 1))).mean() < 0.005 * still.mean()


def test_an_empty_nest_is_dark(camera):
    assert light(camera, None, 0.68, 1000).max() < 0.01 * np.median(light(camera, Cell(), 0.68, 1000))


@pytest.mark.parametrize(
    ("defect", "at_open_circuit", "under_load", "in_el"),
    [
        (BrokenFinger(0, -5, fingers=3), "same", "bright", "dark"),
        (PoorFiring(4, 5, aspect=1.8), "same", "bright", "dark"),
        (RecombinationSpot(-6, 2), "dark", "dark", "dark"),
        (Crack(-3, -4, angle_deg=120), "dark", "dark", "dark"),
        (DeadArea(7.5, -7.5), "same", "bright", "dark"),
        (DeadArea(-3, 6, isolated=False), "dark", "dark", "dark"),
    ],
    ids=repr,
)
def test_defect_shows_inside_its_box_as_its_physics_says(camera, defect, at_open_circuit, under_load, in_el):
    placement = Placement(0.1, 0.1, 0.8)
    sound, harmed = (Cell(replace(PERC, texture=0), defects, placement=placement) for defects in ([], [defect]))
    box = harmed.truth(camera).defects[0]["box"]
    voc_v = sound.steady(0, 200, "current").voltage_v[0]
    for (voltage_v, irradiance), looks in {
        (voc_v, 200): at_open_circuit,
        (0.62, 1200): under_load,
        (0.7, 0): in_el,
    }.items():
        before, after = (light(camera, cell, voltage_v, irradiance) for cell in (sound, harmed))
        ratio = np.where(before > 0.5 * np.median(before), after / np.maximum(before, 1), 1)
        if looks == "same":
            assert np.abs(ratio - 1).max() < 0.05
            continue
        rows, columns = np.nonzero(ratio > 1.6 if looks == "bright" else ratio < 0.6)
        assert [rows.min(), columns.min(), rows.max(), columns.max()] == pytest.approx(box, abs=9)


@pytest.mark.parametrize("options", [{"shape": (4, 1024)}, {"bit_depth": 20}, {"vignetting": 1}])
def test_impossible_camera_is_refused(options):
    with pytest.raises(ValueError, match=r"sides|bit_depth|vignetting"):
        Camera(**options)


@given(
    st.sampled_from(list(PRESETS)),
    st.integers(0, 10**6),
    st.floats(-20, 2) | st.floats(0.5, 0.8),
    st.sampled_from([0, 200, 1500]),
    st.tuples(st.integers(16, 90), st.integers(16, 90)),
    st.tuples(st.floats(-100, 100), st.floats(-100, 100)),
)
def test_any_cell_can_be_seen_at_any_bias_size_and_shift(preset, number, voltage_v, irradiance, shape, shift_px):
    cell, camera = Population(preset).cell(number, "defective"), Camera(shape, dead_pixels=0)
    with np.errstate(all="raise", under="ignore"):
        frame = camera.frame(cell, voltage_v, irradiance, 0.02, shift_px=shift_px, noise=False)
    assert frame.shape == shape
    assert frame.min() >= DARK
