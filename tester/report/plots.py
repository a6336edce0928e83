"""The report's curves, drawn by Matplotlib as SVG. No text from outside goes into them."""

import io
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tester.model.capture import Floats, Sweep
from tester.model.result import Record

_BLUE, _ORANGE, _GREEN, _GREY, _INK = "#1f5fbf", "#d9730d", "#1a8a6a", "#a3adba", "#445060"
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "font.size": 9,
    "text.color": _INK,
    "axes.labelcolor": _INK,
    "axes.edgecolor": _GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titley": 1.0,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf2",
    "xtick.color": _GREY,
    "ytick.color": _GREY,
    "xtick.labelcolor": _INK,
    "ytick.labelcolor": _INK,
    "lines.linewidth": 1.7,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_MOST_POINTS = 400
_MOST_SWEEPS = 24
_LARGEST_DRAWN = 1e6  # an overflow code or a garbled reading would flatten the curve
_MOST_IDEALITY = 5.0
_RAISED = str.maketrans("-.0123456789", "⁻·⁰¹²³⁴⁵⁶⁷⁸⁹")
_drawing = threading.Lock()  # Matplotlib's style is global


@dataclass(frozen=True)
class Plot:
    title: str
    svg: str


def plots(record: Record, sweeps: Sequence[Sweep]) -> list[Plot]:
    """Each plot for which there are data."""
    curves = record["curves"].keys()
    swept = [sweep for sweep in sweeps if sweep.kind != "suns_voc"][:_MOST_SWEEPS]
    lit = [sweep for sweep in swept if sweep.kind == "light"]
    unused = [] if "iv" in curves else lit if curves & {"iv_dark", "iv_reverse"} else lit or swept
    choices: list[tuple[object, str, Callable[[Axes], None]]] = [
        ("iv" in curves, "Light I-V at 25 °C", lambda axes: _light(axes, record, lit)),
        (unused, "Sweeps as measured", lambda axes: _as_measured(axes, unused)),
        (curves & {"rs_j", "rs_i"}, "Series resistance along the curve", lambda axes: _resistance(axes, record)),
        (any(name.startswith("ideality_") for name in curves), "Local ideality", lambda axes: _ideality(axes, record)),
        ("iv_dark" in curves, "Dark I-V", lambda axes: _dark(axes, record)),
        ("iv_reverse" in curves, "Reverse I-V", lambda axes: _reverse(axes, record)),
    ]
    with _drawing, matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        return [Plot(title, _svg(draw)) for has_data, title, draw in choices if has_data]


def _svg(draw: Callable[[Axes], None]) -> str:
    figure = Figure(figsize=(5.0, 3.1))
    # Everything has a fixed place, as finding one takes Matplotlib longer than drawing.
    axes = figure.add_axes((0.115, 0.145, 0.865, 0.755))
    axes.xaxis.set_label_coords(0.5, -0.12)
    axes.yaxis.set_label_coords(-0.095, 0.5)
    axes.locator_params(nbins=7, steps=[1, 2, 5, 10])
    draw(axes)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0.2, columnspacing=1.2, handlelength=1.5
        )
    figure.savefig(file := io.StringIO(), format="svg", metadata=_NO_METADATA, transparent=True)
    return "<svg" + file.getvalue().partition("<svg")[2]


def _columns(record: Record, curve: str, *names: str) -> list[Floats]:
    return [np.array(record["curves"][curve][name]) for name in names]


def _readings(sweep: Sweep) -> tuple[Floats, Floats]:
    stride = max(1, math.ceil(sweep.voltage_v.size / _MOST_POINTS))
    voltage_v, current_a = sweep.voltage_v[::stride], sweep.current_a[::stride]
    sound = (np.abs(voltage_v) < _LARGEST_DRAWN) & (np.abs(current_a) < _LARGEST_DRAWN)
    return voltage_v[sound], current_a[sound]


def _light(axes: Axes, record: Record, sweeps: Sequence[Sweep]) -> None:
    values = record["values"]
    voltage_v, current_a = _columns(record, "iv", "voltage_v", "current_a")
    axes.plot(voltage_v, current_a, color=_BLUE, label="Main curve", zorder=3)
    if "iv_corrected" in record["curves"]:
        corrected = _columns(record, "iv_corrected", "voltage_v", "current_a")
        axes.plot(*corrected, "--", color=_ORANGE, label="Corrected for Rs")
    for index, sweep in enumerate(sweeps):
        axes.plot(*_readings(sweep), color=_GREY, linewidth=0.8, zorder=1, label="" if index else "As measured")
    if {"vmp_v", "imp_a"} <= values.keys():
        axes.plot(values["vmp_v"], values["imp_a"], "o", color=_BLUE, markeredgecolor="white", zorder=4)
    if values.get("voc_v", 0) > 0 and values.get("isc_a", 0) > 0:
        axes.set(xlim=(0, 1.06 * values["voc_v"]), ylim=(0, 1.08 * values["isc_a"]))
    axes.set(xlabel="Voltage, V", ylabel="Current, A")


def _as_measured(axes: Axes, sweeps: Sequence[Sweep]) -> None:
    for sweep in sweeps:
        level = f"{sweep.irradiance_w_m2:.0f} W/m²" if sweep.irradiance_w_m2 and len(sweeps) <= 4 else ""
        axes.plot(*_readings(sweep), ".-", linewidth=0.8, markersize=2.5, label=level)
    axes.set(xlabel="Voltage, V", ylabel="Current, A")


def _resistance(axes: Axes, record: Record) -> None:
    values = record["values"]
    if "rs_j" in record["curves"]:
        current, rs, uncertainty = _columns(record, "rs_j", "j_ma_cm2", "rs_ohm_cm2", "u_rs_ohm_cm2")
        per_ampere = values.get("jsc_ma_cm2", math.nan) / (values.get("isc_a") or math.nan)
        at_power_point = values.get("rs_mlm_ohm_cm2", math.nan)
        axes.set(xlabel="Current density, mA/cm²", ylabel="Rs, Ω·cm²")
    else:
        current, rs, uncertainty = _columns(record, "rs_i", "current_a", "rs_ohm", "u_rs_ohm")
        rs, uncertainty, per_ampere = 1e3 * rs, 1e3 * uncertainty, 1.0
        at_power_point = 1e3 * values.get("rs_mlm_ohm", math.nan)
        axes.set(xlabel="Current, A", ylabel="Rs, mΩ")
    axes.plot(current, rs, color=_BLUE, label="MLM ± 2u", zorder=3)
    axes.fill_between(current, rs - 2 * uncertainty, rs + 2 * uncertainty, color=_BLUE, alpha=0.18, linewidth=0)
    power_point = per_ampere * values.get("imp_a", math.nan)
    axes.plot(power_point, at_power_point, "o", color=_BLUE, markeredgecolor="white", zorder=4)
    for name, label, colour in (("rs_j_suns_voc", "Suns-Voc", _GREEN), ("rs_j_dark", "Dark", _ORANGE)):
        if name in record["curves"]:
            axes.plot(*_columns(record, name, "j_ma_cm2", "rs_ohm_cm2"), color=colour, linewidth=1.1, label=label)
    if (top := 1.4 * float(np.fmax(np.percentile(rs, 95), at_power_point))) > 0:
        axes.set_ylim(0, top)


def _ideality(axes: Axes, record: Record) -> None:
    kinds = (("light", "Light", _BLUE), ("corrected", "Corrected for Rs", _ORANGE), ("dark", "Dark", _GREEN))
    for kind, label, colour in kinds:
        if (name := f"ideality_{kind}") in record["curves"]:
            axes.plot(*_columns(record, name, "voltage_v", "ideality"), color=colour, label=label)
    axes.set(
        xlabel="Voltage, V", ylabel="Ideality factor m", ylim=(0, min(max(axes.get_ylim()[1], 2.0), _MOST_IDEALITY))
    )


def _dark(axes: Axes, record: Record) -> None:
    voltage_v, current_a = _columns(record, "iv_dark", "voltage_v", "current_a")
    forward = (voltage_v > 0) & (current_a < 0)
    # Decades on a linear axis: the labels of a logarithmic one would start Matplotlib's slow formula parser.
    axes.plot(voltage_v[forward], np.log10(-current_a[forward]), ".", color=_BLUE, markersize=4)
    axes.yaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.yaxis.set_major_formatter(lambda decade, _: "10" + f"{decade:g}".translate(_RAISED))
    axes.set(xlabel="Voltage, V", ylabel="Forward current, A")


def _reverse(axes: Axes, record: Record) -> None:
    voltage_v, current_a = _columns(record, "iv_reverse", "voltage_v", "current_a")
    in_ma = np.abs(current_a).max() < 1
    axes.plot(voltage_v, current_a * (1e3 if in_ma else 1), color=_BLUE)
    axes.set(xlabel="Voltage, V", ylabel=f"Reverse current, {'mA' if in_ma else 'A'}")
