"""What a stage of the analysis is, and what it works on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from tester.analysis.findings import Findings
from tester.model.capture import Capture
from tester.model.recipe import Recipe

T = TypeVar("T")


@dataclass
class Work:
    """One cell's analysis in progress. Stages hand each other intermediate records by their type."""

    capture: Capture
    recipe: Recipe
    findings: Findings = field(default_factory=Findings)
    _kept: dict[type, Any] = field(default_factory=dict)

    def keep(self, record: object) -> None:
        self._kept[type(record)] = record

    def kept(self, kind: type[T]) -> T | None:
        return self._kept.get(kind)


@dataclass(frozen=True)
class Stage:
    name: str
    run: Callable[[Work], None]
    provides: tuple[str, ...]  # every value that it reports or withholds
    # essential: always runs. default: runs unless skipped or out of time. extra: runs on request, time allowing.
    tier: Literal["essential", "default", "extra"] = "default"
    needs: Literal["sweeps", "images"] = "sweeps"  # a capture without any does not run it
