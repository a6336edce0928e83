"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the file or setting, and the cause."""


def require(holds: object, message: str) -> None:
    if not holds:
        raise InputError(message)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name before the message of any refusal inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about a misspelt word: the nearest known one, or all if they are few."""
    choices = {choice.lower(): choice for choice in known}
    if nearest := difflib.get_close_matches(word[:100].lower(), choices, n=1, cutoff=0.5):
        return f"; did you mean '{choices[nearest[0]]}'?"
    return f"; expected one of {', '.join(choices.values())}" if 0 < len(choices) <= 20 else ""
