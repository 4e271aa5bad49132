PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
SITE_READY := $(VENV)/.installed-docs

.PHONY: install demo test lint docs site notebooks

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(SITE_READY): $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

demo: $(READY)
	$(BIN)/graphmodels demo

test: $(READY)
	$(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

docs: $(READY)
	$(BIN)/python -X utf8 docs/combinations.py > docs/combinations.md

site: $(SITE_READY)
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/site

notebooks: $(READY)
	$(BIN)/python notebooks/refresh.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
