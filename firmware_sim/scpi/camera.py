"""The luminescence camera, speaking the protocol of docs/camera-protocol.md."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from firmware_sim.bench.faults import Faults
from firmware_sim.bench.nest import Exposure, Nest
from firmware_sim.bench.timeline import Timeline
from firmware_sim.cell import Camera
from firmware_sim.links.connection import Connection
from firmware_sim.scpi.parser import Answer, Parser, ScpiError, integer, number, terminated

IDENTITY = "inline-tester,Simulated camera,1,1.0"
READOUT_PIXELS_PER_S = 200e6
MOST_FRAMES = 64


@dataclass(frozen=True)
class Frame:
    tag: int
    index: int
    read_out_at: float
    pixels: Future[NDArray[np.uint16]] | None  # None if the frame is lost


@dataclass
class Sequence:
    tag: int = 0
    exposures_s: tuple[float, ...] = ()
    triggers: int = 0
    frames: dict[int, Frame] = field(default_factory=dict)


class ScpiCamera:
    def __init__(self, optics: Camera, nest: Nest, timeline: Timeline, faults: Faults) -> None:
        self._optics = optics
        self._readout_s = math.prod(optics.shape) / READOUT_PIXELS_PER_S
        self._nest = nest
        self._timeline = timeline
        self._faults = faults
        self._renderer = ThreadPoolExecutor(1)
        self._parser = Parser(
            {
                "*IDN?": lambda: IDENTITY,
                ":SEQuence:ARM?": self._arm,
                ":SEQuence:FRAME?": self._fetch,
                ":SEQuence:COUNt?": self._count,
                ":SEQuence:ABORt": self._abort,
            }
        )
        self._sequence = Sequence()
        self._last_frame: Frame | None = None
        self._exposed_until = -math.inf

    def power_cycle(self) -> None:
        self._abort()
        self._parser.errors.clear()

    def queue_error(self) -> None:
        self._parser.push_error(-300)

    def serve(self, client: Connection) -> None:
        for line in client.lines():
            if answers := self._parser.run(line):
                client.reply(*terminated(answers, b"\n"))

    def on_edge(self, when: float, rising: bool) -> None:
        if rising:
            self._timeline.at(when, self._trigger)

    def _trigger(self, when: float) -> None:
        sequence = self._sequence
        index = sequence.triggers
        sequence.triggers += bool(sequence.exposures_s)
        if index >= len(sequence.exposures_s):
            return
        end_s = when + sequence.exposures_s[index]
        # An exposure may overlap the last frame's readout, but must not end before it.
        too_early = when < self._exposed_until or end_s < self._exposed_until + self._readout_s
        if too_early:
            self._file(sequence, index, Frame(sequence.tag, index, when, None))
        else:
            self._exposed_until = end_s
            self._timeline.at(end_s, partial(self._read_out, sequence, index, when))

    def _read_out(self, sequence: Sequence, index: int, start_s: float, end_s: float) -> None:
        rendering = self._renderer.submit(self._render, self._nest.expose(start_s, end_s), end_s - start_s)
        fresh = frame = Frame(sequence.tag, index, end_s + self._readout_s, rendering)
        if self._faults.strikes("stale-frame"):
            frame = self._stale(fresh)
        if self._faults.strikes("lost-frame"):
            frame = replace(fresh, pixels=None)
        self._last_frame = fresh
        self._file(sequence, index, frame)

    def _stale(self, fresh: Frame) -> Frame:
        """The frame before, under its own label or, within a sequence, as a buffer that was not overwritten."""
        last = self._last_frame or replace(fresh, tag=fresh.tag ^ 1)
        if fresh.index and self._faults.severity("stale-frame") > 0.5:
            return replace(fresh, pixels=last.pixels)
        return replace(last, read_out_at=fresh.read_out_at)

    def _file(self, sequence: Sequence, index: int, frame: Frame) -> None:
        sequence.frames[index] = frame
        self._timeline.announce()

    def _render(self, exposure: Exposure, exposure_s: float) -> NDArray[np.uint16]:
        seat = exposure.seat
        pixels = self._optics.frame(
            seat.cell,
            exposure.voltage_v,
            exposure.irradiance_w_m2,
            exposure_s,
            temperature_c=exposure.temperature_c,
            series_ohm=seat.series_ohm,
        )
        return np.ascontiguousarray(pixels, dtype="<u2")

    def _arm(self, tag: str, first_exposure: str, *other_exposures: str) -> str:
        if len(other_exposures) >= MOST_FRAMES:
            raise ScpiError(-223)
        exposures_s = tuple(map(number(10e-6, 60), (first_exposure, *other_exposures)))
        sequence = Sequence(integer(0, 2**31 - 1)(tag), exposures_s)
        with self._timeline.lock:
            self._timeline.catch_up()
            self._sequence = sequence
        return str(sequence.tag)

    def _abort(self) -> None:
        with self._timeline.lock:
            self._sequence = Sequence(self._sequence.tag)
            self._timeline.announce()

    def _count(self) -> str:
        with self._timeline.lock:
            self._timeline.catch_up()
            return f"{self._sequence.tag},{self._sequence.triggers}"

    def _fetch(self, index_text: str, wait_text: str) -> Answer:
        sequence = self._sequence
        index = integer(0, len(sequence.exposures_s) - 1)(index_text)
        with self._timeline.lock:
            deadline = self._timeline.clock.now() + number(0, 3600)(wait_text)
            self._timeline.wait_for(lambda: index in sequence.frames or sequence is not self._sequence, deadline)
            frame = sequence.frames.get(index, Frame(sequence.tag, index, 0.0, None))
            self._timeline.follow_until(frame.read_out_at, lambda: False)
        label = f"{frame.tag},{frame.index}"
        if frame.pixels is None:
            return f"{label},0,0,{self._optics.full_scale},#10"
        pixels = frame.pixels.result()
        height, width = pixels.shape
        size = str(pixels.nbytes)
        return f"{label},{width},{height},{self._optics.full_scale},#{len(size)}{size}".encode(), pixels.data.cast("B")
