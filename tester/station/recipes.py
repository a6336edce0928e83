"""The recipes that a station may run, and which one is in force."""

import json
from pathlib import Path

from tester.line.protocol import Refused
from tester.model.calibration import Calibration
from tester.model.errors import InputError, naming, suggestion
from tester.model.instruments import Instruments
from tester.model.recipe import Recipe
from tester.model.station import Station
from tester.station.evaluate import read_analysis_recipe
from tester.station.plan import check_recipe
from tester.store.journal import Journal
from tester.store.reader import StoreReader

_CHOICE = "recipe_choice"


def read_runnable_recipe(path: Path, instruments: Instruments, calibration: Calibration | None = None) -> Recipe:
    """A sound recipe that these instruments can run safely."""
    recipe = read_analysis_recipe(path)
    with naming(path):
        check_recipe(recipe, instruments, calibration)
    return recipe


def chosen_by_line(station: Station, store: Journal | StoreReader) -> str | None:
    """The name of the recipe that the line last loaded, unless that choice has lapsed."""
    choice = json.loads(store.recall(_CHOICE) or "{}")
    return choice["name"] if choice.get("instead_of") == station.recipe.name else None


class RecipeShelf:
    """The TOML files beside the station's own recipe, by name.

    The line's choice outlives a restart, or a crash would grade the next cells as another product. It lapses when
    the station file names another recipe.
    """

    def __init__(self, station: Station, journal: Journal) -> None:
        self._station = station
        self._journal = journal

    def at_start(self) -> Recipe:
        if (name := chosen_by_line(self._station, self._journal)) is None:
            if self._journal.recall(_CHOICE):
                self._journal.remember(_CHOICE, None)
            return read_runnable_recipe(self._station.recipe, self._station.instruments)
        try:
            return self.read(name)
        except Refused as refusal:
            raise InputError(
                f"the line last chose the recipe '{name}': {refusal.message}. "
                "Mend it, or name another recipe in the station file"
            ) from refusal

    def read(self, name: str) -> Recipe:
        # The name is looked up among the files, and never joined to a path.
        files = {file.stem: file for file in sorted(self._station.recipe.parent.glob("*.toml"))}
        if name not in files:
            raise Refused("unknown_recipe", f"there is no recipe {name!r}{suggestion(name, files)}")
        try:
            return read_runnable_recipe(files[name], self._station.instruments)
        except (InputError, OSError) as error:
            raise Refused("bad_recipe", str(error)) from error

    def remember(self, name: str) -> None:
        self._journal.remember(_CHOICE, json.dumps({"name": name, "instead_of": self._station.recipe.name}))
