"""What another recipe's limits and bins would have made of a stored result."""

from tester.grading.verdict import Outcome, grade
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.result import Record

_FROM_RULES = ("below_limit", "above_limit", "in_guard_band", "value_missing")


def regrade(record: Record, recipe: Recipe) -> Outcome:
    """What the measurement itself showed still holds: a misfire stays a retest, and a dead cell stays a failure."""
    own = [Note(**reason) for reason in record["reasons"] if reason["code"] not in _FROM_RULES]
    is_retest = record["verdict"] == "retest"
    return grade(
        recipe,
        record["values"],
        uncertainty=record["uncertainty"],
        bounds=record["bounds"],
        missing=record["missing"],
        faults=own if is_retest else (),
        failures=() if is_retest else own,
    )
