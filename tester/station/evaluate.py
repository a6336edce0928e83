"""The one analysis: the line and `tester analyze` both call it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from tester.analysis.stages import provided_values, run_stages
from tester.files.recipe import read_recipe
from tester.grading.audit import check_names
from tester.grading.verdict import grade
from tester.model.capture import Capture
from tester.model.errors import naming
from tester.model.limits import highest_efficiency_pct
from tester.model.note import Note
from tester.model.recipe import Recipe, StageChoice
from tester.model.result import Result

_EVERY_STAGE = StageChoice(add=("all",))


def analyze(capture: Capture, recipe: Recipe | None = None, *, all_stages: bool = False) -> Result:
    """Analyse and grade one cell.

    With no recipe there are no limits and no bin. `all_stages` adds the fits, the classical methods and the
    reference maps. The recipe's area stands in only where the capture has none.
    """
    recipe = recipe or Recipe()
    return evaluate(capture, replace(recipe, analysis=_EVERY_STAGE) if all_stages else recipe)


def read_analysis_recipe(path: Path, *, all_stages: bool = False) -> Recipe:
    """A recipe whose stages exist, and whose rules name only values that the stages give."""
    recipe = read_recipe(path)
    with naming(path):
        chosen = provided_values(recipe.analysis)
        check_names(recipe, provided_values(_EVERY_STAGE) if all_stages else chosen)
    return recipe


def evaluate(capture: Capture, recipe: Recipe, out_of_time: Callable[[], bool] | None = None) -> Result:
    """`analyze` against a clock: optional stages are shed once `out_of_time` says so."""
    if capture.area_cm2 is None:
        capture = replace(capture, area_cm2=recipe.area_cm2)
    found = run_stages(capture, recipe, out_of_time)
    outcome = grade(
        recipe,
        found.values,
        uncertainty=found.uncertainty,
        bounds=found.bounds,
        missing=found.missing,
        faults=[*found.faults, *_impossibilities(found.values, capture.area_cm2)],
        gaps=found.gaps,
        failures=found.failures,
    )
    return Result(
        cell_id=capture.cell_id,
        verdict=outcome.verdict,
        bin=outcome.bin,
        reasons=outcome.reasons,
        values=found.values,
        measured=found.measured,
        uncertainty=found.uncertainty,
        missing=found.missing,
        warnings=tuple(found.warnings),
        bounds=found.bounds,
        curves=found.curves,
        defects=tuple(found.defects),
        geometry=found.geometry,
        reported=capture.reported,
        maps=found.maps,
    )


def _impossibilities(values: Mapping[str, float], area_cm2: float | None) -> Iterator[Note]:
    """A recipe for a smaller cell would otherwise fill the top bin."""
    efficiency_pct = values.get("efficiency_pct", 0.0)
    if efficiency_pct > highest_efficiency_pct(values.get("voc_v", 0.0)):
        message = f"no cell reaches {efficiency_pct:.1f} %: is its area {area_cm2:g} cm², and the light as stated?"
        yield Note("impossible_efficiency", message)
