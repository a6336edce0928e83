"""The `calibrate` request, the stored history, and the alarm when the calibration in force expires."""

import logging
import time
from dataclasses import asdict, fields
from datetime import UTC, datetime, timedelta
from functools import partial

import msgspec
import numpy as np

from tester.line.protocol import Message, Refused, count_field, optional_text_field
from tester.line.server import Call
from tester.model.calibration import CALIBRATION_FORMAT, Calibration
from tester.model.capture import Capture
from tester.model.certificate import Certificate
from tester.model.errors import InputError, suggestion
from tester.model.recipe import Recipe
from tester.model.station import Station
from tester.station.alarms import Alarms
from tester.station.calibration.procedure import Outcome, Unstable, calibrate
from tester.station.cycle import Cycle, Job
from tester.station.nest import Nest
from tester.station.operations import conclude
from tester.store.journal import Journal
from tester.store.schema import StoreError

log = logging.getLogger(__name__)

_EXPIRED = "calibration_expired"
_REPEATS = (3, 5, 30)  # least, default, most
_CERTIFICATE_KEYS = [field.name for field in fields(Certificate)]
_OTHER_KEYS = ["op", "request_id", "repeats", "flat_field"]


def expiry(record: Message, station: Station) -> datetime:
    return datetime.fromisoformat(record["time"]) + timedelta(hours=station.calibration.valid_hours)


def as_calibration(record: Message, station: Station) -> Calibration:
    """The stored figure is amperes a sun, so it holds even if the station file's nominal one is edited."""
    monitor, flat_field = station.instruments.monitor, record.get("flat_field")
    return Calibration(
        id=record["id"],
        monitor_scale=monitor.one_sun_a / record["monitor_one_sun_a"] if monitor else 1.0,
        lamp_drive=tuple(zip(record["levels_w_m2"], record["drives_pct"], strict=True)),
        flat_field=None if flat_field is None else np.array(flat_field, np.float32),
    )


class CalibrationKeeper:
    def __init__(
        self, station: Station, history: list[Message], cycle: Cycle, nest: Nest, journal: Journal, alarms: Alarms
    ) -> None:
        self._station = station
        self._cycle = cycle
        self._nest = nest
        self._journal = journal
        self._alarms = alarms
        self._count = len(history)
        self._in_force = history[-1] if history else None
        if self._in_force:
            nest.put_in_force(nest.recipe, as_calibration(self._in_force, station))

    def status(self) -> Message | None:
        if not (record := self._in_force):
            return None
        return {"id": record["id"], "time": record["time"], "expires": expiry(record, self._station).isoformat()}

    def check_expiry(self) -> None:
        if (record := self._in_force) and (ended := expiry(record, self._station)) < datetime.now(UTC):
            self._alarms.set(_EXPIRED, f"calibration {record['id']} expired at {ended:%Y-%m-%d %H:%M} UTC")
        else:
            self._alarms.clear(_EXPIRED)

    def handle(self, call: Call) -> None:
        request = call.request
        certificate = _certificate(request)
        repeats = count_field(request, "repeats", at_least=_REPEATS[0], default=_REPEATS[1])
        flat_field = request.get("flat_field", True)
        if repeats > _REPEATS[2] or not isinstance(flat_field, bool):
            raise Refused("bad_request", f"'repeats' must be at most {_REPEATS[2]}, and 'flat_field' a boolean")
        request_id = optional_text_field(request, "request_id")
        job = partial(self._calibrate, certificate, repeats, flat_field, request_id)
        self._cycle.submit(Job(job, partial(conclude, call)))

    def _calibrate(self, certificate: Certificate, repeats: int, flat_field: bool, request_id: str | None) -> Message:
        """After a refusal the earlier calibration stays, and so does the reference cell."""
        if request_id and self._in_force and self._in_force.get("request_id") == request_id:
            return self._reply(self._in_force) | {"duplicate": True}  # the reference cell has gone by now
        nest = self._nest
        nest.require_fit()
        recipe, calibration = nest.recipe, nest.calibration
        try:
            measure = partial(self._measure, certificate.cell_id)
            instruments = self._station.instruments
            outcome = calibrate(
                measure, recipe, instruments, calibration, certificate, repeats=repeats, flat_field=flat_field
            )
            record = self._record(outcome, certificate, repeats, request_id)
            self._journal.add_calibration(record)
            self._in_force, self._count = record, self._count + 1
            calibration = as_calibration(record, self._station)
        except StoreError as error:
            self._alarms.store_failed(error)
            raise Refused("fault", str(error)) from error
        except InputError as error:
            code = "calibration_unstable" if isinstance(error, Unstable) else "calibration_implausible"
            raise Refused(code, str(error)) from error
        finally:
            nest.put_in_force(recipe, calibration)
        self.check_expiry()
        nest.release()
        log.info("calibrated", extra={"cell_id": certificate.cell_id, "calibration": record["id"]})
        return self._reply(record)

    def _measure(self, cell_id: str, recipe: Recipe, calibration: Calibration) -> Capture:
        self._nest.put_in_force(recipe, calibration)
        time.sleep(self._station.calibration.pause_s)  # the cell cools
        return self._nest.measure(cell_id, time.monotonic() + recipe.budget.deadline_ms / 1e3)

    def _record(self, outcome: Outcome, certificate: Certificate, repeats: int, request_id: str | None) -> Message:
        now, found, monitor = datetime.now(UTC), outcome.calibration, self._station.instruments.monitor
        assert monitor, "the procedure refuses a station without one"
        return {
            "format": CALIBRATION_FORMAT,
            "id": f"{now:%Y%m%dT%H%M%S}-{self._count + 1}",
            "time": now.isoformat(timespec="microseconds"),
            "request_id": request_id,
            "certificate": {key: value for key, value in asdict(certificate).items() if value is not None},
            "repeats": repeats,
            "monitor_scale": found.monitor_scale,
            "monitor_one_sun_a": monitor.one_sun_a / found.monitor_scale,
            "levels_w_m2": [level for level, _ in found.lamp_drive],
            "drives_pct": [drive for _, drive in found.lamp_drive],
            "flat_field": None if found.flat_field is None else found.flat_field.tolist(),
            "isc_scatter_pct": outcome.isc_scatter_pct,
            "error_before_pct": outcome.error_before_pct,
            "error_after_pct": outcome.error_after_pct,
        }

    def _reply(self, record: Message) -> Message:
        return {"calibration": record | {"expires": expiry(record, self._station).isoformat()}}


def _certificate(request: Message) -> Certificate:
    # A misspelt "mismatch" would otherwise calibrate the line wrongly, and in silence.
    for key in request.keys() - {*_CERTIFICATE_KEYS, *_OTHER_KEYS}:
        raise Refused("bad_request", f"unknown key {str(key)[:60]!r}{suggestion(str(key), _CERTIFICATE_KEYS)}")
    given = {key: request[key] for key in _CERTIFICATE_KEYS if request.get(key) is not None}
    optional_text_field(request, "cell_id")
    try:
        return msgspec.convert(given, Certificate)
    except (msgspec.ValidationError, InputError) as error:
        raise Refused("bad_request", f"the certificate: {error}") from error
