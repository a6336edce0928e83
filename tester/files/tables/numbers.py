"""Numbers as they are spelt in tables: either decimal mark, grouped digits, and a unit behind."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from tester.files.contents import DecimalMark
from tester.model.errors import InputError

DIGITS = r"[+-]?(?:\d+(?:[.,'’ ]\d{3}(?!\d))*(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?"
_UNIT = r"[mμunk]?[va](?:/[cm]?m2|dc)?"
_LARGEST = 9.9e37  # a meter's code for overflow; anything larger is read as that
_POWERS = {"k": "e3", "m": "e-3", "u": "e-6", "μ": "e-6", "n": "e-9", "p": "e-12"}  # LabVIEW writes 12.5m
_NUMBER = re.compile(rf"({DIGITS})(?:\s?({_UNIT})?|(?-i:([{''.join(_POWERS)}])))", re.IGNORECASE)
_EXPONENT = r"(?:e[+-]?\d+)?"
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(rf"[+-]?(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d*)(?:\.\d*)?{_EXPONENT}"),
    "comma": re.compile(rf"[+-]?(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d*)(?:,\d*)?{_EXPONENT}"),
}
_BLANKS = re.compile(r"|-+|—|\?+|\.|nan|n/?a|n\.a\.|none|null|[+-]?inf(inity)?|ov(er)?f(low)?|err(or)?|#.+", re.I)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_signed(cell)) is not None


def _signed(cell: str) -> str:
    """A spreadsheet's accounting formats write (1.5) or 1.5- for -1.5."""
    if cell.endswith(")") and cell.startswith("("):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def is_blank(cell: str) -> bool:
    """Empty, or a way of writing that there is no reading."""
    return _BLANKS.fullmatch(cell) is not None


def split_unit(cell: str) -> tuple[str, str]:
    """A number's digits and the unit behind them; no digits if the cell is no number."""
    match = _NUMBER.fullmatch(_signed(cell))
    return (plain_digits(match[1]) + _POWERS.get(match[3], ""), match[2] or "") if match else ("", "")


def plain_digits(digits: str) -> str:
    return digits.lower().replace("d", "e").replace(" ", "").replace("'", "").replace("’", "")


def _possible_marks(digits: str) -> list[DecimalMark]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(digits)]


def evident_mark(numbers: Iterable[str]) -> DecimalMark | None:
    """The decimal mark, if some number can be read in one way only. 0,5 tells it; 1,234 does not."""
    votes = Counter(marks[0] for digits in numbers if len(marks := _possible_marks(digits)) == 1)
    return votes.most_common(1)[0][0] if votes else None


def to_float(digits: str, mark: DecimalMark | None) -> float:
    """`mark` settles a number that can be read both ways. With none, its one mark is a decimal mark."""
    marks = _possible_marks(digits) if digits else []
    if not marks:
        return math.nan
    if mark not in marks:
        mark = "comma" if "comma" in marks and "," in digits else marks[0]
    value = float(digits.replace(",", "") if mark == "point" else digits.replace(".", "").replace(",", "."))
    return max(-_LARGEST, min(value, _LARGEST))


def column_values(numbers: Sequence[str], file_mark: DecimalMark | None) -> list[float]:
    mark = evident_mark(numbers) or file_mark
    if mark is None:
        # Beside a plain 853, 1,167 may well be a thousand and more.
        marked = next((digits for digits in numbers if re.search("[.,]", digits)), None)
        if marked and any(re.fullmatch(r"[+-]?[1-9]\d{0,2}", digits) for digits in numbers):
            raise InputError(f"'{marked}' may be a decimal or thousands: give --decimal point or --decimal comma")
    return [to_float(digits, mark) for digits in numbers]
