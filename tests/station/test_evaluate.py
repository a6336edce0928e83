from dataclasses import replace
from pathlib import Path

import tester
from tester.station.textbook import textbook_capture

RECIPE = tester.read_recipe(Path(__file__).parents[2] / "deploy" / "recipes" / "perc.toml")


def test_a_cell_measured_under_a_smaller_cells_recipe_does_not_reach_the_top_bin():
    capture = replace(textbook_capture(RECIPE), area_cm2=None, images=())
    recipe = replace(RECIPE, limits=())
    assert tester.analyze(capture, recipe).verdict == "pass"
    half_cut = tester.analyze(capture, replace(recipe, area_cm2=165.0))
    assert (half_cut.verdict, [reason.code for reason in half_cut.reasons]) == ("retest", ["impossible_efficiency"])
