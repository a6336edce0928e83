import numpy as np
import pytest

from tester.model.station import DriftSettings
from tester.station.alarms import Alarms
from tester.station.quality.drift import DriftWatch
from tester.store.journal import Journal


class Line:
    """Cells with a known spread, fed to the charts."""

    def __init__(self, journal):
        self.random = np.random.default_rng(3)
        self.alarms = Alarms()
        self.raised = []
        self.alarms.listeners.append(lambda alarm: alarm["active"] and self.raised.append(alarm["code"]))
        self.watch = DriftWatch(DriftSettings(), self.alarms, journal)

    def run(self, cells, rs=0.5, contact=0.3, light=1000, rejects=0.06, recipe="a", **fields):
        for _ in range(cells):
            fails = self.random.random() < rejects
            measured = {"irradiance_w_m2": self.random.normal(light, 1)}
            record = {
                "verdict": "fail" if fails else "pass",
                "bin": "shunt" if fails else "A",
                "values": {"rs_mlm_ohm_cm2": self.random.normal(rs, 0.05) + 3 * (self.random.random() < 0.02)},
                "measured": measured | ({"contact_ohm": self.random.normal(contact, 0.02)} if contact else {}),
                "recipe": {"sha256": recipe},
            }
            self.watch.observe(record | fields)
        return {alarm["code"]: alarm["message"] for alarm in self.alarms.active()}


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path) as journal:
        yield journal


@pytest.fixture
def line(journal):
    line = Line(journal)
    line.run(300)
    return line


def test_a_steady_line_with_outliers_raises_nothing(line):
    line.run(20_000)
    assert line.raised == []
    assert line.watch.status()["rs_ohm_cm2"]["centre"] == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(
    ("change", "codes", "words"),
    [
        ({"rs": 0.58}, {"rs_drift"}, "look at the process"),
        ({"rs": 0.58, "contact": 2.0}, {"rs_drift", "probe_wear"}, "probes are worn"),
        ({"contact": 0.6}, {"probe_wear"}, "risen from 0.3"),
        ({"light": 980}, {"lamp_drift"}, "fallen from"),
        ({"rejects": 0.6}, {"reject_run"}, "of them as shunt"),
    ],
)
def test_a_change_is_named_and_its_alarm_ends_with_it(line, change, codes, words):
    active = line.run(100, **change)
    assert active.keys() == codes
    assert words in " ".join(active.values())
    assert line.run(400) == {}


def test_without_a_contact_check_the_cause_is_left_open(journal):
    line = Line(journal)
    line.run(300, contact=None)
    assert "cannot be told" in line.run(100, rs=0.6, contact=None)["rs_drift"]


def test_the_baseline_outlives_a_restart_and_a_calibration(line, journal):
    assert Line(journal).run(100, rs=0.6, light=970, calibration="new").keys() == {"rs_drift"}


def test_another_product_and_a_gauge_study_are_no_drift(line):
    assert line.run(400, rs=0.9, recipe="b") == {}
    assert line.run(200, rs=0.9, rejects=1, lot="gauge-1") == {}
