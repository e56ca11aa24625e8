PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install run test lint bench floors pins

install: $(INSTALLED)

# The last step compiles the kernels, so that the first start need not.
$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[neural,dev]'
	$(BIN)/python -m service.precompile
	touch $@

run: install
	$(BIN)/driftwire serve $(ARGS)

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests start many processes. With bytecode kept, each starts most of a second sooner.
test: lint
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --quiet $(ARGS)

bench: install
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks $(ARGS)

# Tests the least versions that pyproject.toml allows, in an environment of their own.
floors:
	$(PYTHON) tests/floors.py $(ARGS)

# Writes the versions now in .venv as the pins.
pins:
	$(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//' > constraints.txt
