"""A station file: the instruments, the line's endpoints, the store and the recipe."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from tester.model.errors import require
from tester.model.instruments import Instruments

_TCP_ENDPOINT = re.compile(r"tcp://(?P<host>.+):(?P<port>[0-9]{1,5})")


def _is_local(endpoint: str) -> bool:
    if not (address := _TCP_ENDPOINT.fullmatch(endpoint)):
        return endpoint.startswith("ipc://")
    try:
        return ipaddress.ip_address(address["host"].strip("[]")).is_loopback
    except ValueError:
        return address["host"] == "localhost"


@dataclass(frozen=True)
class LineSettings:
    """The [line] table."""

    commands: str = "tcp://127.0.0.1:5555"
    results: str = "tcp://127.0.0.1:5556"
    secret_key: Path | None = None  # the station's CURVE key pair
    client_keys: Path | None = None  # a folder with the public key of each client that is let in
    insecure: bool = False
    queue: int = 4  # requests that may wait behind the one in hand
    handling_ms: float = 0.0  # the least time from an end-of-test pulse until the next cell is in place
    fault_after: int = 5  # retests in a row that put the station in `fault`

    def __post_init__(self) -> None:
        require((self.secret_key is None) == (self.client_keys is None), "CURVE needs both secret_key and client_keys")
        for key, endpoint in (("commands", self.commands), ("results", self.results)):
            address = _TCP_ENDPOINT.fullmatch(endpoint)
            require(
                0 < int(address["port"]) < 2**16 if address else endpoint.startswith("ipc://"),
                f"{key} must be tcp://ADDRESS:PORT or ipc://PATH, not '{endpoint}'",
            )
            require(
                _is_local(endpoint) or self.secret_key or self.insecure,
                f"{key} = '{endpoint}' can be reached from the network: "
                "set secret_key and client_keys (see `tester keygen`), or insecure = true",
            )
        require(self.commands != self.results, "commands and results need an endpoint each")
        require(0 <= self.queue <= 1000, "queue must be from 0 to 1000")
        require(0 <= self.handling_ms <= 60_000, "handling_ms must be from 0 to 60000")
        require(self.fault_after >= 1, "fault_after must be at least 1")


@dataclass(frozen=True)
class StoreSettings:
    """The [store] table."""

    directory: Path
    archive: Literal["all", "rejects", "every_nth", "none"] = "all"
    archive_every: int = 100
    archive_quota_mb: float = 20_000.0
    reserve_mb: float = 500.0  # disk space that the archive leaves to the journal
    previews: int = 200_000  # the latest cells whose sweeps and map thumbnails are kept

    def __post_init__(self) -> None:
        require(self.archive_every >= 1, "archive_every must be at least 1")
        require(self.archive_quota_mb > 0, "archive_quota_mb must be positive; for no archive, set archive = 'none'")
        require(self.reserve_mb >= 0, "reserve_mb must not be negative")
        require(self.previews >= 0, "previews must not be negative")


@dataclass(frozen=True)
class CalibrationSettings:
    """The [calibration] table."""

    valid_hours: float = 168.0
    pause_s: float = 1.0  # before each measurement of the reference cell, to let it cool

    def __post_init__(self) -> None:
        require(0 < self.valid_hours <= 1e6, "valid_hours must be above 0 and at most 1,000,000")
        require(0 <= self.pause_s <= 60, "pause_s must be from 0 to 60")


@dataclass(frozen=True)
class DriftSettings:
    """The [drift] table: the smallest changes that are worth an alarm."""

    baseline_cells: int = 200
    rs_rise_pct: float = 5.0
    contact_rise_pct: float = 50.0
    lamp_change_pct: float = 1.0
    usual_rejects_pct: float = 8.0

    def __post_init__(self) -> None:
        require(self.baseline_cells >= 20, "baseline_cells must be at least 20")
        for name in ("rs_rise_pct", "contact_rise_pct", "lamp_change_pct"):
            require(getattr(self, name) > 0, f"{name} must be positive")
        require(0 < self.usual_rejects_pct < 50, "usual_rejects_pct must be above 0 and below 50")


@dataclass(frozen=True)
class MetricsSettings:
    """The [metrics] table. Without it there is no Prometheus endpoint."""

    port: int = 9464
    address: str = "127.0.0.1"

    def __post_init__(self) -> None:
        require(0 < self.port < 2**16, "port must be from 1 to 65535")
        require(self.address, "address must not be empty")


@dataclass(frozen=True)
class Station:
    recipe: Path  # the other recipes are its neighbours in the folder
    store: StoreSettings
    instruments: Instruments
    line: LineSettings = LineSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    drift: DriftSettings = DriftSettings()
    metrics: MetricsSettings | None = None
    name: str = ""
