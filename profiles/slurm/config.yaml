# snakemake --profile profiles/slurm --configfile workflow/presets/paper.yaml
# Each job's threads, memory and time limit follow from the settings: see `triadspec plan`.
executor: slurm
jobs: 100
# The most threads that one job may ask for, times the number of jobs.
cores: 6400
local-cores: 2
latency-wait: 60
# Otherwise a shell expands any $ in the paths of a job's command.
slurm-pass-command-as-script: true
# Name your partition and account here if the cluster has no defaults:
# default-resources:
#   slurm_partition: compute
#   slurm_account: my-account
