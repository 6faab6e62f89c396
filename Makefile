PYTHON ?= python3
BIN := .venv/bin
SMCAL := $(BIN)/smcal

.PHONY: high-dim test bench soak fair stress hard parts econml calibration rivals rival-speed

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
	$(BIN)/python -m benchmarks.release
	$(BIN)/python -m benchmarks.fits
	$(BIN)/python -m benchmarks.runner
	$(BIN)/python -m benchmarks.profile_study
	$(BIN)/python -m benchmarks.r_call

soak: .venv/installed
	$(BIN)/python -m benchmarks.soak

# These write results/comparison.
fair stress hard parts: .venv/installed
	$(BIN)/python benchmarks/compare.py $@

econml: .venv/installed-peers
	$(BIN)/python benchmarks/compare.py $@

calibration: .venv/installed
	$(BIN)/python -m benchmarks.calibration

.PHONY: guards large-trial
guards: .venv/installed
	$(BIN)/python -m benchmarks.guards

large-trial: .venv/installed
	$(BIN)/python -m benchmarks.large_trial

.PHONY: league league-quick draws auto

# The fits are stored in results/league too, where git ignores them. Exit status 1 means that some failed.
league: .venv/installed-peers
	$(SMCAL) simulate configs/league.yaml $(if $(REPLICATES),--replicates $(REPLICATES)) || [ $$? -eq 1 ]
	@$(SMCAL) league results/league --figure results/league/heat-map.svg
	$(call keep_league,league.md,--format markdown)
	$(call keep_league,families.md,--format markdown --by family)
	$(call keep_league,settings.md,--format markdown --by setting)
	$(call keep_league,settings.csv,--format csv --by setting)

keep_league = @$(SMCAL) league results/league $(2) > results/league/draft && mv results/league/draft results/league/$(1)

league-quick: .venv/installed-peers
	$(call simulate,league_quick)
	@$(SMCAL) league results/league_quick

auto: .venv/installed-peers
	for part in designs bundled parts scale; do $(BIN)/python -m benchmarks.auto $$part || exit; done

draws: .venv/installed
	$(BIN)/python -m benchmarks.draws

rivals: .venv/installed
	$(BIN)/python -m benchmarks.rivals lasso
	$(BIN)/python -m benchmarks.rivals tree

rival-speed: .venv/installed-peers
	$(BIN)/python -m benchmarks.rival_speed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
