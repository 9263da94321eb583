#!/usr/bin/env bash
# The job that 'prsav sweep --slurm' submits after its array, to write the table and the pictures.
#
#SBATCH --job-name=prsav-collect
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
#SBATCH --mem-per-cpu=2G

# shellcheck source=jobs/site.sh
source "$PRSAV_ROOT/jobs/site.sh"
PRSAV_MPI=0 exec "$PRSAV_VENV/bin/prsav" "$@"
