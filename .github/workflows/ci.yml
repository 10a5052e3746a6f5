# This file is untested: it has never run on GitHub. The script that it calls is the project's CI.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - name: Install what 21cmFAST builds against
        run: |
          sudo apt-get update
          sudo apt-get install -y build-essential pkg-config libgsl-dev libfftw3-dev
      - name: Lint, build the manual and test
        run: bash .ci/run
      - uses: actions/upload-artifact@v7
        with:
          name: manual
          path: site
