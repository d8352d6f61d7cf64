PYTHON ?= python3
BIN := .venv/bin
# The tests import a small part of what they install, so Python compiles that part as it goes, and must keep it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test system-software

demo: .venv/.base
	$(BIN)/uprez demo

test:
	@$(MAKE) --no-print-directory -j2 .venv/.dev system-software
	@.ci/web-software
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	.ci/check-scripts
	$(BIN)/pytest -n 4 --dist loadgroup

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
