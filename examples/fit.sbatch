#!/bin/bash
# A fit on every node of a Slurm allocation, in as many jobs as it takes.
# With abmfit's environment active:  sbatch fit.sbatch study.toml --out results
#SBATCH --job-name=abmfit
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=16G
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

abmfit fit "$@" --executor slurm
code=$?

# 75 says that it stopped just before the time limit. The same command then resumes.
if [ "$code" = 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 10 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
