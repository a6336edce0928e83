"""Builds the simulated station: a bench, the instruments around it and the trigger wires between them."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from firmware_sim import delta_dtb, gardasoft_rt, optris_ct
from firmware_sim.bench.cell_supply import CellSupply
from firmware_sim.bench.faults import LINK_TROUBLES, Faults
from firmware_sim.bench.handler import Handler, read_progress
from firmware_sim.bench.lamp import ONE_SUN_PCT, ONE_SUN_W_M2, Lamp
from firmware_sim.bench.load import Load
from firmware_sim.bench.monitor_cell import ONE_SUN_A, MonitorCell
from firmware_sim.bench.nest import Nest
from firmware_sim.bench.settings import Settings
from firmware_sim.bench.timeline import Clock, Timeline
from firmware_sim.cell import Camera
from firmware_sim.options import Options
from firmware_sim.rack import Rack
from firmware_sim.scpi import keithley2400
from firmware_sim.scpi.camera import ScpiCamera
from firmware_sim.scpi.keithley2400 import Keithley2400
from firmware_sim.tsp.keithley2651a import Keithley2651A

# The meter's digital lines.
FLASH_LINE, MONITOR_LINE, CAMERA_LINE, END_OF_TEST_LINE = 1, 2, 3, 4
SERIAL_NUMBERS = {"meter": "1234567", "monitor": "1234568"}


class Station:
    def __init__(self, options: Options, earlier_ports: Mapping[str, int]) -> None:
        self.options = options
        self._seeds = np.random.default_rng([options.seed, 2])
        self.timeline = Timeline(Clock(options.speed))
        self.settings = Settings()
        self.faults = Faults(dict(options.fault), options.seed)
        self.lamp = Lamp(self.settings, self.faults, self._rng(), ONE_SUN_W_M2 if options.is_laboratory else 0.0)
        self.nest = Nest(self.lamp)
        self.rack = Rack(options.directory, earlier_ports, uses_ptys=not options.sockets, speed=options.speed)
        self._optics = Camera((options.frame_size, options.frame_size), seed=options.seed)
        self._led: gardasoft_rt.GardasoftRt | None = None
        self._link_fault_planned = False

        truth_file = options.directory / "truth.jsonl"
        presented, next_index = read_progress(truth_file)
        self.supply = CellSupply(
            options.cell, options.seed, options.bad_share, self._optics, options.is_laboratory, next_index
        )
        self.handler = Handler(
            self.supply, self.nest, self.timeline, self.faults, self.settings, truth_file, self._rng(), presented
        )
        self.handler.on_new_cell = self._cancel_link_fault

        self.meter = self._build_laboratory() if options.is_laboratory else self._build_line()
        self.meter.on_sweep(self._plan_link_fault)
        self.nest.before_solving = self.meter.file_readings
        if options.chuck or options.is_laboratory:
            self._add_chuck(options.chuck or "rtu")
        for name in options.off:
            self.rack.switch(name, on=False)
        with self.timeline.lock:
            self.change(options.set)
            self.handler.present_next()

    def change(self, settings: Iterable[tuple[str, float]]) -> None:
        changes = dict(settings)
        for name, value in changes.items():
            setattr(self.settings, name, value)
        if changes.keys() & {"rs_offset", "rs_drift"}:
            self.supply.change_process(changes.get("rs_offset"), self.settings.rs_drift)

    def state(self) -> dict[str, Any]:
        now = min(self.timeline.catch_up(), self.timeline.clock.now())
        return {
            "lamp_on": self.lamp.shone(now, now),
            "lamp_armed": bool(self._led and self._led.armed),
            "bias_on": self.meter.output_on,
            "sweeping": self.meter.sweeping,
            "cell": "reference" if self.handler.index is None else self.handler.index,
            "presented": self.handler.presented,
            "faults": self.faults.names,
            "temperature_c": self.nest.temperature_c(now),
            "off": [name for name, slot in self.rack.slots.items() if not slot.is_on],
            "settings": asdict(self.settings),
        }

    def _rng(self) -> np.random.Generator:
        return self._seeds.spawn(1)[0]

    def _build_laboratory(self) -> Keithley2400:
        meter = self._add_2400("meter", self.nest)
        meter.outputs[END_OF_TEST_LINE].connect(self.handler.on_edge)
        self.rack.tables["lines"] = {"flash": 0, "monitor": 0, "camera": 0, "end_of_test": END_OF_TEST_LINE}
        return meter

    def _build_line(self) -> Keithley2651A:
        meter = self._add_2651a("meter", self.nest)
        wires = {number: line.output for number, line in meter.lines.items()}
        wires[END_OF_TEST_LINE].connect(self.handler.on_edge)

        monitor_cell = MonitorCell(self.lamp, self.settings)
        if self.options.monitor == "2400":
            wires[FLASH_LINE].connect(partial(self._add_2400("monitor", monitor_cell).on_trigger_link, FLASH_LINE))
        else:
            wires[MONITOR_LINE].connect(self._add_2651a("monitor", monitor_cell).lines[MONITOR_LINE].on_edge)
        self.rack.tables["monitor"]["one_sun_a"] = ONE_SUN_A

        self._led = gardasoft_rt.GardasoftRt(self.lamp, self.timeline, echoes=not self.options.no_echo)
        wires[FLASH_LINE].connect(self._led.on_edge)
        address = self.rack.mount("lamp", self._led, gardasoft_rt.BAUD).serial_url
        self.rack.tables["flash"] = {"driver": "gardasoft_rt", "address": address, "one_sun_pct": ONE_SUN_PCT}

        pyrometer = optris_ct.OptrisCt(self.nest, self.timeline, self._rng())
        address = self.rack.mount("pyrometer", pyrometer, optris_ct.BAUD).serial_url
        self.rack.tables["thermometer"] = {"driver": "optris_ct", "address": address}

        camera = ScpiCamera(self._optics, self.nest, self.timeline, self.faults)
        wires[CAMERA_LINE].connect(camera.on_edge)
        self.rack.tables["camera"] = {"driver": "visa", "address": self.rack.mount("camera", camera).visa_resource}
        return meter

    def _add_2651a(self, name: str, load: Load) -> Keithley2651A:
        meter = Keithley2651A(load, self.timeline, self._rng(), SERIAL_NUMBERS[name], leads=name == "meter")
        self.rack.tables[name] = {"driver": "keithley2651a", "address": self.rack.mount(name, meter).visa_resource}
        self.rack.add_dead_socket_port(name)
        return meter

    def _add_2400(self, name: str, load: Load) -> Keithley2400:
        meter = Keithley2400(load, self.timeline, self._rng(), SERIAL_NUMBERS[name], leads=name == "meter")
        baud = keithley2400.BAUD if self.options.meter_link == "serial" else None
        address = self.rack.mount(name, meter, baud).visa_resource
        self.rack.tables[name] = {"driver": "keithley2400", "address": address, **({"baud": baud} if baud else {})}
        return meter

    def _add_chuck(self, framing: str) -> None:
        chuck = delta_dtb.DeltaDtb(self.timeline, framing)
        self.nest.chuck_c = chuck.temperature_c
        address = self.rack.mount("chuck", chuck, delta_dtb.BAUD).serial_url
        self.rack.tables["chuck"] = {"driver": "delta_dtb", "address": address, "framing": framing, "setpoint_c": 25.0}

    def _plan_link_fault(self) -> None:
        """A fault of the link waits for one of the cell's sweeps, so that it cannot be spent while the line is idle."""
        for fault, trouble in LINK_TROUBLES.items():
            if self.faults.strikes(fault):
                self.rack.cause_trouble("meter", trouble, after_replies=round(self.faults.severity(fault)))
                self._link_fault_planned = True

    def _cancel_link_fault(self) -> None:
        if self._link_fault_planned:
            self.rack.slot("meter").port.troubles.cancel()
        self._link_fault_planned = False
