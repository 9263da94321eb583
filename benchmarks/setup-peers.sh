#!/usr/bin/env bash
# Installs the peers, exponax, Dedalus and py-pde, into an environment of their own. CI never runs this.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
source scripts/system.sh
[[ -e .venv-peers/installed ]] && exit
pip_install() { .venv-peers/bin/python -m pip install --quiet --disable-pip-version-check "$@"; }

echo '#include <fftw3-mpi.h>' | mpicc -E - >/dev/null 2>&1 || apt_install libfftw3-mpi-dev
say "installing exponax, Dedalus and py-pde into .venv-peers (a few minutes)"
"${PYTHON:-python3}" -m venv .venv-peers
pip_install exponax==0.2.0 py-pde Cython mpi4py numpy "setuptools>=77" wheel
CC=mpicc pip_install --no-build-isolation dedalus==3.0.5
touch .venv-peers/installed
