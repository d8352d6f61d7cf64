PYTHON ?= python3
BIN := .venv/bin
# The tests import a small part of what they install, so Python compiles that part as it goes, and must keep it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test types lint system-software

demo: .venv/.base
	$(BIN)/uprez demo

test:
	@$(MAKE) --no-print-directory -j2 lint types
	$(BIN)/pytest -n 4 --dist loadgroup

types: .venv/.dev
	$(BIN)/mypy

lint: .venv/.dev system-software
	@.ci/web-software
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	.ci/check-scripts

system-software:
	@.ci/system-software

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e '.[dev]'
	touch $@
