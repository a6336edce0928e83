import math

import pytest

from tester.grading.regrade import regrade
from tester.grading.verdict import grade
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.rules import BinRule, Classes, Limit, Span

RECIPE = Recipe(
    limits=(Limit("rsh_ohm_cm2", min=1000, bin="shunt"), Limit("irev_a", max=2, bin="leaky")),
    bins=(
        BinRule("premium", {"efficiency_pct": Span(min=23), "ff_pct": Span(min=83)}),
        BinRule("E", classes=Classes("efficiency_pct", 22.0, 24.0, 0.1)),
    ),
)
GOOD = {"rsh_ohm_cm2": 9000, "irev_a": 0.2, "efficiency_pct": 22.67, "ff_pct": 82}
NOTE = (Note("cause", "a cause"),)


def outcome(changes=(), recipe=RECIPE, **known):
    values = {name: value for name, value in (GOOD | dict(changes)).items() if value is not None}
    found = grade(recipe, values, **known)
    return found.verdict, found.bin, [note.code for note in found.reasons]


@pytest.mark.parametrize(
    ("efficiency_pct", "ff_pct", "name"),
    [(22.67, 82, "E22.6"), (22.3, 82, "E22.3"), (22.0, 82, "E22.0"), (23, 83, "premium"), (24, 82, "unsorted")],
)
def test_the_first_matching_bin_wins(efficiency_pct, ff_pct, name):
    assert outcome({"efficiency_pct": efficiency_pct, "ff_pct": ff_pct}) == ("pass", name, [])


def test_the_first_broken_limit_names_the_bin_and_all_are_listed():
    assert outcome({"rsh_ohm_cm2": 999.99, "irev_a": 3}) == ("fail", "shunt", ["below_limit", "above_limit"])
    assert "999.99" in grade(RECIPE, GOOD | {"rsh_ohm_cm2": 999.99}).reasons[0].message
    assert outcome({"rsh_ohm_cm2": 1000, "irev_a": 2})[0] == "pass"


def test_a_bad_measurement_neither_passes_nor_scraps():
    assert outcome(faults=NOTE) == ("retest", None, ["cause"])
    assert outcome({"irev_a": 9}, faults=NOTE, failures=NOTE) == ("retest", None, ["cause"])


@pytest.mark.parametrize("unknown", [None, math.nan])
def test_an_unknown_gives_retest_unless_the_cell_is_known_to_fail(unknown):
    assert outcome({"irev_a": unknown}) == ("retest", None, ["value_missing"])
    assert outcome({"efficiency_pct": unknown}) == ("retest", None, ["value_missing"])
    assert outcome({"irev_a": unknown, "rsh_ohm_cm2": 5}, gaps=NOTE) == ("fail", "shunt", ["below_limit", "cause"])
    assert outcome({"ff_pct": unknown}) == ("pass", "E22.6", [])  # no rule that could match needs it
    assert outcome(gaps=NOTE) == ("retest", None, ["cause"])


def test_a_bound_decides_where_it_can():
    assert outcome({"irev_a": None}, bounds={"irev_a": {"at_least": 10}})[:2] == ("fail", "leaky")
    assert outcome({"irev_a": None}, bounds={"irev_a": {"at_least": 1}})[0] == "retest"
    assert outcome({"rsh_ohm_cm2": None}, bounds={"rsh_ohm_cm2": {"at_least": 1e5}})[0] == "pass"


def test_a_dead_cell_fails_with_or_without_a_recipe():
    assert outcome(failures=NOTE) == ("fail", "reject", ["cause"])
    assert outcome(recipe=Recipe(), failures=NOTE) == ("fail", None, ["cause"])
    assert outcome(recipe=Recipe()) == ("pass", None, [])


def test_a_guard_band_tightens_a_limit_by_the_uncertainty():
    recipe = Recipe(limits=(Limit("ff_pct", min=81.5, guard_band=2),))
    assert outcome(recipe=recipe, uncertainty={"ff_pct": 0.24})[0] == "pass"
    assert outcome(recipe=recipe, uncertainty={"ff_pct": 0.26}) == ("fail", "reject", ["in_guard_band"])
    assert outcome(recipe=recipe) == ("retest", None, ["value_missing"])


@pytest.mark.parametrize(("kind", "verdict"), [("gaps", "retest"), ("failures", "fail")])
def test_regrading_without_the_broken_limit_leaves_what_the_measurement_showed(kind, verdict):
    values = GOOD | {"irev_a": 3.0}
    first = grade(RECIPE, values, **{kind: NOTE})
    reasons = [{"code": note.code, "message": note.message} for note in first.reasons]
    record = {"verdict": first.verdict, "reasons": reasons, "values": values}
    again = regrade(record | {"uncertainty": {}, "bounds": {}, "missing": {}}, Recipe())
    assert (first.verdict, again.verdict, again.reasons) == ("fail", verdict, NOTE)
