#!/usr/bin/env bash
#SBATCH --job-name=thermalblock-rb
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#
# sbatch docker/job.slurm CASE.toml -o MODEL.npz --tol 1e-6
#
# Ten minutes before the time limit the ranks get SIGUSR1 and save the model so far. Submit the
# same command again to continue, on any number of nodes. Load your site's DOLFINx before
# submitting, and set LAUNCHER=mpirun if its MPI does not work with srun. With the MPICH of the
# `fem` extra, set that or LAUNCHER="srun --mpi=pmi2".
set -euo pipefail

# B: sends the signal to this shell alone. The launcher takes the shell's place, and passes it on.
exec ${LAUNCHER:-srun} thermalblock-rb build "$@" --resume
