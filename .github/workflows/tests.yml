# The tests, on each system that a reader may have. There is no make on Windows.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      OPENBLAS_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install -e ".[book,course,dev,fits,heic,pdf]"
      - name: Style and types
        if: runner.os == 'Linux'
        run: ruff check . && ruff format --check . && mypy
      # Each runner comes with Chrome, for the tests of the pages and the slides.
      - name: Unit tests
        run: python -m pytest -q -rs -n auto --dist loadfile
      - name: The chapters
        if: ${{ !cancelled() }}
        run: python -m pytest -q -n auto --dist loadfile --nbval --nbval-current-env book
      - name: A notebook from the site, in a clean environment
        if: ${{ !cancelled() }}
        run: python -m pytest -q -m install tests/test_install.py
