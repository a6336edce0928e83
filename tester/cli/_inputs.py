"""The flags that say what a file lacks."""

import argparse
import math

from tester.files.contents import Hints


def _number(text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number from {low:g} to {high:g}")
    return value


def add_hint_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what a file lacks; each overrides the file")
    group.add_argument("--area-cm2", type=lambda text: _number(text, 1e-6, 1e5), metavar="A", help="the cell's area")
    group.add_argument(
        "--temperature-c", type=lambda text: _number(text, -199, 199), metavar="T", help="the cell's temperature"
    )
    group.add_argument(
        "--irradiance-w-m2",
        type=lambda text: tuple(_number(level, 0, 1e7) for level in text.split(",")),
        default=(),
        metavar="a,b,c",
        help="the level of each light curve in order, or of every curve with 0 for a dark one",
    )
    group.add_argument(
        "--columns",
        type=lambda text: tuple(name.strip() for name in text.split(",")),
        default=(),
        metavar="NAMES",
        help="a table's columns in order, such as 'V[mV],-,I[mA]'; - skips one (write --columns=-,V,I)",
    )
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, where 1,234 could be either")


def hints_from(args: argparse.Namespace) -> Hints:
    return Hints(args.area_cm2, args.temperature_c, args.irradiance_w_m2, args.columns, args.decimal)
