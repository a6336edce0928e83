"""The simulator as a command."""

import signal
import subprocess
import sys
import time

import pytest

from firmware_sim.options import parse_options
from tests.firmware_sim.wire.clients import LampClient, TspClient, open_serial
from tests.simulator import Simulator


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--fault", "gremlins:0.1"], "unknown fault 'gremlins'"),
        (["--fault", "misfire"], "rate of misfire"),
        (["--fault", "misfire:2"], "rate of misfire"),
        (["--set", "monitor_gain=nan"], "monitor_gain must be"),
        (["--speed", "0"], "0 is not between"),
    ],
)
def test_a_bad_flag_is_refused_with_its_cause(capsys, flags, cause):
    with pytest.raises(SystemExit, match="2"):
        parse_options(["somewhere", *flags])
    assert cause in capsys.readouterr().err


def test_a_second_simulator_leaves_the_directory_alone(line_simulator):
    command = [sys.executable, "-m", "firmware_sim", line_simulator.directory]
    second = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert second.returncode == 2 and "another simulator is running" in second.stderr


def test_a_restart_keeps_the_addresses_and_goes_on_with_the_next_cell(tmp_path):
    simulator = Simulator(tmp_path, "--frame-size", 64, "--fault", "hot-cell:1")
    with simulator, TspClient(simulator.ports["meter"]) as meter:
        station = simulator.station
        began = time.monotonic()
        assert meter.errors("delay(0.1)") == []
        assert time.monotonic() - began > 0.099  # at its own speed, an instrument's time is real
        simulator.process.send_signal(signal.SIGTERM)
        assert simulator.process.wait(30) == 0 or sys.platform == "win32"
    with simulator:
        assert simulator.station == station
        for _ in range(2):
            with open_serial(simulator.address("lamp")) as port:
                assert LampClient(port).ask("VR").startswith("RT260")
        assert [(cell["index"], cell["faults"]) for cell in simulator.truth()] == [(0, ["hot-cell"]), (1, ["hot-cell"])]
        assert simulator.stop() == 0  # by closing its standard input
