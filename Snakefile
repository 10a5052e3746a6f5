# The workflow is where Snakemake's catalog expects it. Rules of your own can follow this line.
include: "workflow/Snakefile"
