# `make run` and the tests need only Python 3.11+. They pass ARGS on: make run ARGS="--port 8080"

PYTHON ?= python3
UV := $(if $(shell command -v uv),uv,.tools/uv)
BIN := .venv/bin
LOWEST := .tools/lowest
# There are more processes than cores, because many tests wait.
PYTEST = pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-all test-lowest lint compiled dev peers uv

run: $(UV)
	@$(UV) sync --frozen --no-dev --extra fast --inexact
	@exec $(BIN)/pso-service up $(ARGS)

test:
	@$(MAKE) --no-print-directory --jobs 2 lint compiled
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m "not slow" $(ARGS)

# The tests that `make test` leaves out: the fault run, the installs and the papers' limits.
test-all: compiled
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m slow $(ARGS)

# The tests of both, with each direct dependency at the lowest version that pyproject.toml allows.
# Two versions of numba would overwrite each other's cache.
test-lowest: export NUMBA_CACHE_DIR = $(CURDIR)/$(LOWEST)/numba
test-lowest: dev
	$(UV) venv --clear --python $(PYTHON) $(LOWEST)
	$(UV) pip compile -q pyproject.toml --all-extras --no-deps --resolution lowest-direct \
		--python $(LOWEST) --output-file $(LOWEST)/lowest.txt
	$(UV) pip install --python $(LOWEST) -e '.[fast]' --group dev --constraint $(LOWEST)/lowest.txt
	OMP_NUM_THREADS=1 $(LOWEST)/bin/$(PYTEST) $(ARGS)

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The tests' many processes would otherwise each compile the kernels and the loop at the same time.
compiled: dev
	$(BIN)/python -c 'from pso.accel import dispatch; dispatch.use_with_loop()'

dev: $(UV)
	$(UV) sync --locked --extra fast

peers: $(UV)
	$(UV) sync --locked --extra fast --group peers

.tools/uv:
	@$(PYTHON) scripts/fetch_uv.py $@
