# The paper's foregrounds and Model 1 at full size, on a laptop with 8 GB to spare.
# paper.yaml adds the light cones of Model 2.
name: full
foregrounds:
  catalogue: gleam
  min_flux: 0.05
  engine: direct
signal:
  models: [grf]
  pixels: 256
  grf:
    cells: 3072
    realisations_per_job: 10
    # Capped at --cores, so that one 6 GB cube is in memory at a time.
    threads: 64
extensions:
  closures: {enabled: true}
