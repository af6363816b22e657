PYTHON ?= python3
BIN := .venv/bin
INSTALL := PYTHONWARNINGS="ignore:Editable installation" $(BIN)/python -m pip install --quiet

.PHONY: demo serve test other-tools lint reference benchmark redis-server postgres browser

demo: .venv/.base
	$(BIN)/coroband demo

serve: .venv/.serve
	$(BIN)/coroband serve --demo

test: .venv/.test redis-server postgres browser
	$(BIN)/python -m pytest -q --numprocesses 2

# The docs' JavaScript and systemd unit. It needs Node.
other-tools: .venv/.test browser
	$(BIN)/python -m pytest -q tests/adapters/web/check_other_tools.py

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy --strict coroband adapters

reference: .venv/.reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs/reference build/reference
	@echo Open build/reference/index.html

benchmark: .venv/.benchmark
	$(BIN)/python benchmarks/peers.py

redis-server: .venv/.base
	bash .ci/get-redis .venv

postgres: .venv/.base
	bash .ci/get-postgres .venv

browser: .venv/.test
	bash .ci/get-browser .venv

# Dependency groups need pip 25.1.
.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) "pip>=25.1"
	$(INSTALL) --editable .
	touch $@

.venv/.serve: .venv/.base
	$(INSTALL) --editable ".[serve]"
	touch $@

.venv/.test .venv/.lint .venv/.reference .venv/.benchmark: .venv/.%: .venv/.base
	$(INSTALL) --editable ".[dask,pandas,parquet,plot,postgres,redis,serve,xlsx]" --group $*
	touch $@
