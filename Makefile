PYTHON ?= python3
BIN := .venv/bin
# Tests and benchmarks start many processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench mutants

demo: .venv/.demo
	$(BIN)/iecbat demo

test: .venv/.test
	$(BIN)/pytest tests -n auto

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

mutants: .venv/.mutants
	rm -rf mutants
	$(BIN)/mutmut run
	$(BIN)/mutmut results

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
