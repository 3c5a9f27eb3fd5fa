PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo gallery test test-slow lint bench clean

demo: $(VENV)/.plot
	$(BIN)/gsgcloud generate examples/inputdata.dat demo/example.zarr --realizations 200 --overwrite
	$(BIN)/gsgcloud plot demo/example.zarr -o demo/example.png --kind all

gallery: $(VENV)/.plot
	mkdir -p demo/gallery
	cd demo/gallery && PATH="$(abspath $(BIN)):$$PATH" ../../examples/gallery.sh
	cp demo/gallery/*.png docs/gallery

# Two processes share the cores, and keep freed memory rather than fault it in again. They start
# many more, which need bytecode to start quickly.
test test-slow: export PYTHONDONTWRITEBYTECODE =
test test-slow: export OPENBLAS_NUM_THREADS = 1
test test-slow: export MALLOC_TRIM_THRESHOLD_ = 1073741824
test test-slow: export MALLOC_MMAP_THRESHOLD_ = 1073741824
test: WHICH = not slow
test-slow: WHICH = slow
test test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -q -m '$(WHICH)' --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/window.py
	$(BIN)/python benchmarks/conditioning.py
	$(BIN)/python benchmarks/sequential.py
	$(BIN)/python benchmarks/kl.py
	$(BIN)/python benchmarks/export.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/reductions.py
	$(BIN)/python benchmarks/diagnosis.py
	$(BIN)/python benchmarks/fitting.py

clean:
	rm -rf $(VENV) demo

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# Compiling all that the tests' tools bring would take longer than installing it.
$(VENV)/.dev: PIP_OPTIONS = --no-compile

# One stamp for each extra in pyproject.toml.
$(VENV)/.plot $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable '.[$*]'
	touch $@
