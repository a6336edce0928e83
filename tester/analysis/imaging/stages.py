"""Stages, in the order they run."""

from tester.analysis.stage import Stage

STAGES: tuple[Stage, ...] = ()
