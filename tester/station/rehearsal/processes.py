"""The simulator and a daemon as child processes that do not outlive us."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from tester.files.toml import read_toml
from tester.line.client import LineClient
from tester.model.errors import InputError, require
from tester.model.station import Station

_START_S = 120.0
_STOP_S = 20.0


@contextmanager
def workspace(keep: Path | None) -> Iterator[Path]:
    """A folder to run in. Within it, being terminated unwinds like Ctrl-C, so that everything is cleaned up."""
    with ExitStack() as stack:
        for number in (getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, lambda received, _: sys.exit(128 + received))
                stack.callback(signal.signal, number, signal.SIG_DFL)
        if keep is None:
            yield Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tester-", ignore_cleanup_errors=True)))
        else:
            keep.mkdir(parents=True, exist_ok=True)
            require(not any(keep.iterdir()), f"{keep} is not empty; --keep needs a new folder")
            yield keep.resolve()


class Child:
    """`python -m ...` with its output in a log. It holds our end of a pipe, which closes however we die."""

    def __init__(self, name: str, arguments: Sequence[str], directory: Path) -> None:
        self.name = name
        self.log = directory / f"{name}.log"
        with self.log.open("ab") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-u", "-m", *arguments],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=directory,
                start_new_session=True,  # Ctrl-C is for us; we stop the children in the right order
            )

    def lines(self) -> list[str]:
        return self.log.read_text(errors="replace").splitlines()

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            last_words = self.lines()[-1:] or [f"exit status {self.process.returncode}"]
            raise InputError(f"the {self.name} stopped: {last_words[0]}")

    def resident_mb(self) -> float | None:
        """None where there is no /proc to ask."""
        try:
            pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        except OSError:
            return None
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def stop(self) -> None:
        self.process.terminate()
        try:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_STOP_S)
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()


class SimulatedLine:
    def __init__(self, directory: Path, simulator_options: Sequence[str] = ()) -> None:
        self.directory = directory
        self.station_file = directory / "station.toml"
        self.truth_file = directory / "truth.jsonl"
        self._simulator_options = simulator_options

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            arguments = ["firmware_sim", str(self.directory), "--exit-with-stdin", *self._simulator_options]
            self.simulator = Child("simulator", arguments, self.directory)
            stack.callback(self.simulator.stop)
            for _ in _while_starting(self.simulator):
                if "ready" in self.simulator.lines():
                    break
            self.station = read_toml(self.station_file, Station)
            self.start_daemon()
            stack.callback(lambda: self.daemon.stop())  # whichever daemon runs by then
            self.await_daemon()
            self._children = stack.pop_all()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        with self._children:
            if isinstance(error, TimeoutError | InputError):  # a child's death tells more than the silence after it
                self.simulator.require_alive()
                self.daemon.require_alive()

    def start_daemon(self) -> None:
        self.daemon = Child("daemon", ["tester", "serve", str(self.station_file), "--exit-with-stdin"], self.directory)

    def await_daemon(self) -> None:
        with LineClient.local(self.station.line, timeout_s=0.5) as client:
            for _ in _while_starting(self.daemon):
                with suppress(TimeoutError):
                    if client.status()["state"] != "starting":
                        return

    def start_dashboard(self) -> str:
        """Gives the first line that it prints with an address."""
        dashboard = Child(
            "dashboard", ["tester", "dashboard", str(self.station_file), "--exit-with-stdin"], self.directory
        )
        self._children.callback(dashboard.stop)
        return next(line for _ in _while_starting(dashboard) for line in dashboard.lines() if "http://" in line)


def _while_starting(child: Child) -> Iterator[None]:
    give_up = time.monotonic() + _START_S
    while time.monotonic() < give_up:
        child.require_alive()
        yield
        time.sleep(0.03)
    raise InputError(f"the {child.name} did not start within {_START_S:g} s")
