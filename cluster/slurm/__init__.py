"""Ray on the nodes of a Slurm allocation, for the length of one analysis."""
