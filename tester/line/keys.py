"""CURVE keys, in ZeroMQ's certificate files, and the allow-list of clients."""

import logging
import math
import os
import time
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from tester.model.errors import InputError, require

log = logging.getLogger(__name__)

_KEY_CHARS = 40
_QUIET_S = 10.0  # a refused client tries again many times a second


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes = field(repr=False)


def write_keys(stem: Path) -> tuple[Path, Path]:
    """Make a key pair: STEM.key to hand out, and STEM.key_secret, which only its owner can read."""
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for file in (public_file, secret_file):
        require(not file.exists(), f"{file} exists already; keys are never overwritten")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'metadata\ncurve\n    public-key = "{public}"\n'
    stem.parent.mkdir(parents=True, exist_ok=True)
    with open(secret_file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as output:
        output.write(f'# CURVE key pair. Keep it secret.\n{certificate}    secret-key = "{secret}"\n')
    public_file.write_text(f"# CURVE public key.\n{certificate}")
    return public_file, secret_file


def _read_certificate(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = load_certificate(path)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as a CURVE key: {error}") from error
    for key in (public, secret or public):
        require(len(key) == _KEY_CHARS and set(key) <= set(z85.Z85CHARS), f"{path}: the key is not 40 Z85 characters")
    return public, secret


def read_public_key(path: Path) -> bytes:
    return _read_certificate(path)[0]


def read_key_pair(path: Path) -> KeyPair:
    public, secret = _read_certificate(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key; name the .key_secret file")
    return KeyPair(public, secret)


class AllowList:
    """The *.key files in a folder, read at each handshake so that a change needs no restart.

    The station's own key is let in too: the tools on its PC use it.
    """

    def __init__(self, folder: Path, station_key: bytes) -> None:
        require(folder.is_dir(), f"client_keys: {folder} is not a folder")
        self._folder = folder
        self._station_key = station_key
        self._quiet_until = -math.inf

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether to let a client in. pyzmq's authenticator calls it by this name."""
        if key == self._station_key:
            return True
        unreadable = []
        for file in self._folder.glob("*.key"):
            try:
                if read_public_key(file) == key:
                    return True
            except InputError as error:
                unreadable.append(error)
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_S
            for cause in unreadable:
                log.warning("client key ignored: %s", cause)
            log.warning("client refused: its key is not listed", extra={"key": key.decode()})
        return False
