"""Paying for imports, thread pools and first calls before the first cell does."""

import logging

from tester.model.recipe import Recipe
from tester.station.evaluate import evaluate
from tester.station.textbook import textbook_capture
from tester.store.preview import pack_preview

log = logging.getLogger(__name__)


def warm_up(recipe: Recipe) -> None:
    """Run the recipe's analysis on a textbook cell, and throw the result away."""
    try:
        capture = textbook_capture(recipe)
        pack_preview(capture, evaluate(capture, recipe).maps)
    except Exception:
        log.warning("the analysis failed on the warm-up cell", exc_info=True)
