# NOT RUN YET: this passes actionlint, but has never run on GitHub, and the tests have never run on Windows or macOS.
name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.12"] # Slicer's own
        include:
          - { os: ubuntu-latest, python: "3.10" } # the oldest that the package allows
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - name: Keep the files' line endings
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: python Testing/run.py
