# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadfile

# The tests that drive the kernels over odd shapes.
KERNEL_TESTS := tests/test_invariance.py \
	$(addprefix tests/metrics/test_,braycurtis.py estimates.py exact.py gower.py laplacian.py silhouette.py) \
	tests/kernel/test_operator.py \
	$(addprefix tests/kernels/test_,boundscheck.py entries.py) \
	tests/rows/test_sparse_matrix.py \
	$(addprefix tests/neighbors/test_,exact.py cells.py metrics.py) \
	$(addprefix tests/cluster/test_,assignment.py medians.py medoids.py) \
	$(addprefix tests/densities/test_,exact.py motion.py)

.PHONY: aarch64 boundscheck demo processors test recipes lint doc packages oldest bench
.PRECIOUS: $(VENV)/has-%

demo: $(VENV)/has-demo
	$(BIN)/python benchmarks/demo.py

test: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

# The manual's recipes for UMAP, imbalanced-learn, scanpy and PyTorch. These pin versions
# of their own, so they get an environment of their own.
recipes:
	$(MAKE) VENV=$(VENV)-recipes $(VENV)-recipes/has-recipes
	$(VENV)-recipes/bin/python -m pytest -q --doctest-glob='*.inc' doc/guide/*.inc

# numba then checks every index. That code is slower, so it has a cache of its own.
boundscheck: $(VENV)/has-test
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(VENV)/boundscheck OMP_NUM_THREADS=1 \
		$(BIN)/python $(PYTEST) $(wildcard $(KERNEL_TESTS))

# The answers under the other vector width of x86, and under SSE2, against the native ones.
processors: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q tests/processors/test_processors.py -k "$(WHICH)"

# The same on an emulated ARM processor, with NEON and with no vectors at all.
aarch64: $(VENV)/has-test
	bash .ci/aarch64 $(VENV)/aarch64 $(BIN)/python
	AARCH64_PYTHON=$(VENV)/aarch64/python $(MAKE) processors WHICH=aarch64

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
