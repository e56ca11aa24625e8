PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
COMPILED := .venv/.compiled
MAKEFLAGS += --jobs=2  # The linters run while the kernels compile.
# Bytecode is made only for what is imported, and then kept: the tests start many processes.
PIP_INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable
export PYTHONDONTWRITEBYTECODE :=

.PHONY: packages install run test lint bench floors pins

packages: $(INSTALLED)

install: $(COMPILED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP_INSTALL) '.[neural,dev]'
	touch $@

# So that the first start need not compile.
$(COMPILED): $(INSTALLED)
	$(BIN)/python -m service.precompile
	touch $@

run: install
	$(BIN)/driftwire serve $(ARGS)

lint: packages
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Most tests wait for a server part of the time, so more run at once than two cores would suggest.
test: lint install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --quiet $(ARGS)

bench: install
	$(PIP_INSTALL) '.[bench]'
	$(BIN)/python -m benchmarks $(ARGS)

# Tests the least versions that pyproject.toml allows, in an environment of their own.
floors:
	$(PYTHON) tests/floors.py $(ARGS)

# Writes the versions now in .venv as the pins.
pins:
	$(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt
