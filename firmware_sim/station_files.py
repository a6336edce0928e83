"""The files that the simulator writes into its directory."""

import json
from importlib import resources
from pathlib import Path
from string import Template

import tomli_w

from firmware_sim.bench.cell_supply import REFERENCE
from firmware_sim.demo_recipe import demo_recipe
from firmware_sim.links.ports import HOST, listen_anywhere
from firmware_sim.station import Station

PORTS_FILE = "simulator.json"
RECIPE_FILE = "recipes/demo.toml"
ARCHIVE_QUOTA_MB = 500
PAST_VOC_V = 0.015


def read_earlier_ports(directory: Path) -> dict[str, int]:
    """The ports of the last run in this directory, if it left a usable record of them."""
    try:
        ports = json.loads((directory / PORTS_FILE).read_text(encoding="utf-8"))["ports"]
        return {name: port for name, port in ports.items() if isinstance(port, int) and 0 < port < 65536}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def write_files(station: Station, control_port: int) -> None:
    directory, rack = station.options.directory, station.rack
    line_ports = _line_ports(station)
    reference = station.supply.take(REFERENCE)
    certificate = {
        "format": 1,
        "cell_id": f"reference-{station.options.cell}",
        **{name: float(reference.truth.values[name]) for name in ("isc_a", "voc_v", "pmp_w")},
        "area_cm2": reference.cell.parameters.area_cm2,
    }
    if station.options.is_laboratory:
        template = Template(resources.files(__package__).joinpath("lab_recipe.toml").read_text(encoding="utf-8"))
        end_v = round(reference.truth.values["voc_v"] + PAST_VOC_V, 3)
        recipe = template.substitute(area_cm2=certificate["area_cm2"], knee_v=round(0.7 * end_v, 3), end_v=end_v)
    else:
        recipe = demo_recipe(station.options.cell)
    station_table = {
        "format": 1,
        "name": "simulator",
        "recipe": RECIPE_FILE,
        "line": {name: f"tcp://{HOST}:{port}" for name, port in line_ports.items()},
        "store": {"directory": "store", "archive": "all", "archive_quota_mb": ARCHIVE_QUOTA_MB},
        "instruments": rack.tables,
    }
    ports = {**rack.port_numbers, **line_ports, "control": control_port}
    _write(directory / RECIPE_FILE, recipe)
    _write(directory / "reference-cell.toml", tomli_w.dumps(certificate))
    _write(directory / PORTS_FILE, json.dumps({"format": 1, "host": HOST, "ports": ports}, indent=2) + "\n")
    _write(directory / "station.toml", tomli_w.dumps(station_table))


def _line_ports(station: Station) -> dict[str, int]:
    """The daemon's ports. Earlier ones are kept even if they are taken, since a daemon may still be serving them."""
    earlier = station.rack.earlier_ports
    if "commands" in earlier and "results" in earlier:
        return {name: earlier[name] for name in ("commands", "results")}
    with listen_anywhere(None) as commands, listen_anywhere(None) as results:
        return {"commands": commands.getsockname()[1], "results": results.getsockname()[1]}


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(exist_ok=True)
    partial = path.with_name(path.name + ".partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
