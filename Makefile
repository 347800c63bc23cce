PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-quick lint

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/rfinfer demo --out demo

test: install
	$(BIN)/pytest

test-quick: install
	$(BIN)/pytest -m 'not slow'

# mypy finds a package by its folder's name, and a clone can have any name.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typed && ln -sfn ../.. .venv/typed/rfinfer
	cd .venv/typed && ../bin/mypy --config-file rfinfer/pyproject.toml -p rfinfer
