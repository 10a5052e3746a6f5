# Snakemake applies this profile by itself.
# Outputs are written atomically, so a job that was killed can simply run again.
rerun-incomplete: true
# triadspec locks each run's directory in a way that cannot outlive a killed run.
nolock: true
