"""The stages beyond C-DCR, in the order they run."""

from tester.analysis.imaging.el import stages as el_stages
from tester.analysis.imaging.reference import stages as extra_stages

STAGES = el_stages.STAGES + extra_stages.STAGES
