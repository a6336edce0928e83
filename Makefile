# Every target sets up what it needs in .venv. It takes Python 3.11 or later and a C compiler.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := setup.py $(shell find ext firmware_sim -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: demo test lint bench sanitize install-check clean

demo: .venv/.base
	$(BIN)/tester demo

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.dev
	$(BIN)/pytest -q tests/benchmarks --benchmark-columns=median,iqr,rounds --benchmark-sort=name

sanitize: .venv/.dev
	bash .ci/sanitize

install-check: .venv/.dev
	bash .ci/install-check wheel sdist git

clean:
	rm -rf .venv build dist *.egg-info
	find tester firmware_sim -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/.dev: pyproject.toml $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	@touch .venv/.base $@
