#!/usr/bin/env bash
# One run on several nodes. It checkpoints before the time limit and requeues itself until it is finished.
#
#   sbatch jobs/run.sbatch CASE.toml [--out DIR] [--set KEY=VALUE]...
#
# First fill in your account below, and your modules in jobs/site.sh. Submit it from prsav's source folder, or
# export PRSAV_ROOT as that folder.
#
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION
#SBATCH --job-name=prsav
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=24:00:00
#
# 'prsav check CASE.toml --ranks P' gives the memory that each rank needs.
#SBATCH --mem-per-cpu=2G
#
# Warn this script 5 minutes before the limit. Allow more if a few steps and a checkpoint take longer.
#SBATCH --signal=B:URG@300
#
# Let the job be requeued, and keep one log for all its turns.
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log

trap 'asked_to_stop=1' USR1 # first, or an early one would kill the job
set -eu
PRSAV_ROOT=${PRSAV_ROOT:-$SLURM_SUBMIT_DIR}
# shellcheck source=jobs/common.sh
source "$PRSAV_ROOT/jobs/common.sh"

run_until_finished "$@"
