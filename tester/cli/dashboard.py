"""`tester dashboard`: the live page, from a process of its own that only reads."""

import argparse
import ipaddress
import os
import socket
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from tester.files.toml import read_toml
from tester.model.errors import InputError, require
from tester.model.station import Station

if TYPE_CHECKING:
    import uvicorn

DEFAULT_PORT = 8050
_EXTRA = ("starlette", "uvicorn", "plotly")
_NICENESS = 10
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION.toml")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on; default: %(default)s")
    parser.add_argument("--port", type=int, help=f"default: {DEFAULT_PORT}, or a free one if that is taken")
    parser.add_argument("--exit-with-stdin", action="store_true", help="stop when standard input closes")


def run(args: argparse.Namespace) -> int:
    absent = [package for package in _EXTRA if not find_spec(package)]
    require(not absent, f"the live page needs {', '.join(absent)}: pip install 'inline-tester[dashboard]'")
    require(args.port is None or 0 <= args.port < 2**16, "--port must be from 0 to 65535")
    require(args.host, "--host must name an address; 0.0.0.0 is all of them")
    station = read_toml(args.station, Station)

    import uvicorn

    from tester.cli.show import full_evidence
    from tester.report.live.app import make_app
    from tester.report.live.feed import Feed

    _give_way_to_the_line()
    with _listen(args.host, args.port) as listener, Feed(station.line) as feed:
        address, port = listener.getsockname()[:2]
        bound = ipaddress.ip_address(address)
        hosts = {"localhost", "127.0.0.1", "::1", address, args.host.lower()} if bound.is_loopback else None
        app = make_app(station.name or args.station.stem, station.store.directory, feed, hosts, full_evidence)
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="off", timeout_graceful_shutdown=2))

        shown = socket.gethostname() if bound.is_unspecified else f"[{address}]" if bound.version == 6 else address
        print(f"The live page is at http://{shown}:{port}/", flush=True)
        if args.port is None and port != DEFAULT_PORT:
            print(f"Port {DEFAULT_PORT} was taken.", file=sys.stderr)
        if not bound.is_loopback:
            print("It asks for no password: whoever can reach that address can read every result.", file=sys.stderr)
        if args.exit_with_stdin:
            threading.Thread(target=_stop_at_end_of_input, args=(server,), daemon=True).start()
        server.run([listener])
    return 0


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with suppress(OSError):
            return socket.create_server((host, DEFAULT_PORT), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except OSError as error:
        raise InputError(f"cannot listen on {host}, port {port or DEFAULT_PORT}: {error.strerror}") from error


def _give_way_to_the_line() -> None:
    if sys.platform == "win32":
        from ctypes import c_void_p, windll

        this_process = c_void_p(-1)
        windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)


def _stop_at_end_of_input(server: "uvicorn.Server") -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass
    server.should_exit = True
