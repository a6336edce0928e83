import pytest

from tests.firmware_sim.wire.clients import CameraClient, LampClient, TspClient, open_serial
from tests.simulator import Simulator


@pytest.fixture(scope="session")
def line_simulator(tmp_path_factory):
    flags = ("--speed", 20, "--frame-size", 128, "--bad-share", 0, "--chuck", "rtu")
    with Simulator(tmp_path_factory.mktemp("line"), *flags) as simulator:
        yield simulator


@pytest.fixture
def sim(line_simulator):
    """The shared simulator, as new: dark, and with a fresh cell in the nest."""
    for instrument in ("lamp", "pyrometer", "camera"):
        line_simulator.switch(instrument, on=False)
        line_simulator.switch(instrument, on=True)
    line_simulator.set(
        monitor_gain=1, lamp_output=1, lamp_ageing=0, probe_ohm=0.3, probe_wear=0, rs_offset=0, rs_drift=0
    )
    line_simulator.present()
    return line_simulator


@pytest.fixture
def meter(sim):
    with TspClient(sim.ports["meter"]) as client:
        yield client.reset()


@pytest.fixture
def monitor(sim):
    with TspClient(sim.ports["monitor"]) as client:
        yield client.reset()


@pytest.fixture
def camera(sim):
    with CameraClient(sim.ports["camera"]) as client:
        yield client


@pytest.fixture
def lamp(sim):
    with open_serial(sim.address("lamp")) as port:
        yield LampClient(port)


@pytest.fixture
def pyrometer(sim):
    with open_serial(sim.address("pyrometer")) as port:
        yield port
