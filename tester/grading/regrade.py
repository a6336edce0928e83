"""What another recipe's limits and bins would have made of a stored result."""

from tester.grading.verdict import Outcome, grade
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.result import Record

_FROM_RULES = ("below_limit", "above_limit", "in_guard_band", "value_missing")


def regrade(record: Record, recipe: Recipe) -> Outcome:
    """What the measurement itself showed still holds: a misfire stays a retest, and a dead cell stays a failure."""
    reasons = [Note(**reason) for reason in record["reasons"]]
    own = [note for note in reasons if note.code not in _FROM_RULES]
    faults, failures, gaps = [], [], []
    if record["verdict"] == "retest":
        faults = own
    else:
        # `grade` lists the cell's own failures, then the limits that it broke, then the gaps.
        first_rule = next((place for place, note in enumerate(reasons) if note.code in _FROM_RULES), len(reasons))
        failures, gaps = own[:first_rule], own[first_rule:]
    return grade(
        recipe,
        record["values"],
        uncertainty=record["uncertainty"],
        bounds=record["bounds"],
        missing=record["missing"],
        faults=faults,
        gaps=gaps,
        failures=failures,
    )
