PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
FLOORS := .venv-floors
WINE := .venv-windows
WINDOWS_PYTHON ?= ../shared/windows-python
NAPARI := .venv-napari

# Modules are compiled as they are first imported, which halves the installation. The tests start hundreds
# of processes, and each would do it again.
unexport PYTHONDONTWRITEBYTECODE
# The tests fill the cores already, and idle BLAS threads spin.
test quick: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test quick lint floors napari windows docs pictures bench

demo: $(VENV)/.has-all
	$(BIN)/dprox demo

test: lint
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

quick: $(VENV)/.has-test
	$(BIN)/pytest -n 2 -q -m quick

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --num-workers 2
	$(BIN)/lint-imports

# Every job and every optional library, on the lowest versions that pyproject.toml declares.
floors:
	$(PYTHON) -m venv $(FLOORS)
	grep -oE '"[A-Za-z0-9_-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/\[.*\]//; s/>=/==/' > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --no-compile --constraint $(FLOORS)/floors.txt --editable ".[all]" pytest hypothesis
	$(FLOORS)/bin/pytest -q tests/test_smoke.py $(patsubst %,tests/readers/test_%.py,cameras frames signal_formats)

# The plug-in in a real window, and the guide's screenshot. Linux needs xvfb, Mesa and Qt's xcb libraries.
napari: SCREEN = $(if $(shell command -v xvfb-run),xvfb-run -a -s "-screen 0 1600x1200x24")
napari:
	$(MAKE) VENV=$(NAPARI) $(NAPARI)/.has-napari
	$(NAPARI)/bin/python -m pip install --quiet pytest pytest-qt
	$(SCREEN) $(NAPARI)/bin/npe2 validate --imports dprox/napari/napari.yaml
	$(SCREEN) $(NAPARI)/bin/pytest -q tests/napari
	$(SCREEN) $(NAPARI)/bin/python docs/screenshot.py

# Every job, report, export and resuming on a Windows Python under Wine, from the wheel. It needs root.
# dask does not start under Wine 8, so `--workers` runs on threads there.
windows: $(VENV)/.has-test
	rm -rf $(WINE)/wheel && $(BIN)/uv build --quiet --wheel --out-dir $(WINE)/wheel
	$(WINDOWS_PYTHON) install $(WINE) --reinstall-package dprox-piecewise "$$(ls $(WINE)/wheel/*.whl)[hdf5,parquet,tiff,video]" pytest
	$(WINDOWS_PYTHON) run $(WINE) -m pytest -q tests/test_system.py tests/test_smoke.py tests/report/test_layouts.py

docs: $(VENV)/.has-docs
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/.has-test
	for script in docs/pictures/*.py; do $(BIN)/python $$script || exit; done

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The stem names the extra to install. uv takes a quarter of pip's time, but does not read pip's settings.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(PIP) uv && $(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[$*]" || $(PIP) --editable ".[$*]"
	touch $@
