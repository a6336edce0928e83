import re
import sys
import tomllib
from pathlib import Path

import pytest

from tester.instruments.registry import create_driver
from tester.model.errors import InputError
from tester.model.instruments import Instruments, MeterSettings, ThermometerSettings
from tester.station.rig_devices import Devices, Trouble
from tests.instruments.scripted import NEVER

MANUAL = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text(encoding="utf-8")


@pytest.fixture
def documented_package(tmp_path, monkeypatch):
    """The manual's example, laid out as pip would install it."""
    (tmp_path / "acme_sensors.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1])
    declared = tomllib.loads(re.search(r"```toml\n(\[project.*?)```", MANUAL, re.S)[1])["project"]["entry-points"]
    ((group, entries),) = declared.items()
    entries |= {"broken": "acme_missing:Driver", "partial": "builtins:str"}
    record = tmp_path / "acme_sensors-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-sensors\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items()))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("acme_sensors", None)


def test_the_manuals_driver_works_in_a_station(documented_package, tmp_path):
    sensor = tmp_path / "temp1_input"
    sensor.write_text("24500\n")
    thermometer = ThermometerSettings("hwmon", str(sensor), options={"offset_k": "0.25"})
    slot = Devices(Instruments(MeterSettings("keithley2400", "ASRL1::INSTR"), thermometer=thermometer)).thermometer
    slot.open(NEVER)
    with slot.use() as driver:
        assert driver.temperature_c(NEVER) == 24.75
    sensor.unlink()
    with pytest.raises(Trouble), slot.use() as driver:
        driver.temperature_c(NEVER)
    assert slot.problem.code == "thermometer_unreachable"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("hwmn", "did you mean 'hwmon'"),
        ("optris", "did you mean 'optris_ct'"),
        ("broken", "cannot be loaded"),
        ("partial", "lacks announce, close, open, ping, temperature_c"),
    ],
)
def test_a_wrong_driver_is_named(documented_package, name, message):
    with pytest.raises(InputError, match=f"instruments.thermometer: .*{message}"):
        create_driver("thermometer", ThermometerSettings(name, "anywhere"))


def test_an_option_that_the_driver_cannot_read_is_named(documented_package):
    with pytest.raises(InputError, match=r"instruments\.thermometer: .*'0,5'"):
        create_driver("thermometer", ThermometerSettings("hwmon", "anywhere", options={"offset_k": "0,5"}))
