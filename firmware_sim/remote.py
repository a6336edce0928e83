"""`python -m firmware_sim.remote DIR COMMAND...`: work a running simulator's control port from a shell."""

import argparse
import json
import shlex
import socket
import sys
from pathlib import Path
from typing import Any


def send(directory: Path, *words: object) -> dict[str, Any]:
    """The simulator's state after a command. A refusal raises ValueError."""
    addresses = json.loads((directory / "simulator.json").read_text(encoding="utf-8"))
    with socket.create_connection((addresses["host"], addresses["ports"]["control"]), timeout=30) as link:
        link.sendall(shlex.join(map(str, words)).encode() + b"\n")
        with link.makefile() as replies:
            reply: dict[str, Any] = json.loads(replies.readline())
    if not reply.pop("ok"):
        raise ValueError(reply["message"])
    return reply


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m firmware_sim.remote", description="play the operator")
    parser.add_argument("directory", type=Path, metavar="DIR", help="the one that the simulator was started with")
    parser.add_argument("words", nargs="+", metavar="COMMAND", help="such as: present reference")
    args = parser.parse_args()
    try:
        print(json.dumps(send(args.directory, *args.words)))
    except (OSError, ValueError) as error:
        cause = f"no simulator is running in {args.directory}" if isinstance(error, OSError) else error
        print(f"firmware_sim.remote: {cause}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
