"""The script of every rule."""

from triadspec.pipeline.jobs import run_job

run_job(snakemake)
