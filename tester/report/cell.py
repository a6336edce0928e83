"""One cell's report: a page of HTML that needs no other file, and runs no script."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import jinja2

from tester.model.capture import Sweep
from tester.model.result import Record
from tester.report import figures, tables
from tester.report.maps import MAIN_MAPS, Plane, defect_boxes, pictures

_HEADLINE_FIGURES = 8
_MAIN_MAP_PX = 640
_OTHER_MAP_PX = 320


@dataclass(frozen=True, eq=False)
class Evidence:
    """A record, and what there is to show beside it."""

    record: Record
    maps: Mapping[str, Plane] = field(default_factory=dict)  # of any size; each spans the frame
    sweeps: Sequence[Sweep] = ()
    added: Collection[str] = ()  # values that were worked out later, and had no part in the verdict
    origin: str = ""  # where the maps and the added values come from
    other_tests: Sequence[Record] = ()  # of the same cell id


def render_report(evidence: Evidence, *, linked: bool = False) -> str:
    """With `linked`, the report leads back to the live page, and to the cell's other tests."""
    record, maps = evidence.record, evidence.maps
    drawn = []
    if record["curves"] or evidence.sweeps:
        from tester.report.plots import plots

        drawn = plots(record, evidence.sweeps)
    return render(
        "report.html",
        record=record,
        evidence=evidence,
        linked=linked,
        headline=figures.headline(record, _HEADLINE_FIGURES),
        plots=drawn,
        main_maps=pictures({name: maps[name] for name in maps if name in MAIN_MAPS}, _MAIN_MAP_PX),
        other_maps=pictures({name: maps[name] for name in maps if name not in MAIN_MAPS}, _OTHER_MAP_PX),
        boxes=defect_boxes(record),
        methods=tables.method_rows(record),
        losses=tables.fill_factor_losses(record),
        grid_budget=tables.grid_budget(record),
        comparisons=tables.comparisons(record),
        missing=tables.missing_by_reason(record),
    )


def render(template: str, **context: object) -> str:
    # A file's name can hold bytes that are no text, and a cell may be named after its file.
    return _templates().get_template(template).render(context).encode(errors="replace").decode()


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tester.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(digits=figures.digits, in_words=figures.in_words)
    templates.globals.update(uncertainty_text=figures.uncertainty_text)
    return templates
