"""Runs TSP chunks in real Lua, with the command tree as their only link to the outside."""

import re
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from lupa import lua51

from firmware_sim.bench.script_clock import ScriptClock
from firmware_sim.tsp.errors import CommandError, ErrorQueue
from firmware_sim.tsp.tree import Attribute, Table

MEMORY_BYTES = 24 << 20
STRINGS_AND_COMMENTS = re.compile(r"""(?:--)?\[\[.*?\]\]|--[^\n]*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""", re.DOTALL)
NEWER_THAN_TSP = re.compile(r"[#%\x1b]")  # TSP is Lua 5.0, with no # or % operator; 0x1b starts byte code


def _no_attributes(_object: object, name: str, _is_setting: bool) -> str:
    raise AttributeError(name)


class Interpreter:
    def __init__(self, tree: dict[str, Any], clock: ScriptClock, errors: ErrorQueue) -> None:
        self._clock = clock
        self._errors = errors
        self._lua = lua51.LuaRuntime(
            encoding="latin-1",
            register_eval=False,
            register_builtins=False,
            unpack_returned_tuples=True,
            attribute_filter=_no_attributes,
            max_memory=MEMORY_BYTES,
        )
        source = files(__package__).joinpath("sandbox.lua").read_text(encoding="ascii")
        self._sandbox = self._lua.execute(source, clock.is_aborted)
        for name, member in tree.items():
            self._sandbox.env[name] = self._to_lua(name, member)

    def run(self, source: str) -> None:
        if chunk := self._compile(source):
            problem = self._sandbox.run(chunk)
            if problem is not None and not self._clock.is_aborted():
                self._errors.push(-286, problem.splitlines()[0] if problem else "")

    def load(self, name: str, source: str) -> None:
        if chunk := self._compile(source):
            self._sandbox.name_script(name, chunk)

    def _compile(self, source: str) -> Any:
        if NEWER_THAN_TSP.search(source) and (symbol := NEWER_THAN_TSP.search(STRINGS_AND_COMMENTS.sub("", source))):
            self._errors.push(-285, f"unexpected symbol near {symbol[0]!r}")
            return None
        chunk, problem = self._sandbox.compile(source)
        if chunk is None:
            self._errors.push(-285, problem)
        return chunk

    def _to_lua(self, path: str, member: Any) -> Any:
        if isinstance(member, dict):
            member = Table(member)
        if isinstance(member, Table):
            return self._table(path, member)
        return self._sandbox.wrap(self._command(member)) if callable(member) else member

    def _table(self, path: str, table: Table) -> Any:
        fixed, getters, setters = self._lua.table(), self._lua.table(), self._lua.table()
        for key, member in table.members.items():
            if isinstance(member, Attribute):
                getters[key] = self._command(member.get)
                setters[key] = member.set and self._command(member.set)
            else:
                fixed[key] = self._to_lua(f"{path}[{key}]" if isinstance(key, int) else f"{path}.{key}", member)
        item = table.item and self._command(table.item)
        return self._sandbox.table(path, fixed, getters, setters, table.stands_for, item)

    def _command(self, function: Callable[..., Any]) -> Callable[..., Any]:
        lock = self._clock.timeline.lock

        def call(*arguments: Any) -> Any:
            with lock:
                try:
                    result = function(*arguments)
                except CommandError as error:
                    self._errors.push(error.code)
                    return None
            return self._table("buffer", result) if isinstance(result, Table) else result

        return call
