"""Many runs of one config, on local processes or a Slurm cluster."""
