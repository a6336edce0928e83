import pytest

from tester.grading.audit import audit_rules, check_names
from tester.model.errors import InputError
from tester.model.recipe import Recipe
from tester.model.rules import BinRule, Limit, Span

REST = BinRule("rest")


def rule(low=None, high=None, **others):
    return BinRule("x", {"ff_pct": Span(low, high), **others})


@pytest.mark.parametrize(
    ("limits", "bins", "codes"),
    [
        ((), (rule(82), rule(80), REST), []),
        ((), (rule(82), rule(80, 82), rule(high=80)), []),
        ((Limit("ff_pct", min=80),), (rule(80),), []),
        ((), (rule(82, voc_v=Span(min=0.7)), rule(81, 83), REST), []),
        ((), (rule(80, 82.5), rule(82, 84), REST), ["bins_overlap"]),
        ((), (rule(80), rule(82), REST), ["bin_unreachable"]),
        ((), (rule(high=81), rule(81), rule(80, voc_v=Span(min=0.7))), ["bin_unreachable"]),
        ((Limit("ff_pct", min=80),), (rule(high=79), REST), ["bin_unreachable"]),
        ((), (rule(82), rule(high=81)), ["bins_leave_gap"]),
        ((Limit("ff_pct", min=80), Limit("ff_pct", max=79)), (), ["limits_conflict"]),
    ],
)
def test_mistakes_are_found_and_intended_order_is_not(limits, bins, codes):
    assert [note.code for note in audit_rules(Recipe(limits=limits, bins=bins))] == codes


def test_a_rule_on_an_unknown_value_is_refused():
    with pytest.raises(InputError, match=r"limit\[1\].*'ff_pc'; did you mean 'ff_pct'"):
        check_names(Recipe(limits=(Limit("ff_pc", min=1),)), {"ff_pct", "voc_v"})
