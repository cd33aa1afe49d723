PYTHON ?= python3
BIN := .venv/bin

.PHONY: run install demo test quick pytest lint format pins openapi

run: .venv/.run
	$(BIN)/lagwise serve $(ARGS)

install: .venv/.run

demo: .venv/.run
	$(BIN)/lagwise demo

test: lint pytest

# Each core has a test worker already, and numpy's own threads would only spin beside them.
quick pytest: export OPENBLAS_NUM_THREADS = 1

quick: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/pytest -n auto --dist worksteal -q -m "not slow" $(ARGS)

pytest: .venv/.test
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.test
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

openapi: .venv/.run
	$(BIN)/python -c 'import json; from app.main import create_app; \
		print(json.dumps(create_app().openapi(), indent=1))' > docs/openapi.json

# Needs uv. Add ARGS=--upgrade to move to newer versions.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml client/pyproject.toml --output-file constraints.txt $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Lagwise needs Python 3.11 or later. Name one: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# The examples and the tutorial use the client, so it is installed with the service.
.venv/.run: pyproject.toml client/pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Lagwise into .venv; the first time takes about a minute."
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable . --editable ./client
	@touch $@

.venv/.test: pyproject.toml client/pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Lagwise and its test tools into .venv."
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev,cluster]' \
		--editable ./client
	@touch $@ .venv/.run
