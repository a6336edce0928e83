"""Running `tester` in the test's own process."""

import contextlib
import io
import json
from typing import NamedTuple

from tester.cli.main import main


class Ran(NamedTuple):
    status: int
    out: str
    error: str

    @property
    def json(self):
        return json.loads(self.out)


def run_tester(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as error:
        status = main([str(argument) for argument in arguments])
    return Ran(status, out.getvalue(), error.getvalue())
