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
	$(BIN)/python -m pytest

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
