"""One archived cell's reanalysis, as a worker runs it."""

from dataclasses import dataclass
from functools import lru_cache

from tester.files.capture import read_capture
from tester.files.recipe import parse_recipe
from tester.kernels import cpu
from tester.model.errors import InputError, require
from tester.model.result import Record
from tester.station.evaluate import analyze

_parsed = lru_cache(maxsize=32)(parse_recipe)


@dataclass(frozen=True)
class Task:
    folder: str
    recipe_text: str
    all_stages: bool
    stored: Record  # the line's result, without its curves

    def failure(self, cause: str) -> Record:
        return {"seq": self.stored["seq"], "cell_id": self.stored["cell_id"], "error": cause}


def run_task(task: Task) -> Record:
    """The new record, without curves, and what differs from the line's; or an `error`. It never raises."""
    stored = task.stored
    try:
        capture = read_capture(task.folder)
        require(capture.cell_id == stored["cell_id"], f"{task.folder} holds another cell, '{capture.cell_id}'")
        with cpu.forced(threads=1):  # the cells run side by side instead
            record = analyze(capture, _parsed(task.recipe_text), all_stages=task.all_stages).to_record()
    except InputError as error:
        return task.failure(str(error))
    except Exception as error:
        return task.failure(f"the analysis failed: {error!r}")
    del record["curves"]
    changed = [key for key in ("verdict", "bin") if record[key] != stored[key]]
    changed += [name for name, value in stored["values"].items() if record["values"].get(name) != value]
    return {key: stored[key] for key in ("seq", "time", "lot") if key in stored} | record | {"changed": changed}
