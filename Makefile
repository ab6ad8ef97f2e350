PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint docs benchmark install-check lowest-check

demo: .venv/installed
	$(BIN)/thmpc demo

# Two workers fill two cores. A pool of threads in each, and in what they start, only slows them.
# Many tests start Python anew, so it must be allowed to keep its bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

test: .venv/installed-test
	$(PYTEST) -m "not long"

test-long: .venv/installed-test
	$(PYTEST) -m long

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails the build. It starts afresh, as Sphinx would not repeat an unchanged page's warnings.
docs: .venv/installed-docs
	rm -rf build/docs build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/docs
	@echo "Open build/docs/index.html."

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks

install-check:
	PYTHON=$(PYTHON) .ci/install-check

lowest-check:
	PYTHON=$(PYTHON) .ci/lowest-check

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
