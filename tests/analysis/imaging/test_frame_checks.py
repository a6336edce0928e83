"""A spoiled frame means retest and a dark cell fails; a cell that is merely poor gets its maps."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tester
from firmware_sim.cell import PRESETS, Camera, Cell, DeadArea, PoorFiring, Population
from tests.analysis.imaging.diodes import (
    BACKGROUND,
    CALIBRATION,
    DIM_BACKGROUND,
    HEAVY,
    LIGHT,
    Diodes,
    wafer,
    with_image,
    with_pixels,
)
from tests.analysis.imaging.simulated import photograph

LIT = [CALIBRATION, LIGHT, HEAVY]


def camera(seed=0):
    return Camera((512, 512), seed=seed)


@cache
def sound(seed=0):
    return photograph(Population("topcon", 5).cell(0, "good"), camera(seed))


def outcome(capture):
    result = tester.analyze(capture)
    assert ("map_rs_mean_ohm_cm2" in result.values) == (result.verdict == "pass") == bool(result.maps)
    return result.verdict, *(note.code for note in result.reasons)


def unlit():
    return camera().frame(None, 0, 0, 0.02)


@pytest.mark.parametrize("index", LIT)
def test_a_black_frame(index):
    assert outcome(with_image(sound(), index, pixels=unlit())) == ("retest", "frame_black")


@pytest.mark.parametrize("black", [lambda pixels: 0 * pixels, lambda pixels: 0 * pixels + 256, lambda _: unlit()])
def test_a_capped_lens_does_not_scrap_the_cell(black):
    assert outcome(with_pixels(sound(), black))[0] == "retest"


@pytest.mark.parametrize("index", range(5))
def test_a_saturated_frame(index):
    pixels = np.minimum(sound().images[index].pixels * 200.0, 65535).astype(np.uint16)
    assert outcome(with_image(sound(), index, pixels=pixels)) == ("retest", "frame_saturated")


@pytest.mark.parametrize("index", range(5))
@pytest.mark.parametrize("noise_seed", [0, 1], ids=["same bytes", "fresh noise"])
def test_the_previous_frame_again(index, noise_seed):
    verdict, code = outcome(with_image(sound(), index, pixels=sound(noise_seed).images[index - 1].pixels))
    assert verdict == "retest"
    assert code in ("frame_stale", "frame_black")


@pytest.mark.parametrize("index", LIT)
def test_a_frame_of_another_mottled_wafer_in_the_same_place(index):
    def mottled(seed):
        grains = np.random.default_rng(seed).lognormal(0, 0.25, (64, 64)).repeat(4, 0).repeat(4, 1)
        return Diodes.textured(optics=wafer((256, 256)) * grains).capture()

    assert outcome(mottled(1)) == ("pass",)
    assert outcome(with_image(mottled(1), index, pixels=mottled(2).images[index].pixels)) == ("retest", "frame_stale")


def test_swapped_frames():
    light, heavy = sound().images[LIGHT].pixels, sound().images[HEAVY].pixels
    assert outcome(with_image(with_image(sound(), LIGHT, pixels=heavy), HEAVY, pixels=light)) == (
        "retest",
        "frame_stale",
    )


@pytest.mark.parametrize("index", LIT)
@pytest.mark.parametrize("shift", [(0, 2), (-2, 0), (4, 0), (7, 0), (11, -17), (0, 30), (90, 0)])
def test_a_shifted_frame(index, shift):
    pixels = np.roll(sound().images[index].pixels, shift, (0, 1))
    assert outcome(with_image(sound(), index, pixels=pixels)) == ("retest", "frame_shifted")


def test_a_flash_that_missed_one_frame_does_not_look_like_a_shunt():
    assert outcome(with_image(sound(), CALIBRATION, pixels=unlit(), voltage_v=0.0)) == ("retest", "frame_black")
    assert outcome(with_image(sound(), DIM_BACKGROUND, pixels=unlit(), current_a=0.0)) == ("retest", "frame_unlit")


def test_no_current_at_all():
    capture = with_image(with_image(sound(), DIM_BACKGROUND, current_a=0.0), BACKGROUND, current_a=0.0)
    assert outcome(capture) == ("retest", "frame_unlit")


@pytest.mark.parametrize("preset", ["perc", "hjt"])
@pytest.mark.parametrize("rsh_ohm_cm2", [0.05, 1, 30, 60, 90, 400])
def test_a_shunted_cell_is_never_retested(preset, rsh_ohm_cm2):
    result = outcome(photograph(Cell(replace(PRESETS[preset], rsh_ohm_cm2=rsh_ohm_cm2)), Camera((256, 256))))
    assert result in ([("fail", "dark_cell")] if rsh_ohm_cm2 <= 60 else [("fail", "dark_cell"), ("pass",)])


@pytest.mark.parametrize(
    "cell",
    [
        Cell(replace(PRESETS["perc"], rs_ohm_cm2=0.05)),
        Cell(replace(PRESETS["perc"], rs_ohm_cm2=6.0)),
        Cell(replace(PRESETS["perc"], rs_ohm_cm2=3.0, finger_share=0.8, contact_share=0.1)),
        Cell(replace(PRESETS["topcon"], j02_a_cm2=3e-8)),
        Cell(PRESETS["hjt"], temperature_c=45.0),
        Cell(PRESETS["perc"], [PoorFiring(0, 0, radius_cm=7, extra_ohm_cm2=10)]),
        Cell(PRESETS["perc"], [DeadArea(-5, -5, radius_cm=7)]),
        Cell(PRESETS["perc"], [DeadArea(0, 0, radius_cm=6, isolated=False)]),
    ],
)
def test_an_unusual_cell_is_mapped(cell):
    assert outcome(photograph(cell, camera())) == ("pass",)
