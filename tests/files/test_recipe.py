import hashlib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from tester.files.recipe import parse_recipe, read_recipe
from tester.model.errors import InputError
from tester.model.rules import Limit, Span

TEXT = """format = 1
area_cm2 = 330  # cm², at 25 °C
[[limit]]
value = "irev_a"
max = 1.5
bin = "leaky"
[[bin]]
name = "A"
when.ff_pct = { min = 80 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_is_the_same_however_an_editor_saved_it(tmp_path, encoding):
    (tmp_path / "m10.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    recipe = read_recipe(tmp_path / "m10.toml")
    assert (recipe.name, recipe.area_cm2, recipe.limits) == ("m10", 330.0, (Limit("irev_a", max=1.5, bin="leaky"),))
    assert recipe.bins[0].when == {"ff_pct": Span(min=80)}
    assert recipe.sha256 == hashlib.sha256(TEXT.encode()).hexdigest()


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("area_cm2", "aera_cm2", "unknown key 'aera_cm2'; did you mean 'area_cm2'"),
        ("[[limit]]", "[[limits]]", "did you mean 'limit'"),
        ("[[limit]]", "[limit]", r"each headed \[\[limit\]\]"),
        ("max = 1.5", "Max = 1.5", r"limit\[1\]: unknown key 'Max'; did you mean 'max'"),
        ("max = 1.5", 'max = "1.5"', r"limit\[1\].max must be a number"),
        ("max = 1.5", "max = nan", "must be finite"),
        ("max = 1.5", "max = 1,5", "line 5.*use a decimal point"),
        ("max = 1.5", "max = 1\nmin = 2", "must be below max"),
        ('"leaky"', "“leaky”", "straight quotes"),
        ('"leaky"', r'"C:\users"', "single quotes"),
        ('value = "irev_a"', "", "the key 'value' is missing"),
        ("min = 80", "mni = 80", r"bin\[1\].when.ff_pct: unknown key 'mni'"),
        ("format = 1", "format = 2", "newer than this release"),
        ("format = 1", "x = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, right, wrong, message):
    (tmp_path / "r.toml").write_text(TEXT.replace(right, wrong), "utf-8")
    with pytest.raises(InputError, match=f"r.toml: .*{message}"):
        read_recipe(tmp_path / "r.toml")


KEYS = st.sampled_from(
    ["name", "area_cm2", "budget", "temperature", "grid", "imaging", "analysis", "step", "limit", "bin", "kind"]
) | st.sampled_from(["value", "min", "max", "when", "classes", "width", "add", "irradiance_w_m2", "method", "format"])
LEAVES = st.booleans() | st.integers(-5, 10**30) | st.floats() | st.sampled_from(["light", "dark", "image", "", "x"])
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4))


@given(st.dictionaries(KEYS, VALUES, max_size=3).map(tomli_w.dumps) | st.text())
def test_any_text_gives_a_recipe_or_a_refusal(text):
    try:
        recipe = parse_recipe(text)
    except InputError as refusal:
        assert 0 < len(str(refusal)) < 600
    else:
        assert recipe.text == text
