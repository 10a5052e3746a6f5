# How the Snakemake workflow catalog shows this workflow. config/README.md is its page of settings.
usage:
  mandatory-flags:
    desc: >-
      Run Snakemake in an environment that has triadspec with its workflow extra, such as the one
      in envs/conda.yaml. Every rule uses that environment. Make a study's directory with
      `triadspec init DIR`.
    flags:
  # The catalog asks for one of these. No rule has an environment of its own, so it changes nothing.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
