PYTHON ?= python3
BIN := .venv/bin
SMCAL := $(BIN)/smcal

.PHONY: high-dim test bench fair stress hard parts econml calibration

high-dim: .venv/installed
	$(call simulate,high_dim)
	@$(SMCAL) table results/high_dim

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2

include paper.mk

bench: .venv/installed
	$(BIN)/python -m benchmarks.fits
	$(BIN)/python -m benchmarks.runner
	$(BIN)/python -m benchmarks.profile_study

# These write results/comparison.
fair stress hard parts: .venv/installed
	$(BIN)/python benchmarks/compare.py $@

econml: .venv/installed-econml
	$(BIN)/python benchmarks/compare.py $@

calibration: .venv/installed
	$(BIN)/python -m benchmarks.calibration

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
