"""A real daemon beside a simulator, for tests."""

import re
import time

from tester.files.toml import read_toml
from tester.line.client import LineClient
from tester.model.station import Station
from tester.station.rehearsal.controller import insist
from tester.station.rehearsal.processes import Child

PATIENCE_S = 60


def wait_until(condition):
    """The condition's first true value."""
    give_up = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.005)
    return found


def make_patient(simulator):
    """Lengthen every timeout and budget, so that a loaded machine cannot turn a result into a retest."""
    text = simulator.station_file.read_text(encoding="utf-8")
    if "timeout_s" not in text:
        simulator.station_file.write_text(text.replace("\ndriver =", "\ntimeout_s = 30\ndriver ="), encoding="utf-8")
    for recipe in simulator.recipe_file.parent.glob("*.toml"):
        text = recipe.read_text(encoding="utf-8")
        recipe.write_text(re.sub(r"(deadline_ms|analysis_ms) = \d+", r"\1 = 40000", text), encoding="utf-8")


class RunningStation:
    def __init__(self, simulator):
        make_patient(simulator)
        self.simulator = simulator
        self.file = simulator.station_file
        self.settings = read_toml(self.file, Station)

    def __enter__(self):
        self.line = LineClient.local(self.settings.line, timeout_s=PATIENCE_S)
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.line.close()
        self.daemon.kill()

    def launch(self):
        self.daemon = Child("daemon", ["tester", "serve", str(self.file), "--exit-with-stdin"], self.file.parent)

    def start(self):
        self.launch()
        with LineClient.local(self.settings.line, timeout_s=0.5) as line:
            wait_until(lambda: self._has_started(line))

    def _has_started(self, line):
        self.daemon.require_alive()
        try:
            return line.status()["state"] != "starting"
        except TimeoutError:
            return False

    def result_of(self, request_id):
        while (record := self.line.next_result())["request_id"] != request_id:
            pass
        return record

    def measure(self, cell_id):
        insist(self.line, cell_id)
        return self.result_of(cell_id)

    def alarms(self):
        """All but the one that a busy disk can raise at any time."""
        return {alarm["code"] for alarm in self.line.status()["alarms"]} - {"archive_behind"}

    def await_state(self, state):
        wait_until(lambda: self.line.status()["state"] == state)
