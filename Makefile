PYTHON ?= python3
BIN := .venv/bin
FAST := -m 'not (broker or browser or slow)'
# The tests start hundreds of processes, and each would otherwise compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-fast test-lowest lint format bench

demo: .venv/.product ## Watch regimes being found in a simulated fleet
	$(BIN)/stream-nnpc demo $(ARGS)

test: .venv/.dev ## Run every test, or those in ARGS
	$(BIN)/pytest $(or $(ARGS),-n 3 --dist loadfile --no-loadscope-reorder)

test-fast: .venv/.dev ## The tests that need no broker or browser, and are quick
	$(BIN)/pytest -n 2 $(FAST) $(ARGS)

test-lowest: .venv/.dev ## Those and the slow ones, with the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+' | sed 's/>=/==/' > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins.txt --editable '.[dev]'
	.venv/lowest/bin/pytest -n 2 -m 'not (broker or browser)' $(ARGS)

lint: .venv/.dev ## Style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: .venv/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

bench: .venv/.dev ## Every speed figure; Linux only, and best on an idle machine
	$(BIN)/python -m benchmarks.speed; engine=$$?; $(BIN)/python -m benchmarks.daemon && exit $$engine

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.product
