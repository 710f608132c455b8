# `make run` and `make test` need only Python 3.11+. Both pass ARGS on: make run ARGS="--port 8080"

PYTHON ?= python3
UV := $(if $(shell command -v uv),uv,.tools/uv)
BIN := .venv/bin

.PHONY: run test lint dev peers uv

run: $(UV)
	@$(UV) sync --frozen --no-dev --extra fast --inexact
	@exec $(BIN)/pso-service up $(ARGS)

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

dev: $(UV)
	$(UV) sync --locked --extra fast

peers: $(UV)
	$(UV) sync --locked --extra fast --group peers

.tools/uv:
	@$(PYTHON) scripts/fetch_uv.py $@
