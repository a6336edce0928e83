"""Small made-up records and captures, for tests of what only carries them."""

from datetime import UTC, datetime, timedelta

import numpy as np

from tester.model.capture import Capture, Image, Sweep

START = datetime(2026, 1, 1, tzinfo=UTC)


def made_record(number, **changes):
    return {
        "format": 1,
        "cell_id": f"cell-{number}",
        "verdict": "pass",
        "bin": f"bin-{number % 3}",
        "reasons": [],
        "values": {"pmp_w": 5 + number / 7},
        "curves": {"rs_j": {"j_ma_cm2": [1.0, 2.0], "rs_ohm_cm2": [0.5, 1 / number]}},
        "request_id": f"request-{number}",
        "time": (START + timedelta(seconds=number)).isoformat(timespec="microseconds"),
    } | changes


def made_capture(cell_id="cell", side=100):
    voltage_v = np.linspace(0, 0.7, 1000)
    pixels = np.add.outer(np.arange(side), np.arange(side)).astype(np.uint16)
    sweep = Sweep("light", voltage_v, 9 - np.exp(3 * voltage_v), 1000.0, 25.0)
    return Capture(cell_id, 244.0, (sweep,), (Image("open_circuit", pixels, 200.0, exposure_s=0.01),))
