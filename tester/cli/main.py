"""The `tester` command: picks a subcommand and turns a refusal into one message."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from tester.model.errors import InputError, suggestion

# Each has a module with add_arguments(parser) and run(args) -> exit status. Only the one called is imported.
COMMANDS = {
    "demo": "run a simulated line and watch cells being binned",
    "analyze": "analyse a capture folder, I-V files or an EL frame",
    "import": "turn another tester's files into a capture folder",
    "compare": "set each Rs method against the fill factor of a set of cells",
    "serve": "run the station's daemon",
    "check": "validate a station and its recipe, and try its instruments",
    "status": "ask a running station how it is",
    "watch": "follow a running station's results and alarms",
    "trigger": "test a cell, or change the recipe, on a running station",
    "calibrate": "calibrate a running station on a reference cell",
    "gauge": "run a repeatability and reproducibility study",
    "dashboard": "serve the live page",
    "show": "write the report of a stored cell",
    "export": "write stored results as CSV or Parquet",
    "regrade": "show how a new recipe would move yield and bins",
    "reanalyze": "analyse archived captures again",
    "backup": "copy the journal while the station runs",
    "keygen": "make a CURVE key pair",
    "bench": "see whether this PC holds a recipe's time budget",
    "soak": "run many simulated cells through faults and kills",
}
EXIT_REFUSED = 2
EXIT_INTERRUPTED = 130


def _overview() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="tester",
        usage="tester COMMAND [options]",
        description=f"Controller of an inline solar-cell tester.\n\ncommands:\n{listing}",
        epilog="`tester COMMAND --help` gives a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"inline-tester {version('inline-tester')}")
    return parser


def _run(name: str, arguments: Sequence[str]) -> int:
    if name not in COMMANDS:
        raise InputError(f"no such command{suggestion(name, COMMANDS)}")
    command = import_module(f"tester.cli.{'import_' if name == 'import' else name}")
    parser = argparse.ArgumentParser(prog=f"tester {name}", description=COMMANDS[name])
    command.add_arguments(parser)
    return int(command.run(parser.parse_intermixed_args(arguments)))


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if not arguments or arguments[0].startswith("-"):
        overview = _overview()
        overview.parse_args(arguments)
        overview.print_help()
        return EXIT_REFUSED
    # Our matrices are tiny, and idle BLAS threads spin on the cores that the cycle needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows, it has a code page with no Ω
        sys.stdout.reconfigure(errors="replace")
    name = arguments[0]
    try:
        return _run(name, arguments[1:])
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and named else error
        print(f"tester {name}: {cause}", file=sys.stderr)
        return EXIT_REFUSED
