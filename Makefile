PYTHON ?= python3
BIN := .venv/bin
KERNEL := hatch_build.py $(wildcard content/uprez_content/networks/run/kernels/*.[ch])
# The tests import a small part of what they install, so Python compiles that part as it goes, and must keep it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick types lint installs constraints system-software

demo: .venv/.base
	$(BIN)/uprez demo

test:
	@$(MAKE) --no-print-directory -j2 lint types
	@.ci/conda-software
	$(BIN)/pytest -n 4 --dist loadgroup
	@$(MAKE) --no-print-directory installs

quick:
	@$(MAKE) --no-print-directory -j2 lint types
	$(BIN)/pytest -n 2 -m quick

# The types are those of PyAV 18 and NumPy 2.4, which Python 3.11 gets. `installs` tries the newer ones by running.
types: .venv/.dev
	@if $(BIN)/python -c 'import sys; sys.exit(sys.version_info >= (3, 12))'; then $(BIN)/mypy; \
	else echo "mypy is skipped: it needs Python 3.11." >&2; fi

installs: .venv/.dev
	$(BIN)/python .ci/installs.py

constraints: .venv/.dev
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --upgrade --no-header --no-annotate \
		pyproject.toml -o constraints.txt

lint: .venv/.dev system-software
	@.ci/web-software
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	.ci/check-scripts
	$(BIN)/clang-format --dry-run -Werror $$(find content tests benchmarks -name '*.[ch]')

system-software:
	@.ci/system-software

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.dev: pyproject.toml constraints.txt $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	touch $@
