"""The ordered stages, and running those that a recipe asks for."""

import math
from collections.abc import Callable

from tester.analysis.findings import Findings
from tester.analysis.imaging import reference_stages
from tester.analysis.imaging import stages as imaging_stages
from tester.analysis.iv import method_stages
from tester.analysis.iv import stages as iv_stages
from tester.analysis.stage import Stage, Work
from tester.model.capture import Capture
from tester.model.errors import require, suggestion
from tester.model.recipe import Recipe, StageChoice

_DECLARED = iv_stages.STAGES + method_stages.STAGES + imaging_stages.STAGES + reference_stages.STAGES
# Extras go last, so that they are the first to be shed.
STAGES = tuple(sorted(_DECLARED, key=lambda stage: stage.tier == "extra"))
SHED_REASON = "shed: the analysis ran out of time"


def chosen_stages(choice: StageChoice) -> list[Stage]:
    names = [stage.name for stage in STAGES if stage.tier != "essential"]
    for name in (*choice.add, *choice.skip):
        require(name in names or name == "all", f"analysis: no optional stage '{name}'{suggestion(name, names)}")

    def wanted(stage: Stage) -> bool:
        if stage.tier == "essential" or stage.name in choice.skip:
            return stage.tier == "essential"
        by_default = stage.tier == "default" and "all" not in choice.skip
        return by_default or stage.name in choice.add or "all" in choice.add

    return [stage for stage in STAGES if wanted(stage)]


def provided_values(choice: StageChoice) -> set[str]:
    return {name for stage in chosen_stages(choice) for name in stage.provides}


def run_stages(capture: Capture, recipe: Recipe, out_of_time: Callable[[], bool] | None = None) -> Findings:
    work = Work(capture, recipe, Findings(warnings=list(capture.warnings), faults=list(capture.faults)))
    findings = work.findings
    if capture.contact_ohm is not None and math.isfinite(capture.contact_ohm):
        findings.measured["contact_ohm"] = float(capture.contact_ohm)
    for stage in chosen_stages(recipe.analysis):
        if not getattr(capture, stage.needs):
            continue
        if stage.tier != "essential" and out_of_time and out_of_time():
            findings.withhold([name for name in stage.provides if name not in findings.values], SHED_REASON)
            findings.warn("stage_shed", f"stage '{stage.name}' was shed to hold the time budget")
        else:
            stage.run(work)
    return findings
