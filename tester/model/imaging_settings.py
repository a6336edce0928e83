"""A recipe's settings for the luminescence analysis."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ImagingSettings:
    """The recipe's [imaging] table."""
