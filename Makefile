# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test recipes lint doc packages oldest bench
.PRECIOUS: $(VENV)/has-%

demo: $(VENV)/has-demo
	$(BIN)/python benchmarks/demo.py

test: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

# The manual's recipes for UMAP, imbalanced-learn and scanpy. These pin versions of
# their own, so they get an environment of their own.
recipes:
	$(MAKE) VENV=$(VENV)-recipes $(VENV)-recipes/has-recipes
	$(VENV)-recipes/bin/python -m pytest -q --doctest-glob='*.inc' doc/guide/recipes_peers.inc

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

doc: $(VENV)/has-doc
	$(BIN)/python -m sphinx -q -W --keep-going doc doc/_build/html

packages: $(VENV)/has-release
	bash .ci/packages $(BIN)/uv $(PYTHON)

# The tests again, on the lowest versions that pyproject.toml allows.
oldest: $(VENV)/has-release
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) $(VENV)-oldest
	$(BIN)/uv pip install --quiet --python $(VENV)-oldest --resolution lowest-direct --editable ".[test]"
	OMP_NUM_THREADS=1 $(VENV)-oldest/bin/python $(PYTEST)

bench: $(VENV)/has-bench
	set -e; for script in benchmarks/bench_*.py; do $(BIN)/python $$script; done

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
