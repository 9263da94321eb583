# shellcheck shell=bash
# What differs from one cluster to the next. Fill it in once; every job script reads it.

# Load the modules that were loaded for 'make setup'. For example:
# module load gcc openmpi fftw hdf5 python

# The environment in which prsav is installed.
: "${PRSAV_VENV:=$PRSAV_ROOT/.venv}"

# What starts the ranks: srun, or mpirun. Try it with 'prsav doctor'.
: "${PRSAV_LAUNCHER:=srun}"

# Further options for it. Many clusters need --mpi=pmix for srun; 'srun --mpi=list' shows the choices.
: "${PRSAV_LAUNCHER_OPTIONS:=}"

# How many times a job may requeue itself.
: "${PRSAV_MAX_REQUEUES:=20}"
