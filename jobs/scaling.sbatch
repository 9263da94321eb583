#!/usr/bin/env bash
# How many ranks is your case worth? This times its steps on 1, 2, 4, ... ranks, up to all of the job's, and
# writes runs/scaling-JOB/scaling.csv and scaling.png.
#
#   sbatch jobs/scaling.sbatch CASE.toml [--set KEY=VALUE]... [--seconds S]
#
# Export PRSAV_RANKS="32 64 96" to choose the counts. One that does not fit the grid or the memory is left out.
#
# First fill in your account below, and your modules in jobs/site.sh. Submit it from prsav's source folder, or
# export PRSAV_ROOT as that folder.
#
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION
#SBATCH --job-name=prsav-scaling
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=00:30:00
#SBATCH --output=%x-%j.log
#
# Whole nodes, with all their memory: other jobs would spoil the timings, and a few ranks must hold the whole grid.
#SBATCH --exclusive
#SBATCH --mem=0

set -eu
PRSAV_ROOT=${PRSAV_ROOT:-$SLURM_SUBMIT_DIR}
# shellcheck source=jobs/common.sh
source "$PRSAV_ROOT/jobs/common.sh"

read -ra counts <<<"${PRSAV_RANKS:-}"
if ((${#counts[@]} == 0)); then
    for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do counts+=("$ranks"); done
    counts+=("$SLURM_NTASKS")
fi

out=runs/scaling-$SLURM_JOB_ID
for ranks in "${counts[@]}"; do
    set_launcher "$ranks"
    "${launcher[@]}" "$PRSAV_VENV/bin/python" "$PRSAV_ROOT/jobs/scaling.py" --out "$out" --threads "$threads" "$@" ||
        say "$ranks ranks are left out, for the reason above"
done

cat "$out/scaling.csv"
say "the curve is in $out/scaling.png"
