# The whole paper, on a machine with 24 GB. The light cones have the paper's width and cells, and
# come from slabs as deep as the band; paper_cubes.yaml has the literal cubes.
name: paper
foregrounds:
  catalogue: gleam
  min_flux: 0.05
  # Every source goes through matvis.
  direct_below: 0
  lsts_per_job: 30
signal:
  pixels: 256
  grf:
    cells: 3072
    realisations_per_job: 20
    threads: 2
  21cmfast:
    n_boxes: 12
    box_size: 1600
    cells: 1024
    slab: true
    oversampling: 1
    threads: 2
extensions:
  closures: {enabled: true}
