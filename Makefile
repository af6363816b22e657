PYTHON ?= python3
BIN := .venv/bin
INSTALL := PYTHONWARNINGS="ignore:Editable installation" $(BIN)/python -m pip install --quiet

.PHONY: demo test lint benchmark redis-server

demo: .venv/.base
	$(BIN)/coroband demo

test: .venv/.test redis-server
	$(BIN)/python -m pytest -q --numprocesses 2

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy --strict coroband adapters

benchmark: .venv/.benchmark
	$(BIN)/python benchmarks/peers.py

redis-server: .venv/.base
	bash .ci/get-redis .venv

# Dependency groups need pip 25.1.
.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) "pip>=25.1"
	$(INSTALL) --editable .
	touch $@

.venv/.test .venv/.lint .venv/.benchmark: .venv/.%: .venv/.base
	$(INSTALL) --editable ".[dask,pandas,parquet,plot,redis,serve,xlsx]" --group $*
	touch $@
