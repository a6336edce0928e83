"""Data flows one way, so each package may import only those before it."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "model": set(),
    "kernels": {"_core"},
    "analysis": {"model", "kernels"},
    "grading": {"model"},
    "instruments": {"model"},
    "files": {"model"},
    "store": {"model", "files"},
    "line": {"model"},
    "station": {"model", "kernels", "analysis", "grading", "instruments", "files", "store", "line"},
    "report": {"model", "store", "line"},
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}".split(".")) for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_it_may(package):
    allowed = MAY_IMPORT[package] | {package}
    ours = [(file, name) for file, name in imports(f"tester/{package}") if name[0] == "tester"]
    assert [(file, ".".join(name)) for file, name in ours if not allowed.intersection(name[1:2])] == []


@pytest.mark.parametrize(("package", "other"), [("tester", "firmware_sim"), ("firmware_sim", "tester")])
def test_the_product_and_its_simulator_share_no_code(package, other):
    assert [file for file, name in imports(package) if name[0] == other] == []
