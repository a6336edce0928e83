"""SCPI: long and short forms in either case, optional nodes, `;` chains and the error queue."""

import inspect
import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from firmware_sim.links.connection import Piece

MESSAGES = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -141: "Invalid character data",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Parameter data out of range",
    -223: "Too much data",
    -230: "Data corrupt or stale",
    -300: "Device-specific error",
    -350: "Queue overflow",
    701: "ASCII only with RS-232",
    803: "Not permitted with OUTPUT off",
    810: "OUTPUT blocked by over temp",
    826: "Attempt to exceed power limit",
}
QUEUE_DEPTH = 10

Answer = str | tuple[Piece, ...] | None
Handler = Callable[..., Answer]


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(MESSAGES[code])
        self.code = code


def pattern(spelling: str) -> re.Pattern[str]:
    """Compile a header as manuals spell it, such as `[:SENSe[1]]:CURRent[:DC]:RANGe?`."""
    text = spelling.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub(r"[a-z]+", lambda rest: f"(?:{rest[0].upper()})?", text))


def short_form(spelling: str) -> str:
    return re.sub(r"\[.*\]|[a-z]", "", spelling)


def number(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = {"MIN": low, "MAX": high}.get(text[:3].upper())
            value = float(text) if value is None else value
        except ValueError:
            raise ScpiError(-104) from None
        if not (low <= value <= high and math.isfinite(value)):
            raise ScpiError(-222)
        return value

    return parse


def integer(low: int, high: int) -> Callable[[str], int]:
    return lambda text: round(number(low, high)(text))


def boolean(text: str) -> bool:
    return choice("ON", "OFF", "1", "0")(text) in ("ON", "1")


def choice(*spellings: str) -> Callable[[str], str]:
    """Parses a keyword to its short form."""

    def parse(text: str) -> str:
        for spelling in spellings:
            if pattern(spelling).fullmatch(text.strip("'\"").upper()):
                return short_form(spelling)
        raise ScpiError(-141)

    return parse


def as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:+.6E}"
    return str(int(value)) if isinstance(value, bool) else str(value)


class Parser:
    def __init__(self, commands: Mapping[str, Handler]) -> None:
        self.errors: deque[int] = deque()
        common: dict[str, Handler] = {"*CLS": lambda: self.errors.clear(), ":SYSTem:ERRor[:NEXT]?": self._next_error}
        self._commands = [
            (pattern(spelling), handler, inspect.signature(handler))
            for spelling, handler in {**common, **commands}.items()
        ]

    def push_error(self, code: int) -> None:
        if len(self.errors) < QUEUE_DEPTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def run(self, line: str, before_each: Callable[[str], None] = lambda _header: None) -> list[Piece]:
        """Run a line's commands up to the first that fails, and return their answers with no terminator."""
        answers: list[Piece] = []
        try:
            for header, arguments in split_commands(line):
                before_each(header)
                answer = self._call(header, arguments)
                if answer is not None:
                    answers += [b";"] * bool(answers)
                    answers += [answer.encode()] if isinstance(answer, str) else answer
        except ScpiError as error:
            self.push_error(error.code)
        return answers

    def _call(self, header: str, arguments: list[str]) -> Answer:
        for header_pattern, handler, signature in self._commands:
            if header_pattern.fullmatch(header):
                try:
                    signature.bind(*arguments)
                except TypeError as error:
                    raise ScpiError(-109 if "missing" in str(error) else -108) from None
                return handler(*arguments)
        raise ScpiError(-113)

    def _next_error(self) -> str:
        code = self.errors.popleft() if self.errors else 0
        return f'{code},"{MESSAGES[code]}"' if code else '0,"No error"'


def split_commands(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's full header and arguments. With no leading colon, a header goes on from the last one's path."""
    path = ""
    for command in filter(None, map(str.strip, line.split(";"))):
        header, *rest = command.split(maxsplit=1)
        header = header.upper()
        if not header.startswith("*"):
            header = header if header.startswith(":") else f"{path}:{header}"
            path = header.rpartition(":")[0]
        yield header, [argument.strip() for argument in rest[0].split(",")] if rest else []


def terminated(answers: list[Piece], terminator: bytes) -> list[Piece]:
    """A text reply as one piece; one with a block as several, which spares a copy."""
    is_text = all(isinstance(piece, bytes) for piece in answers)
    return [b"".join([*answers, terminator])] if is_text else [*answers, terminator]
