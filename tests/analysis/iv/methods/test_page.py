"""docs/methods.md stays true to the code."""

import re
from pathlib import Path

from pytest import approx

from tester.analysis.iv import methods
from tester.files.recipe import read_recipe
from tester.model.rs_methods import RS_METHODS

PAGE = (Path(__file__).parents[4] / "docs" / "methods.md").read_text(encoding="utf-8")


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_it_names_every_function_and_method():
    keys = [method.value.removeprefix("rs_").removesuffix("_ohm_cm2") for method in RS_METHODS]
    assert [name for name in (*methods.__all__, *keys) if f"`{name}`" not in PAGE] == []


def test_its_example_prints_what_it_says(capsys):
    exec(block("python"), {})
    assert capsys.readouterr().out.split() == re.findall(r"# (\S+)", block("python"))


def test_its_grid_gives_the_papers_total(tmp_path):
    (tmp_path / "recipe.toml").write_text(block("toml"))
    assert methods.rs_budget(read_recipe(tmp_path / "recipe.toml").grid).total_ohm_cm2 == approx(0.47, abs=0.005)
