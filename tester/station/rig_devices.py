"""A station's drivers, each with what is known of its health."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Generic, TypeVar

from tester.instruments.errors import InstrumentError, Unreachable
from tester.instruments.registry import create_driver
from tester.instruments.roles import Camera, Flash, Instrument, Meter, Monitor, Thermometer
from tester.model.instruments import Device, Instruments
from tester.model.note import Note

Driver = TypeVar("Driver", bound=Instrument)


class Trouble(Exception):
    """Ends a measurement with a retest."""

    def __init__(self, note: Note) -> None:
        super().__init__(note.message)
        self.note = note


class Slot(Generic[Driver]):
    """One role. A driver that was cut short is closed, so that the rest of its reply can reach nobody."""

    def __init__(self, role: str, settings: Device, *more: object) -> None:
        self.role = role
        self.driver: Driver = create_driver(role, settings, *more)
        self.identity = ""
        self.loaded: object = None  # the plan that the instrument holds
        self._name = f"{role} at {settings.address}"
        self.problem: Note | None = self._closed()

    def open(self, deadline: float) -> None:
        with self._watched():
            self.identity = self.driver.open(deadline)
        self.problem = None

    @contextmanager
    def use(self) -> Iterator[Driver]:
        if self.problem:
            raise Trouble(self.problem)
        with self._watched():
            yield self.driver

    def close(self, problem: Note | None = None) -> None:
        self.problem = problem or self._closed()
        self.loaded = None
        self.driver.close()

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except (InstrumentError, OSError) as error:
            cause = error if isinstance(error, InstrumentError) else Unreachable(error)
            note = Note(cause.code(self.role), f"{self._name}: {cause}")
            self.close(note)
            raise Trouble(note) from error
        except BaseException:
            self.close()
            raise

    def _closed(self) -> Note:
        return Note(f"{self.role}_unreachable", f"{self._name}: not connected")


class Devices:
    """Making them does no I/O."""

    def __init__(self, settings: Instruments) -> None:
        self.settings = settings
        unused = {role: 0 for role in ("flash", "monitor", "camera") if getattr(settings, role) is None}
        self.lines = replace(settings.lines, **unused)
        self.meter: Slot[Meter] = Slot("meter", settings.meter, self.lines)
        self.flash: Slot[Flash] | None = self._optional("flash")
        self.monitor: Slot[Monitor] | None = self._optional("monitor")
        self.thermometer: Slot[Thermometer] | None = self._optional("thermometer")
        self.chuck: Slot[Thermometer] | None = self._optional("chuck")
        self.camera: Slot[Camera] | None = self._optional("camera")

    def __iter__(self) -> Iterator[Slot[Any]]:
        slots = (self.flash, self.meter, self.monitor, self.thermometer, self.chuck, self.camera)
        return (slot for slot in slots if slot)

    def _optional(self, role: str) -> Slot[Any] | None:
        settings = getattr(self.settings, role)
        return Slot(role, settings) if settings else None
