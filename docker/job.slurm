#!/usr/bin/env bash
#SBATCH --job-name=thermalblock-rb
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#
# sbatch docker/job.slurm CASE.toml -o MODEL.npz --tol 1e-6
#
# Ten minutes before the time limit the ranks get SIGUSR1 and save the model so far. Submit the
# same command again to continue, on any number of nodes. Load your site's DOLFINx before
# submitting, and set LAUNCHER=mpirun if its MPI does not work with srun.
set -euo pipefail

exec ${LAUNCHER:-srun} thermalblock-rb build "$@" --resume
