"""Bare clients, which share nothing with the drivers."""

import socket
import time

import numpy as np
import serial

PATIENCE_S = 20

# A flash on line 1, a monitor reading per point on line 2, and an exposure on line 3 if `exposure_at` is given.
SWEEP_SCRIPT = """
function sweep(source, levels, points, period, limit, exposure_at)
    local t = smua.trigger
    smua.sense = smua.SENSE_REMOTE
    if source == "v" then
        smua.source.func = smua.OUTPUT_DCVOLTS smua.source.rangev = 1 smua.source.limiti = limit
        smua.measure.rangei = limit t.source.listv(levels)
    else
        smua.source.limitv = 1 smua.source.func = smua.OUTPUT_DCAMPS smua.source.rangei = limit
        smua.measure.rangev = 1 t.source.listi(levels)
    end
    smua.measure.autozero = smua.AUTOZERO_ONCE smua.measure.adc = smua.ADC_FAST smua.measure.delay = 0.9 * period
    amps = smua.nvbuffer1 volts = smua.nvbuffer2 amps.clear() volts.clear() amps.collecttimestamps = 1
    for line = 1, 4 do digio.trigger[line].mode = digio.TRIG_RISINGM end
    local lead, step, shutter = trigger.timer[1], trigger.timer[2], trigger.timer[3]
    lead.delay = 1e-3 lead.stimulus = t.ARMED_EVENT_ID
    step.delay = period step.count = points - 1 step.passthrough = true step.stimulus = lead.EVENT_ID
    shutter.delay = exposure_at or 1e-3 shutter.stimulus = t.ARMED_EVENT_ID
    digio.trigger[1].stimulus = t.ARMED_EVENT_ID
    digio.trigger[2].stimulus = step.EVENT_ID
    digio.trigger[3].stimulus = exposure_at and shutter.EVENT_ID or 0
    t.count = points t.source.stimulus = step.EVENT_ID t.measure.iv(amps, volts)
    t.source.action = smua.ENABLE t.measure.action = smua.ENABLE
    smua.source.output = 1
end
function run() smua.trigger.initiate() waitcomplete() delay(2e-3) smua.source.output = 0 end
"""


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


class LineClient:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_exception):
        self.replies.close()
        self.socket.close()

    def send(self, *lines):
        self.socket.sendall("".join(f"{line}\n" for line in lines).encode("latin-1"))

    def ask(self, *lines):
        self.send(*lines)
        return self.replies.readline().decode("latin-1").removesuffix("\n")

    def read_until_quiet(self, count):
        """At least `count` bytes, and any that follow at once."""
        data = b""
        while len(data) < count:
            data += self.socket.recv(1 << 16)
        self.socket.settimeout(0.1)
        try:
            return data + self.socket.recv(1 << 16)
        except TimeoutError:
            return data


class TspClient(LineClient):
    def reset(self):
        self.send("abort", "reset() errorqueue.clear() smua.nvbuffer1.clear() smua.nvbuffer2.clear()")
        self.send("loadandrunscript", *SWEEP_SCRIPT.splitlines(), "endscript")
        assert self.errors() == []
        return self

    def values(self, expression):
        return [float(text) for text in self.ask(f"print({expression})").split("\t")]

    def errors(self, *lines):
        """The codes that these lines leave in the queue."""
        self.send(*lines)
        (count,) = self.values("errorqueue.count")
        return [int(float(self.ask("print(errorqueue.next())").split("\t")[0])) for _ in range(int(count))]

    def columns(self, count, *names):
        self.send(f"format.data = format.REAL64 printbuffer(1, {count}, {', '.join(names)})")
        block = self.replies.read(2 + 8 * count * len(names) + 1)
        assert block[:2] + block[-1:] == b"#0\n"
        return np.frombuffer(block[2:-1], "<f8").reshape(count, len(names)).T

    def hold(self, source, level, points=20, period_s=1e-3, limit=20, exposure_at="nil"):
        """Voltage and generated current while one level is held."""
        assert self.errors(f'sweep("{source}", {{{level}}}, {points}, {period_s}, {limit}, {exposure_at}) run()') == []
        voltage_v, current_a = self.columns(points, "volts", "amps")
        return voltage_v, -current_a

    def end_test(self):
        assert self.errors("digio.trigger[4].mode = digio.TRIG_RISINGM digio.trigger[4].assert()") == []


class CameraClient(LineClient):
    def frame(self, index, wait_s=PATIENCE_S):
        """Tag, number and pixels."""
        self.send(f"SEQ:FRAME? {index},{wait_s}")
        header = b""
        while not header.endswith(b"#"):
            header += self.replies.read(1)
        tag, number, width, height, _ = map(int, header[:-2].split(b","))
        data = self.replies.read(int(self.replies.read(int(self.replies.read(1)))))
        assert self.replies.read(1) == b"\n"
        return tag, number, np.frombuffer(data, "<u2").reshape(height, width)


def open_serial(address):
    return serial.serial_for_url(address, 115200, timeout=PATIENCE_S)


class LampClient:
    def __init__(self, port):
        self.port = port

    def ask(self, command):
        self.port.write(command.encode() + b"\r")
        return self.port.read_until(b">").decode().removeprefix(command).strip("\n\r>")

    def pulse(self, width_ms, percent=70):
        assert self.ask(f"RT1,{width_ms},0.02,{percent}") == ""
