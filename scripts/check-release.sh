#!/usr/bin/env bash
# Usage: scripts/check-release.sh [PYTEST OPTION]...
# The slow checks before a release: each way to install, the oldest dependencies, and MPICH. Run 'make test' first.
# Everything is installed in scratch folders, so neither .venv nor the system's MPI changes.
set -euo pipefail
cd "$(dirname "$0")/.."
exec .venv/bin/python -m pytest -v tests/release/test_wheel.py tests/release/matrix.py "$@"
