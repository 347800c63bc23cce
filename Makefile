PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo demo-live test test-flink test-beside test-quick lint

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/rfinfer demo --out demo

demo-live: install
	$(BIN)/rfinfer demo --live

# Two processes, of which only one starts Flink. They share the compiled kernels.
test: install
	$(BIN)/python -c 'from rfinfer.inference.tracker import compile_kernels; compile_kernels()'
	$(MAKE) --jobs 2 --keep-going test-flink test-beside

test-flink: install
	$(BIN)/pytest -m 'slow and not beside'

test-beside: install
	$(BIN)/pytest -m 'beside or not slow' -p no:cacheprovider

test-quick: install
	$(BIN)/pytest -m 'not slow'

# mypy finds a package by its folder's name, and a clone can have any name.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typed && ln -sfn ../.. .venv/typed/rfinfer
	cd .venv/typed && ../bin/mypy --config-file rfinfer/pyproject.toml -p rfinfer
