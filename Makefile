# Every target does its own set-up, and repeats none of it.
BIN := .venv/bin
RANKS ?= 2
LAUNCH := scripts/launch.sh $(RANKS)

.PHONY: setup setup-dev demo test lint

setup:
	@scripts/setup.sh

setup-dev:
	@scripts/setup.sh dev

demo: setup
	$(LAUNCH) $(BIN)/prsav run examples/demo.toml --out runs/demo --overwrite

test: setup-dev
	$(BIN)/pytest -n 2

lint: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck -x .ci/run $(wildcard scripts/*.sh jobs/*.sh jobs/*.sbatch)
