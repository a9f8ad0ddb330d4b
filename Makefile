PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow test-long lint wheel-check bench

run: .venv/.installed
	$(BIN)/fe2kind run configs/examples/invariant-density.yaml

test: .venv/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: .venv/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "slow and not long"

test-long: .venv/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m long

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-check: .venv/.installed-dev
	PYTHON=$(BIN)/python bash .ci/check-install

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
