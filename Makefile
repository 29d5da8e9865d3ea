PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/pip install

.PHONY: demo test kernels lint bench

demo: .venv/.run
	$(BIN)/python -m loopback --compare --out runs/demo

# Freed memory is kept for the next array, as fresh pages from the system cost a twelfth of a network's time.
test: export MALLOC_MMAP_THRESHOLD_ = 33554432
test: export MALLOC_TRIM_THRESHOLD_ = 268435456
# Idle BLAS threads would spin at the start of every process.
test: export OPENBLAS_NUM_THREADS = 1
test: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint kernels
	$(BIN)/pytest -n 2 --dist worksteal

# Once and beside the lint, or each of pytest's workers would compile them.
kernels: .venv/.run
	$(BIN)/python -c "import radios.stations; radios.stations.warm_up()"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.run
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable ".[dev]"
	touch $@ .venv/.run
