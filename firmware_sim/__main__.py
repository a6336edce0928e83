"""`python -m firmware_sim DIR`: run a simulated station until told to stop."""

import gc
import os
import signal
import sys
import threading
from types import FrameType

# Small matrices gain nothing from a thread pool, whose idle threads would spin on the daemon's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from filelock import FileLock, Timeout

from firmware_sim.control import Control
from firmware_sim.links.ports import TcpPort
from firmware_sim.options import Options, parse_options
from firmware_sim.station import Station
from firmware_sim.station_files import read_earlier_ports, write_files

SWITCH_INTERVAL_S = 0.0002  # a reply must not wait long for another instrument's thread


def main() -> int:
    options = parse_options()
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, _stop)
    try:
        options.directory.mkdir(parents=True, exist_ok=True)
        with FileLock(options.directory / "simulator.lock", timeout=0):
            _run(options)
    except Timeout:
        print(f"firmware_sim: another simulator is running in {options.directory}", file=sys.stderr)
        return 2
    except (OSError, ValueError) as error:
        print(f"firmware_sim: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        pass
    return 0


def _stop(_number: int, _frame: FrameType | None) -> None:
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.SIG_IGN)
    raise KeyboardInterrupt


def _crash(failure: threading.ExceptHookArgs) -> None:
    """An instrument whose thread has died would only look silent, which would hide the bug."""
    threading.__excepthook__(failure)
    os._exit(1)


def _run(options: Options) -> None:
    threading.excepthook = _crash
    earlier_ports = read_earlier_ports(options.directory)
    station = Station(options, earlier_ports)
    try:
        write_files(station, TcpPort(Control(station).serve, earlier_ports.get("control")).number)
        threading.Thread(target=station.timeline.pump, daemon=True).start()
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        gc.freeze()
        ended = threading.Event()
        if options.exit_with_stdin:
            threading.Thread(target=_watch_stdin, args=(ended,), daemon=True).start()
        print("ready", flush=True)
        while not ended.wait(0.5):  # on Windows only a wait that ends lets Ctrl-C through
            pass
    finally:
        station.timeline.lock.acquire(timeout=2)  # freezes the bench, so that no truth line is left half written
        station.rack.close()


def _watch_stdin(ended: threading.Event) -> None:
    while os.read(0, 4096):
        pass
    ended.set()


if __name__ == "__main__":
    status = main()
    sys.stderr.flush()
    os._exit(status)  # the instruments' threads never end, and some are inside Lua
