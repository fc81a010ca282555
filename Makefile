PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/ready

# `make compile` prepares the pdi that the next command will run: the one on PATH, if there is one.
INSTALLED := $(shell command -v pdi)

.PHONY: run compile test lint bench clean

run: $(READY)
	$(BIN)/pdi compile
	$(BIN)/pdi run --split vertical

ifeq ($(INSTALLED),)
compile: $(READY)
	$(BIN)/pdi compile
	@echo "To put pdi on PATH: . $(BIN)/activate"
else
compile:
	pdi compile
endif

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench TABLE=wine_quality.csv
bench: $(READY)
	$(BIN)/pdi compile
	$(BIN)/python benchmarks/costs.py "$(TABLE)"

clean:
	rm -rf $(VENV) Programs

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "pdi needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
