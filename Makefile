PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick newest oldest lint bench docs site

demo: .venv/.core
	$(BIN)/closedloop run patient-stn

# A file's tests stay in one process and in order, so they share its fixtures, servers and browser.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder

test: .venv/.dev
	$(PYTEST)

quick: .venv/.dev
	$(PYTEST) -m "not slow"

newest oldest: .venv/.dev
	$(BIN)/python .ci/install_wheel.py $@

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m benchmarks

docs: .venv/.core
	$(BIN)/python docs/make_reference.py
	$(BIN)/python docs/make_commands.py

# Any warning fails it. Open site/index.html.
site: .venv/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir site/.doctrees docs site

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
