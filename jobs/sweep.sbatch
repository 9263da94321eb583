#!/usr/bin/env bash
# The paper's diblock copolymer at six values of sigma, one array task each. Each task requeues itself until it
# is finished, and writes to runs/diblock/sigma-VALUE. Any arguments go to 'prsav run'.
#
#   sbatch jobs/sweep.sbatch [--set KEY=VALUE]...
#   prsav plot runs/diblock/sigma-* --out runs/diblock/plots
#
# First fill in your account below, and your modules in jobs/site.sh. Submit it from prsav's source folder, or
# export PRSAV_ROOT as that folder.
#
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION
#SBATCH --job-name=prsav-sweep
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --mem-per-cpu=1G
#
# One task for each entry of 'sigmas', below.
#SBATCH --array=0-5
#
# As in run.sbatch: a warning before the limit, and one log for all of a task's turns.
#SBATCH --signal=B:URG@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A_%a.log

trap 'asked_to_stop=1' USR1 # first, or an early one would kill the job
set -eu
PRSAV_ROOT=${PRSAV_ROOT:-$SLURM_SUBMIT_DIR}
# shellcheck source=jobs/common.sh
source "$PRSAV_ROOT/jobs/common.sh"

sigmas=(1 2 5 10 50 100)
sigma=${sigmas[SLURM_ARRAY_TASK_ID]:?there is no such entry; make --array match the list}

run_until_finished "$PRSAV_ROOT/examples/paper/diblock.toml" \
    --set "model.sigma=$sigma" --out "runs/diblock/sigma-$sigma" "$@"
