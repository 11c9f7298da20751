# Needs only Python 3.11 or newer. Every target installs what it uses into $(VENV).
PYTHON ?= python3
VENV ?= .venv
# The folder of public data sets that `make bench` reads.
DATA ?= ../shared/data
# Passed on to the target's command, as in: make bench ARGS="lasso-wdbc --ours"
ARGS ?=

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps
LOCK := uv pip compile --quiet --universal --python-version 3.11 --fork-strategy fewest --no-header --no-annotate

.PHONY: help demo serve test lint bench install locks

help:
	@sed -n 's/^\([a-z]*\):.*## /make \1|/p' Makefile | awk -F'|' '{printf "%-14s%s\n", $$1, $$2}'

demo: $(VENV)/runtime.txt  ## Run a whole study of the Wisconsin breast cancer data
	$(BIN)/pathwise demo $(ARGS)

serve: $(VENV)/runtime.txt  ## Serve the API and the pages
	exec $(BIN)/pathwise serve $(ARGS)

test: install  ## Run the tests that need no server and no browser
	$(BIN)/pytest -m "not servers and not browser and not slow" $(ARGS)

lint: install  ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install  ## Time Pathwise beside its peers
	$(BIN)/python -m benchmarks --data "$(DATA)" $(ARGS)

install: $(VENV)/runtime.txt $(VENV)/dev.txt  ## Install Pathwise and the tools for working on it

locks:  ## Pin what pyproject.toml asks for, with uv; ARGS=--upgrade moves to newer versions
	$(LOCK) $(ARGS) pyproject.toml --extra dev -o locks/dev.txt
	$(LOCK) pyproject.toml --extra dicom --constraint locks/dev.txt -o locks/runtime.txt
	for group in adelie biglasso generator glmstar mlserver solvers; do $(LOCK) $(ARGS) --group $$group -o locks/$$group.txt || exit; done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Pathwise needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# The copy of a lock records that it is installed.
$(VENV)/runtime.txt: locks/runtime.txt pyproject.toml | $(BIN)/pip
	$(PIP) --requirement $< --editable .
	@cp $< $@

$(VENV)/dev.txt: locks/dev.txt | $(VENV)/runtime.txt
	$(PIP) --requirement $<
	@cp $< $@
