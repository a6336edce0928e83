"""Bytes on disk to text, whatever saved them."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from tester.model.errors import InputError, require

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = re.compile("[\x01-\x08\x0e-\x19]")
_PADDING = re.compile("[\x00\x1a\ufeff]")  # of fixed-width fields, DOS's end mark, and the marks of joined files
_MIXED = "cp1252 within UTF-8"  # as two editors in turn leave a file
_CODE_PAGES = ("cp1252", "gb18030", "big5", "cp850", "mac_roman", "cp932", "cp1250", "cp1251")
# A table holds too few letters for statistics, but one word of this trade settles its code page.
_TRADE_WORDS = re.compile(
    "m[²³]|°[CF]|[µμ][AVms]|℃|㎡|fläche|stärke|intensité|densité|température|éclairement|tensión|área"
    "|电压|电流|面积|温度|辐照|光强|電壓|電流|面積|溫度",
    re.IGNORECASE,
)


class Decoded(NamedTuple):
    text: str  # lines end in LF
    guessed_encoding: str | None


def check_file(path: Path, limit_bytes: int) -> None:
    """Refuse what is missing, no regular file, empty or too large, before it is read."""
    require(path.exists(), f"{path}: no such file or folder")
    require(path.is_file(), f"{path}: not a file")
    size = path.stat().st_size
    require(size > 0, f"{path}: the file is empty")
    require(size <= limit_bytes, f"{path}: {size:,} bytes is over the limit of {limit_bytes:,} for such a file")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        check_file(path, limit_bytes)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def decode(data: bytes) -> Decoded:
    guessed = None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        require(encoding.startswith("utf-8"), f"the {encoding} text is damaged at byte {error.start}")
        data = data.removeprefix(codecs.BOM_UTF8)
        guessed = _code_page(data)
        text = _decode_as(data, guessed)
    require(len(_BINARY.findall(text[:4096])) <= 8, "this is not a text file")
    return Decoded(re.sub("\r+\n|\r", "\n", _PADDING.sub("", text)), guessed)


def _decode_as(data: bytes, code_page: str) -> str:
    if code_page != _MIXED:
        return data.decode(code_page, errors="replace")
    text = data.decode("utf-8", errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _unmarked_encoding(data: bytes) -> str:
    """Digits in UTF-16 leave every other byte zero."""
    head = data[:4096]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) // 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def _code_page(data: bytes) -> str:
    sample = b"\n".join(line for line in data[: 2**18].splitlines() if not line.isascii())
    hits = {page: len(_TRADE_WORDS.findall(_decode_as(sample, page))) for page in (*_CODE_PAGES, _MIXED)}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    if not re.search(rb"[\x80-\xff]{3}", sample):  # lone accents: a Western page
        return _CODE_PAGES[0]
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else _CODE_PAGES[0]
