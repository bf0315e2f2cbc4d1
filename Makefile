PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: coverage demo docs lint test test-slow

demo: .venv/.core
	$(BIN)/calendar-env demo

docs: .venv/.docs
	PATH=$(BIN):$$PATH python -m zensical build --clean --strict  # ruff lays out the signatures

lint: .venv/.everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

test: lint
	$(PYTEST) -m "not slow"

test-slow: .venv/.everything docs
	$(PYTEST) -m slow

coverage: .venv/.everything
	$(PYTEST) -m "not slow" --cov

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

# Compiling every module would take most of the install, so each is compiled when first imported.
unexport PYTHONDONTWRITEBYTECODE
.venv/.everything: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[rl,fit,offline,compete,cluster,docs,dev]"
	touch $@ .venv/.core .venv/.docs
