"""The edge between Snakemake and the library: runs, their files, and their jobs."""
