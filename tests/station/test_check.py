"""`tester check` on the shipped files, with an integrator's ordinary mistakes."""

import re
import shutil
from pathlib import Path

import pytest

from tester.files.toml import read_toml
from tester.model.station import Station
from tester.station.recipes import RecipeShelf
from tester.store.journal import Journal
from tests.commands import run_tester

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture
def station(tmp_path):
    shutil.copytree(DEPLOY / "recipes", tmp_path / "recipes", ignore=shutil.ignore_patterns("el-*", "lab-*", "hjt*"))
    file = tmp_path / "station.toml"
    file.write_text((DEPLOY / "station.toml").read_text("utf-8").replace("/var/lib/inline-tester", "store"), "utf-8")
    return file


def edit(file, pattern, replacement):
    text, count = re.subn(pattern, replacement, file.read_text("utf-8"), count=1)
    assert count
    file.write_text(text, "utf-8")


def complaints(file, level="error"):
    findings = run_tester("check", file, "--offline", "--json").json
    return [f"{finding['subject']}: {finding['message']}" for finding in findings if finding["level"] == level]


@pytest.mark.parametrize("recipe", sorted((DEPLOY / "recipes").iterdir()), ids=lambda path: path.stem)
def test_a_shipped_recipe_draws_no_complaint(recipe):
    assert [finding["level"] for finding in run_tester("check", recipe, "--json").json] == ["ok"]


@pytest.mark.parametrize(
    ("pattern", "replacement", "level", "complaint"),
    [
        ("area_cm2 = .*", "", "error", "efficiency_pct: the cell's area is not known"),
        ("end_v = -12.1", "end_v = -10", "error", "a rule names irev_a"),
        ('"irev_a"', '"rs_suns_voc_ohm_cm2"', "error", "needs a Suns-Voc sweep"),
        ("when = { efficiency_pct", "when = { rs_shaded_ohm_cm2", "error", "a rule names rs_shaded_ohm_cm2"),
        ('"crack_count"', '"crack_count"\nguard_band = 2', "error", "crack_count has no uncertainty"),
        ('"reject-rs"', '""', "error", "bin must not be empty"),
        ("area_cm2 = .*", "area_cm2 = 33010", "warning", "give about 1320 A"),
        ("irradiance_w_m2 = 1000", "irradiance_w_m2 = 1", "warning", "give about 0.0132 A"),
        ("knee_v = 0.48", "start_v = 0.55", "warning", "a textbook cell gets retest"),
    ],
)
def test_a_recipe_that_would_send_good_cells_to_retest(station, pattern, replacement, level, complaint):
    recipe = station.parent / "recipes" / "perc.toml"
    edit(recipe, pattern, replacement)
    assert complaint in "\n".join(complaints(recipe, level))


@pytest.mark.parametrize(
    ("pattern", "replacement", "complaint"),
    [
        ("tester-pyrometer", "tester-flash", "the flash and the thermometer have the same address"),
        (r"\[store]", "[instruments.lines]\ncamera = 0\n[store]", "set lines.camera"),
        (r"\[store]", "[instruments.lines]\nmonitor = 0\n[store]", "set lines.monitor"),
    ],
)
def test_a_station_that_cannot_be_wired_so(station, pattern, replacement, complaint):
    edit(station, pattern, replacement)
    assert complaint in run_tester("check", station, "--offline").error


def test_a_misspelt_driver_is_not_blamed_on_the_recipes(station):
    edit(station, "optris_ct", "optris")
    assert complaints(station) == ["station: instruments.thermometer: no driver 'optris'; did you mean 'optris_ct'?"]


def test_the_recipe_that_the_line_chose_must_be_sound(station):
    edit(station.parent / "recipes" / "topcon.toml", "area_cm2", "area")
    assert not complaints(station)
    settings = read_toml(station, Station)
    with Journal(settings.store.directory) as journal:
        RecipeShelf(settings, journal).remember("topcon")
    (complaint,) = complaints(station)
    assert complaint.startswith("recipe topcon")


def test_recipes_are_checked_with_the_calibrated_drive(station):
    record = {"format": 1, "id": "c1", "time": "2026-01-01T00:00:00+00:00", "monitor_one_sun_a": 0.15}
    with Journal(station.parent / "store") as journal:
        journal.add_calibration(record | {"levels_w_m2": [1000], "drives_pct": [90]})
    (complaint,) = complaints(station)
    assert "asks for 108 % drive" in complaint


def test_the_folder_of_client_keys_must_exist_as_for_the_daemon(station):
    run_tester("keygen", station.parent / "keys" / "station")
    edit(station, "# secret_key(.*)\n# ", r"secret_key\1\n")
    (complaint,) = complaints(station)
    assert complaint.endswith("clients is not a folder")
