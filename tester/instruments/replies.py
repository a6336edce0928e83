"""Numbers, errors and IEEE 488.2 blocks in an instrument's replies."""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tester.instruments.errors import Garbled, InstrumentError, excerpt
from tester.instruments.link import Link
from tester.model.capture import Floats


def parse_numbers(reply: str, count: int, separator: str | None = ",") -> Floats:
    try:
        numbers = [float(field) for field in reply.split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise Garbled(f"expected {count} numbers, not {excerpt(reply)}")
    return np.array(numbers)


def raise_for_scpi_error(entry: str) -> None:
    """Check the answer to `SYST:ERR?`."""
    code, _, message = entry.partition(",")
    if not message.startswith('"'):
        raise Garbled(f"expected an entry of the error queue, not {excerpt(entry)}")
    if number := parse_numbers(code, 1)[0]:
        raise InstrumentError(f"error {number:.0f} {excerpt(message[1:-1], 200)}")


def read_block(link: Link, count: int, dtype: DTypeLike) -> NDArray:
    """A block of exactly `count` values, of definite length or `#0`. Its last newline is left to the next read.

    The size comes from the caller and never from the wire, so a wrong header allocates nothing.
    """
    expected_bytes = count * np.dtype(dtype).itemsize
    link.peek()
    header = link.read_exactly(2)
    if header[:1] != b"#" or not header[1:].isdigit():
        raise Garbled(f"expected a block, not {excerpt(header)}")
    if digits := int(header[1:]):
        length = link.read_exactly(digits)
        if not length.isdigit() or int(length) != expected_bytes:
            raise Garbled(f"expected a block of {expected_bytes} bytes, not {excerpt(header + length)}")
    data = np.empty(expected_bytes, np.uint8)
    link.read_into(data.data)
    return data.view(dtype)
