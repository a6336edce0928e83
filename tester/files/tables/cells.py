"""Text or a workbook to rows of cells."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable

from tester.files.tables.numbers import is_number
from tester.files.tables.vocabulary import is_curve_header
from tester.model.errors import InputError, require
from tester.model.limits import MAX_COLUMNS, MAX_SWEEP_POINTS, MAX_TABLE_BYTES

Row = list[str]

_SPACES = " "
_SAMPLE_LINES = 400
_MAX_LINE_CHARS = 64 * MAX_COLUMNS
_INVISIBLE = {0x200B: None, 0x200E: None, 0x200F: None, 0x2212: "-", 0x2013: "-", 0xBA: "°", 0x0C: None}
# A heading of two or three lines, as a spreadsheet saves it.
_WRAPPED = re.compile(r'(?<![^,;\t\n])"[^",;\t\n]{1,80}(?:\n[^",;\t\n]{1,80}){1,2}"')
# In a header split at spaces, these keep a name and its unit in one piece.
_JOINED = re.compile(
    r"\s+(?=[(\[/])|(?<=/)\s+|\s+(?=(?:in|en)\s)|(?<=\b(?:in|en))\s+|\s+(?=density|de\s)|(?<=\bde)\s+", re.IGNORECASE
)


def tidy(text: str) -> str:
    """Fold the look-alikes: ² to 2, full-width signs to ASCII, any space or minus to the plain one."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_INVISIBLE)).replace("−", "-")


def text_rows(text: str) -> list[Row]:
    _check_size(text.count("\n"), 0)
    lines = tidy(_WRAPPED.sub(lambda cell: cell[0].replace("\n", " "), text)).split("\n")
    require(max(map(len, lines)) <= _MAX_LINE_CHARS, f"a line is longer than {_MAX_LINE_CHARS:,} characters")
    # A spreadsheet that took a whole line for one cell saves it in quotes.
    lines = [line[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*"', line) else line for line in lines]
    separator = _separator(lines)
    rows = [_split(line, separator) for line in lines]
    widths = Counter(len(row) for row in rows[:: len(rows) // _SAMPLE_LINES + 1] if count_numbers(row) >= 2)
    for width, _ in widths.most_common(1):
        rows = [_recut(row, line, separator, width) for row, line in zip(rows, lines, strict=True)]
    _check_size(len(rows), max(map(len, rows)))
    return rows


def _check_size(rows: int, columns: int) -> None:
    require(rows <= MAX_SWEEP_POINTS, f"too many rows: the limit is {MAX_SWEEP_POINTS:,}")
    require(columns <= MAX_COLUMNS, f"too many columns: the limit is {MAX_COLUMNS:,}")


def _split(line: str, separator: str) -> Row:
    if separator == _SPACES:
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]


def count_numbers(row: Iterable[str]) -> int:
    return sum(map(is_number, row))


def _separator(lines: list[str]) -> str:
    """The first candidate that cuts nearly as many lines into numbers as the best one does."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // _SAMPLE_LINES + 1]
    others = Counter(re.findall(r"[^\w\s.,;|+\-\"']", "".join(sample)))
    # The comma comes last, as it may be a decimal mark.
    candidates = ["\t", ";", "|", _SPACES, *(sign for sign, _ in others.most_common(2)), ","]
    score = {sign: sum(_cuts_into_numbers(line, sign) for line in sample) for sign in candidates}
    best = max(score.values())
    for sign in candidates:
        if best and score[sign] >= 0.8 * best:
            mixed = sign == "\t" and _has_spaced_numbers(_split(sample[len(sample) // 2], sign))
            return _SPACES if mixed else sign
    return max("\t;,", key=lambda sign: sum(sign in line for line in sample))


def _cuts_into_numbers(line: str, separator: str) -> bool:
    cells = _split(line, separator)
    return count_numbers(cells) >= 2 and not (separator == _SPACES and any(cell.endswith(",") for cell in cells[:-1]))


def _has_spaced_numbers(row: Row) -> bool:
    return any(not is_number(cell) and count_numbers(cell.split()) >= 2 for cell in row)


def _recut(row: Row, line: str, separator: str, width: int) -> Row:
    """Words among numbers parted by spaces, or a header that was written with another separator than its rows."""
    if separator == _SPACES:
        return row if count_numbers(row) >= 2 else _words(line, width)
    if len(row) == 1 and len(words := _words(line, width)) == width and is_curve_header(words):
        return words
    return row


def _words(line: str, width: int) -> Row:
    """Cut a line of words into as many cells as the numbers have, if there is a natural way."""
    line = line.strip().lstrip("#%!/ ")
    ways = (
        re.findall('"([^"]*)"', line),
        re.split(r"\s{2,}|\t", line),
        [word.replace("\0", " ") for word in _JOINED.sub("\0", line).split()],
        re.split(r"\s*[,;]\s*", line),
        re.split(r"(?<=[)\]])\s+", line),
    )
    return next((cells for cells in ways if len(cells) == width), ways[2])


def is_workbook(data: bytes) -> bool:
    require(not data.startswith(b"\xd0\xcf\x11\xe0"), "an old or encrypted Excel workbook: save it as .xlsx or .csv")
    return data.startswith(b"PK\x03\x04")


def workbook_rows(data: bytes) -> dict[str, list[Row]]:
    """The rows of each visible sheet. A formula gives the value saved with it; nothing is run."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require(unpacked <= 4 * MAX_TABLE_BYTES, f"the workbook unpacks to over {4 * MAX_TABLE_BYTES:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()
                    sheets[sheet.title] = _sheet_rows(sheet.iter_rows(values_only=True))
        return sheets
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have errors of their own
        raise InputError(f"not a readable .xlsx workbook: {error}") from error


def _sheet_rows(rows: Iterable[tuple[object, ...]]) -> list[Row]:
    table: list[Row] = []
    for row in rows:
        _check_size(len(table), len(row))
        table.append([_cell_text(value) for value in row])
    if all(len([cell for cell in row if cell]) <= 1 for row in table):  # a text file opened into one column
        return text_rows("\n".join("".join(row) for row in table))
    return table


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # so spelt, its decimal mark cannot be mistaken
    return "" if value is None else " ".join(tidy(str(value)).split()).strip("'")
