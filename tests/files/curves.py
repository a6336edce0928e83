"""A one-diode cell in closed form, and its curve as text."""

import numpy as np

AREA_CM2 = 100.0
ISC_A, VOC_V, SLOPE_V = 4.0, 0.68, 0.028
VOLTAGE_V = np.linspace(-0.02, 0.69, 72)


def current_a(suns=1.0, voltage_v=VOLTAGE_V):
    return ISC_A * (suns - np.expm1(voltage_v / SLOPE_V) / np.expm1(VOC_V / SLOPE_V)) - voltage_v / 500


CURRENT_A = current_a()


def table(*columns, head="voltage_v,current_a", separator=",", decimal=".", foot="", spec=".9g"):
    columns = columns or (VOLTAGE_V, CURRENT_A)
    rows = (
        separator.join(cell if isinstance(cell, str) else format(cell, spec).replace(".", decimal) for cell in row)
        for row in zip(*columns, strict=True)
    )
    return "\n".join(filter(None, [head, *rows, foot])) + "\n"
