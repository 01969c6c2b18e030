# `make run` and `make test` need only Python 3.11 or later, and make.
VENV ?= .venv
PORT ?= 8000
PYTEST ?= -n 2 --dist loadfile
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python3.14 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: run test lint format openapi peer bench check-install

run: $(VENV)/.installed
	@CVA_LOG_LEVEL=$${CVA_LOG_LEVEL:-warning} exec $(BIN)/cva serve --port $(PORT) --example

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest $(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

openapi: $(VENV)/.installed
	$(BIN)/python -m cva_service.api.openapi > openapi/openapi.json.new
	mv openapi/openapi.json.new openapi/openapi.json

# The peer engine, which some tests and benchmarks compare with.
peer: $(VENV)/.installed-peer

bench: $(VENV)/.installed-dev peer
	$(BIN)/python -m benchmarks.speed

# The tests of the wheel, the git URL and the image, with every dependency installed afresh.
check-install: $(VENV)/.installed-dev
	FRESH_DEPENDENCIES=1 $(BIN)/python -m pytest tests/service/hosting/test_installation.py

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed. Name it with PYTHON=/path/to/python."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(PIP) --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	@touch $@ $(VENV)/.installed
