# Every target does its own set-up, and repeats none of it.
BIN := .venv/bin
RANKS ?= 2
LAUNCH := scripts/launch.sh $(RANKS)

.PHONY: setup setup-dev setup-manual setup-hosts setup-slurm demo test test-validation test-hosts test-slurm test-wheel test-release soak fuzz lint manual gallery paper bench

setup:
	@scripts/setup.sh

setup-dev:
	@scripts/setup.sh dev

setup-manual:
	@scripts/setup.sh manual

setup-hosts: setup-dev
	@scripts/setup-hosts.sh

setup-slurm: setup-dev
	@scripts/setup-slurm.sh

demo: setup
	$(LAUNCH) $(BIN)/prsav run examples/demo.toml --out runs/demo --overwrite

# The tests that need several ranks are left to test_ranks.py, which wants the cores to itself.
test: setup-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not mpi and not validation" --ignore tests/test_ranks.py
	$(BIN)/pytest -m "not validation" tests/test_ranks.py

test-validation: setup-dev
	$(BIN)/pytest -n 2 --dist worksteal -m validation --ignore tests/test_ranks.py
	$(BIN)/pytest -m validation tests/test_ranks.py

# As root: the hosts are namespaces of this machine. These tests mostly wait, so several run at once.
test-hosts: setup-hosts setup-slurm
	$(BIN)/pytest -n 3 --dist worksteal tests/hosts

test-slurm: setup-slurm
	$(BIN)/pytest tests/slurm

test-wheel: setup-dev
	$(BIN)/pytest tests/release/test_wheel.py

# Slow: each way to install, the oldest dependencies, MPICH and conda's Open MPI 5, all in scratch folders.
test-release: setup-hosts
	$(BIN)/pytest -v tests/release/test_wheel.py tests/release/matrix.py

# Slow, and as root: a thousand kills, and a million steps.
soak: setup-hosts
	$(BIN)/pytest -v -s tests/soak

# A quarter of an hour, under a memory cap. An input that shows a fault is left in build/fuzz.
fuzz: setup-dev
	$(BIN)/pip install --quiet --editable ".[fuzz]"
	$(BIN)/python tests/fuzz/readers.py build/fuzz/corpus -max_total_time=900 -timeout=10 -rss_limit_mb=2048 \
		-max_len=2048 -artifact_prefix=build/fuzz/

lint: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck -x .ci/run $(wildcard scripts/*.sh benchmarks/*.sh jobs/*.sh jobs/*.sbatch)

# The site is build/manual/index.html. A broken link fails the build.
manual: setup-manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/manual-cache docs build/manual

# ONLY="name name" chooses among the examples, the experiments or the benchmarks.
gallery: setup
	$(BIN)/python -m gallery $(ONLY)

paper: setup
	$(LAUNCH) $(BIN)/python -m examples.paper $(ONLY)

bench: setup
	$(BIN)/python benchmarks $(ONLY)
