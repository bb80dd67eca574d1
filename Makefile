PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: env train test test-cluster test-gpu check lint docs

env: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

train: env
	$(BIN)/distcfr train --game leduc --runner ray --out runs/leduc

PYTEST := OMP_NUM_THREADS=1 env -u PYTHONDONTWRITEBYTECODE $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test: env
	$(PYTEST)

test-cluster: env
	$(PYTEST) -m "cluster and not gpu"

# A GPU's host often has its own PyTorch. To use that one, pass GPU_PYTHON=python3.
GPU_PYTHON ?= $(BIN)/python

test-gpu: $(if $(filter $(BIN)/python,$(GPU_PYTHON)),env)
	$(GPU_PYTHON) -m pytest -m gpu

check: lint
	$(PYTEST) tests/test_layers.py tests/test_docs.py tests/public_tree tests/memory tests/networks \
		tests/algorithms/test_defaults.py tests/training/test_formats.py tests/training/test_stopping.py

docs: env
	$(BIN)/python docs/settings.py

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
