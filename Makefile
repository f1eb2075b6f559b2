PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo install test test-cluster test-data lint notebooks kafka bench

demo: install
	@exec $(BIN)/stream-fts demo $(ARGS)

install: .venv/installed

test: .venv/installed-test
	$(PYTEST) -m "not cluster and not windows" $(ARGS)

test-cluster: .venv/installed-test
	$(PYTEST) -m cluster $(ARGS)

test-data: .venv/installed-test
	$(PYTEST) -m real_data $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed-notebooks
	PATH="$(abspath $(BIN)):$$PATH" PLOTLY_RENDERER=png jupyter execute --inplace examples/*.ipynb

kafka:
	@exec $(PYTHON) scripts/kafka_broker.py --port $(PORT)

bench: .venv/installed-test
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) '.[$*]'
	@touch $@
