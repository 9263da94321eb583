#!/usr/bin/env bash
# Usage: scripts/launch.sh RANKS COMMAND...
# Runs a command under mpirun, or on one process where .venv has no MPI.
set -euo pipefail
ranks=$1
shift
python=$(dirname "$0")/../.venv/bin/python
((ranks > 1)) || exec "$@"
if ! command -v mpirun >/dev/null || ! "$python" -c "import importlib.util as u; exit(not u.find_spec('mpi4py_fft'))"; then
    echo "Running on one process. For more, install or load an MPI and FFTW, then run 'make setup'." >&2
    exec "$@"
fi
if ((EUID == 0)); then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
# Let Open MPI 4 and 5 start more ranks than there are cores. Other MPIs ignore these.
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
exec mpirun -n "$ranks" "$@"
