"""Runs the simulator as a process for a test, reads its truth and works its control port."""

import json
import subprocess
import sys
import tomllib
from datetime import datetime
from pathlib import Path

from firmware_sim import remote

ROLES = {"lamp": "flash", "pyrometer": "thermometer"}


class Simulator:
    """`with Simulator(tmp_path, "--speed", "20", "--frame-size", "256") as sim:` starts it and waits for `ready`."""

    def __init__(self, directory, *flags):
        self.directory = Path(directory)
        self.station_file = self.directory / "station.toml"
        self.recipe_file = self.directory / "recipes" / "demo.toml"
        self.certificate_file = self.directory / "reference-cell.toml"
        self._flags = [str(flag) for flag in flags]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_exception):
        self.stop()

    def start(self):
        command = [sys.executable, "-m", "firmware_sim", str(self.directory), "--exit-with-stdin", *self._flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        if self.process.stdout.readline() != "ready\n":
            raise RuntimeError(f"the simulator did not start: exit status {self.stop()}")
        self.station = tomllib.loads(self.station_file.read_text(encoding="utf-8"))
        self.ports = json.loads((self.directory / "simulator.json").read_text(encoding="utf-8"))["ports"]
        return self

    def stop(self):
        """Returns the exit status."""
        self.process.stdin.close()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def address(self, instrument):
        return self.station["instruments"][ROLES.get(instrument, instrument)]["address"]

    def truth(self):
        text = (self.directory / "truth.jsonl").read_text(encoding="utf-8")
        return [json.loads(line) for line in text.split("\n")[:-1]]

    def truth_at(self, time):
        """The truth of the last cell presented before a result's `time`."""
        moment = datetime.fromisoformat(time)
        return [cell for cell in self.truth() if datetime.fromisoformat(cell["time"]) <= moment][-1]

    def control(self, *words):
        """Send one control command, and return the state after it."""
        return remote.send(self.directory, *words)

    def state(self):
        return self.control("state")

    def present(self, *cells, repeat=False):
        """Numbers, "reference" or conditions such as "good": the first at once, the others after each test."""
        return self.control("repeat" if repeat else "present", *cells)

    def fault(self, *names):
        """Put a fresh cell in the nest that will meet these faults."""
        return self.control("fault", *names)

    def set(self, **settings):
        return self.control("set", *(f"{name}={value}" for name, value in settings.items()))

    def trouble(self, instrument, kind, after_replies=0):
        return self.control("trouble", instrument, kind, after_replies)

    def switch(self, instrument, on):
        return self.control("switch", instrument, "on" if on else "off")
