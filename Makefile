PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/ready
PEERS := .venv-peers

# `make compile` prepares the pdi that the next command will run: the one on PATH, if there is one.
INSTALLED := $(shell command -v pdi)

.PHONY: run compile test lint bench clean

run: $(READY)
	$(BIN)/pdi run --split vertical

ifeq ($(INSTALLED),)
compile: $(READY)
	$(BIN)/pdi compile --programs Programs
	@echo "To put pdi on PATH: . $(BIN)/activate"
else
compile:
	pdi compile --programs Programs
endif

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY) $(PEERS)/ready
	$(BIN)/pdi bench --goals benchmarks/goals.toml --spu $(PEERS)/bin/python

clean:
	rm -rf $(VENV) $(PEERS) Programs/*/

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "pdi needs Python 3.11 or later; name one with PYTHON=")'
	@echo "Installing pdi into $(VENV), which takes a minute or two"
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt --editable '.[dev]' \
		>$(VENV)/install.log 2>&1 || { cat $(VENV)/install.log; exit 1; }
	@touch $@

$(PEERS)/ready: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	touch $@
