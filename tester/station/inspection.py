"""What `tester check` looks at: the files, the store, and each instrument."""

import os
import shutil
import time
from collections.abc import Iterator, Sized
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from tester.grading.audit import audit_rules
from tester.line.keys import read_key_pair
from tester.model.calibration import Calibration
from tester.model.errors import InputError
from tester.model.instruments import Instruments
from tester.model.note import Note
from tester.model.station import Station
from tester.station.calibration.keeper import as_calibration, expiry
from tester.station.evaluate import read_analysis_recipe
from tester.station.ownership import StationInUse, sole_owner
from tester.station.plan import programmed_ms
from tester.station.recipes import chosen_by_line, read_runnable_recipe
from tester.station.rig import Rig
from tester.station.rig_devices import Devices
from tester.station.step_audit import audit_steps
from tester.store.reader import StoreReader
from tester.store.schema import JOURNAL_FILE

Level = Literal["ok", "warning", "error"]

_CONNECT_S = 10.0
_RECIPE_ADVICE: dict[str, tuple[Level, str]] = {
    "limits_conflict": ("error", "Every cell would fail: mend the limits."),
    "bin_unreachable": ("error", "Put the narrower rule first, or remove this one."),
    "bins_overlap": ("error", "Let one rule's max be the other's min."),
    "bins_leave_gap": ("warning", "End the rules with one that has no `when`."),
    "value_unmeasured": ("error", "Good cells would get retest: add what is needed, or remove the rule."),
    "no_uncertainty": ("error", "Good cells would get retest: remove that guard_band."),
    "steps_spoiled": ("warning", "Look at the first real cell's report."),
    "current_unsuited": ("warning", "Check area_cm2, irradiance_w_m2 and current_limit_a."),
}
_LINK_ADVICE = {
    "unreachable": "Check its power and cable, and `address`. A serial port needs the user to be in its group.",
    "timeout": "Something is there but silent: check `address` and `baud`, and that no other program holds it.",
    "garbled": "Something else answers there: check `driver`, `address` and `baud`.",
    "error": "It refused a setting: see its own display, and set instruments.wire_log to record the exchange.",
}


@dataclass(frozen=True)
class Finding:
    level: Level
    subject: str
    message: str
    advice: str = ""


def inspect_station(station: Station, *, offline: bool = False) -> Iterator[Finding]:
    try:
        Devices(station.instruments)
    except InputError as error:  # or every recipe would be blamed for it
        yield Finding("error", "station", str(error))
        return
    yield Finding("ok", "station", "the file is valid")
    yield from _inspect_recipes(station)
    yield from _inspect_line(station)
    yield from _inspect_store(station)
    if not offline:
        yield from _inspect_instruments(station)


def inspect_recipe(
    path: Path, instruments: Instruments | None = None, calibration: Calibration | None = None
) -> Iterator[Finding]:
    """With no instruments, all but whether a station can run it."""
    subject = f"recipe {path.stem}"
    try:
        recipe = read_runnable_recipe(path, instruments, calibration) if instruments else read_analysis_recipe(path)
    except InputError as error:
        yield Finding("error", subject, str(error))
        return
    needed_ms, budget_ms = programmed_ms(recipe), recipe.budget.cycle_ms
    steps, limits, bins = _some(recipe.steps, "step"), _some(recipe.limits, "limit"), _some(recipe.bins, "bin rule")
    yield Finding("ok", subject, f"{steps} in {needed_ms:.0f} ms, {limits}, {bins}")
    if needed_ms > budget_ms:
        yield Finding("warning", subject, f"its steps alone exceed budget.cycle_ms of {budget_ms:g}", "Change either.")
    for note in (*audit_rules(recipe), *audit_steps(recipe)):
        level, advice = _RECIPE_ADVICE[note.code]
        yield Finding(level, subject, note.message, advice)


def _some(things: Sized, noun: str) -> str:
    return f"{len(things)} {noun}{'' if len(things) == 1 else 's'}"


def _inspect_recipes(station: Station) -> Iterator[Finding]:
    """As the daemon would load them: with the stored calibration, and first the one that the line last chose."""
    in_force, calibration = station.recipe, None
    with suppress(InputError), StoreReader(station.store.directory) as store:  # _inspect_store tells of the store
        if history := store.calibrations():
            calibration = as_calibration(history[-1], station)
        if name := chosen_by_line(station, store):
            in_force = station.recipe.with_name(f"{name}.toml")
    if in_force != station.recipe:
        message = f"the line loaded it in place of '{station.recipe.stem}'"
        yield Finding("ok", f"recipe {in_force.stem}", message)
    yield from inspect_recipe(in_force, station.instruments, calibration)
    # The line may load any neighbour, but one that cannot run does not stop the station.
    for path in sorted(set(in_force.parent.glob("*.toml")) - {in_force}):
        for finding in inspect_recipe(path, station.instruments, calibration):
            yield replace(finding, level="warning") if finding.level == "error" else finding


def _inspect_line(station: Station) -> Iterator[Finding]:
    line = station.line
    endpoints = f"commands on {line.commands}, results on {line.results}"
    if line.secret_key and line.client_keys:
        try:
            read_key_pair(line.secret_key)
        except (InputError, OSError) as error:
            yield Finding("error", "line", str(error), "Make a key pair with `tester keygen`.")
        if not line.client_keys.is_dir():
            yield Finding("error", "line", f"{line.client_keys} is not a folder", "Make it, for the clients' keys.")
        elif not any(line.client_keys.glob("*.key")):
            yield Finding("warning", "line", f"{line.client_keys} holds no .key file", "Put each client's there.")
    if line.insecure and not line.secret_key:
        yield Finding("warning", "line", f"{endpoints}, open to anyone who can reach them", "See `tester keygen`.")
    else:
        yield Finding("ok", "line", endpoints)


def _inspect_store(station: Station) -> Iterator[Finding]:
    directory = station.store.directory
    existing = next(folder for folder in (directory, *directory.parents) if folder.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        yield Finding("error", "store", f"{existing} is not a folder that this user may write to", "Run as its owner.")
        return
    free_mb = shutil.disk_usage(existing).free / 2**20
    if free_mb < station.store.reserve_mb:
        yield Finding("warning", "store", f"only {free_mb:.0f} MB are free", "Free some space.")
    results, history = 0, []
    if (directory / JOURNAL_FILE).exists():
        try:
            with StoreReader(directory) as store:
                store.verify(only_last=500)
                results, history = store.last_seq, store.calibrations()
        except InputError as error:
            yield Finding("error", "store", str(error))
            return
    yield Finding("ok", "store", f"{directory}: {results} results, {free_mb / 1024:.0f} GB free")
    advice = "Start the station, load the reference cell and run `tester calibrate`."
    if history:
        ends = expiry(history[-1], station)
        if ends < datetime.now(UTC):
            yield Finding("warning", "calibration", f"{history[-1]['id']} expired on {ends:%Y-%m-%d}", advice)
        else:
            yield Finding("ok", "calibration", f"{history[-1]['id']}, until {ends:%Y-%m-%d %H:%M} UTC")
    elif station.instruments.monitor:
        yield Finding("warning", "calibration", "none yet: the station file's nominal figures are in force", advice)


def _inspect_instruments(station: Station) -> list[Finding]:
    """Connect to each, which turns lamp and bias off. Nothing is flashed, and the handler gets no pulse."""
    try:
        with sole_owner(station.store.directory), Rig(station.instruments) as rig:
            rig.connect(time.monotonic() + _CONNECT_S)
            answers, problems = rig.identities(), rig.problems()
    except StationInUse:
        return [Finding("warning", "instruments", "not tried: the daemon is running", "See `tester status`.")]
    except (InputError, OSError) as error:
        return [Finding("error", "instruments", str(error))]
    found = [Finding("ok", role, identity) for role, identity in answers.items()]
    return found + [Finding("error", role, note.message, _link_advice(note)) for role, note in problems.items()]


def _link_advice(note: Note) -> str:
    return _LINK_ADVICE.get(note.code.rpartition("_")[2], "")
