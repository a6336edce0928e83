"""`tester keygen`: a CURVE key pair for a station or a client."""

import argparse
from pathlib import Path

from tester.line.keys import write_keys
from tester.model.errors import require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stem", type=Path, metavar="NAME", help="writes NAME.key and NAME.key_secret")


def run(args: argparse.Namespace) -> int:
    require(not args.stem.is_dir(), f"{args.stem} is a folder; name the key too, as in {args.stem / 'station'}")
    public_file, secret_file = write_keys(args.stem)
    print(f"{public_file}: the public key, to hand out")
    print(f"{secret_file}: the key pair, to keep secret")
    return 0
