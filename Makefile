PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: env train test lint

env: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

train: env
	$(BIN)/distcfr train --game leduc --runner ray --out runs/leduc

test: env
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -m 'not ray' --numprocesses 2 --dist worksteal
	$(BIN)/python -m pytest -m ray

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
