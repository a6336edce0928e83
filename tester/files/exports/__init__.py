"""Other testers' exports, recognised by content. To add one, write a module like these and list it."""

from collections.abc import Callable
from typing import NamedTuple

from tester.files.contents import Contents
from tester.files.exports import halm, labview, loana
from tester.files.tables.cells import Row


class Format(NamedTuple):
    name: str
    recognises: Callable[[list[Row]], bool]
    read: Callable[[list[Row]], Contents]


FORMATS = (
    Format("h.a.l.m.", halm.recognises, halm.read),
    Format("LOANA", loana.recognises, loana.read),
    Format("LabVIEW J-V", labview.recognises, labview.read),
)
