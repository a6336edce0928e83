"""Controller of an inline solar-cell tester.

The public interface is what docs/python.md lists. Every other name is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tester.analysis.imaging.cdcr import cdcr
    from tester.files.capture import read_capture
    from tester.files.recipe import read_recipe
    from tester.line.client import LineClient
    from tester.line.protocol import Refused
    from tester.model.errors import InputError
    from tester.station.evaluate import analyze

__all__ = ["InputError", "LineClient", "Refused", "analyze", "cdcr", "read_capture", "read_recipe"]

# Imported on first use, so that a command pays only for what it runs.
_HOMES = {
    "InputError": "tester.model.errors",
    "LineClient": "tester.line.client",
    "Refused": "tester.line.protocol",
    "analyze": "tester.station.evaluate",
    "cdcr": "tester.analysis.imaging.cdcr",
    "read_capture": "tester.files.capture",
    "read_recipe": "tester.files.recipe",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tester' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(_HOMES[name]), name)
    return found


def __dir__() -> list[str]:
    return __all__
