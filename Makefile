# Every target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --quiet
# Files of tests run side by side, and threads within each would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile
# The version on Colab. It has a folder of its own, apart from the CuPy that a real GPU would use.
CUPY := 14.0.1
CUPY_HOME := .venv/cupy-$(CUPY)

.PHONY: help run book pdf course site publish lab quick test lint unit nbval test-cupy test-install refresh clean
.NOTPARALLEL:

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-13s %s\n", $$1, $$2}' Makefile

run: .venv/has-book ## deblur a sample photograph and build the book
	@mkdir -p output
	$(BIN)/kronlab demo -o output/demo.png --force
	@$(MAKE) --no-print-directory book
	@echo "The figure: $(CURDIR)/output/demo.png"

book: .venv/has-book ## build the book, with warnings as errors
	$(BIN)/python -m tools.build

pdf: .venv/has-course book ## print the whole book to output/kronlab.pdf; needs Chromium or Chrome
	$(BIN)/python -m tools.pdf

course: .venv/has-course book ## build the handouts, graders, project and slides in output/course
	$(BIN)/python -m tools.course

site: pdf course ## make _build/html the public share: the book, its PDF and the students' course
	$(BIN)/python -m tools.publish

publish: pdf course ## make the public share, and push it to the repository in KRONLAB_PUBLIC
	$(BIN)/python -m tools.publish --push

lab: .venv/has-lab ## open the chapters in JupyterLab
	$(BIN)/jupyter lab book

# These need a browser or the built book, or restore whole pictures.
SLOW := tests/book tests/course tests/blind tests/cli tests/restoration tests/parameters/test_automatic.py

quick: lint ## run lint and the fast unit tests, in about a minute
	KRONLAB_REFERENCE_DATA= $(PYTEST) $(addprefix --ignore=,$(SLOW))

test: lint unit nbval ## run lint, unit and nbval

lint: .venv/has-dev ## check style, formatting and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

unit: .venv/has-dev ## run the unit tests, the docstring examples and the tests of the built book
	$(PYTEST) -rs

nbval: .venv/has-dev ## run the chapters and compare their outputs with the stored ones
	$(PYTEST) --nbval --nbval-current-env book

test-cupy: .venv/has-dev $(CUPY_HOME)/nvidia ## run the GPU tests on real CuPy, with the CPU as its device; needs g++
	PYTHONPATH=$(CUPY_HOME) CUPY_CACHE_DIR=$(CUPY_HOME)/kernels $(PYTEST) --dist worksteal -rs -p tests.gpu.cupy_on_cpu tests

test-install: .venv/has-dev ## install the wheel, and run a chapter, in clean environments
	$(BIN)/python -m pytest -q -rs -m install tests/test_install.py

refresh: .venv/has-book ## store new outputs in every chapter, or in CHAPTERS=book/01-blur.ipynb
	$(BIN)/python -m tools.refresh $(CHAPTERS)

clean: ## remove the built book and the caches
	rm -rf _build build dist .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo "kronlab needs Python 3.11 or later. Name one: make PYTHON=python3.12 ..."; exit 1; }
	$(PYTHON) -m venv .venv

.venv/has-book: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e ".[book]"
	@touch $@

.venv/has-course: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e ".[book,course,pdf]"
	@touch .venv/has-book $@

.venv/has-lab: pyproject.toml | $(BIN)/pip
	$(INSTALL) -r requirements.txt
	@touch .venv/has-book $@

.venv/has-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e ".[book,course,dev,fits,heic,pdf]"
	$(INSTALL) -e ".[cuda12]" || echo "CuPy cannot be installed here, so the tests that need it will skip."
	@touch .venv/has-book .venv/has-course $@

$(CUPY_HOME)/nvidia: | $(BIN)/pip
	$(INSTALL) --target $(CUPY_HOME) --upgrade --no-deps cupy-cuda12x==$(CUPY) "cuda-pathfinder<2" fastrlock \
	  nvidia-cuda-nvrtc-cu12 nvidia-cuda-runtime-cu12
