"""A remark on a measurement."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """A reason or a warning: a stable snake_case code for programs and a sentence for people."""

    code: str
    message: str
