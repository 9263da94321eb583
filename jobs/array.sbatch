#!/usr/bin/env bash
# The array that 'prsav sweep --slurm' submits. Each task requeues itself until it is finished.
# Change these settings with its --sbatch option.
#
#SBATCH --job-name=prsav-sweep
#SBATCH --ntasks=1
#SBATCH --time=04:00:00
#SBATCH --mem-per-cpu=2G
#SBATCH --signal=B:URG@120
#SBATCH --requeue
#SBATCH --open-mode=append

trap 'asked_to_stop=1' USR1 # first, or an early one would kill the job
set -eu
# shellcheck source=jobs/common.sh
source "$PRSAV_ROOT/jobs/common.sh"

# After these two counts come the arguments that all the tasks share, and then each task's own.
shared=$1 own=$2
shift 2
run_until_finished "${@:1:shared}" "${@:1+shared+SLURM_ARRAY_TASK_ID*own:own}"
