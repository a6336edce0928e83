import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.commands import run_tester

DEPLOY = Path(__file__).parents[2] / "deploy"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the installer is for Linux")


def install(prefix):
    command = ["bash", DEPLOY / "install.sh", "--prefix", prefix, "--program", Path(sys.executable).with_name("tester")]
    subprocess.run(command, check=True, capture_output=True)
    return prefix / "etc/inline-tester/station.toml", prefix / "etc/systemd/system/inline-tester.service"


def test_a_trial_installation_is_valid_and_an_upgrade_keeps_the_settings(tmp_path):
    station, _ = install(tmp_path)
    ran = run_tester("check", station, "--offline")
    assert ran.status == 0
    assert str(tmp_path / "var/lib/inline-tester") in ran.out
    edited = [station, station.parent / "recipes/perc.toml"]
    for file in edited:
        file.write_text("edited")
    install(tmp_path)
    assert [file.read_text() for file in edited] == ["edited", "edited"]


@pytest.mark.skipif(not shutil.which("systemd-analyze") and not os.environ.get("CI"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit_and_would_refuse_a_misspelt_one(tmp_path):
    def verify():
        return subprocess.run(["systemd-analyze", "verify", "--recursive-errors=no", unit], capture_output=True)

    _, unit = install(tmp_path)
    assert (verify().returncode, verify().stderr) == (0, b"")
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert verify().returncode != 0


def test_the_windows_service_file_is_well_formed():
    assert "tester serve" in ElementTree.parse(DEPLOY / "windows/inline-tester.xml").findtext("arguments")


@pytest.mark.parametrize("recipe", sorted((DEPLOY / "recipes").glob("*.toml")), ids=lambda path: path.stem)
def test_a_shipped_recipe_has_no_mistake_in_its_rules(recipe):
    assert [finding for finding in run_tester("check", recipe, "--json").json if finding["level"] != "ok"] == []
