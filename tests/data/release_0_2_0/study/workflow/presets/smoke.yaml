# Every stage, tiny. So few samples scatter widely, and the verdict still catches a factor of 2.
name: smoke
observation:
  n_lsts: 24
foregrounds:
  min_flux: 3
signal:
  pixels: 96
  grf:
    cells: 96
  21cmfast:
    n_boxes: 2
    box_size: 100
    cells: 64
validation:
  strict: true
sweep:
  foregrounds.engine: [matvis, direct]
extensions:
  unwrapped: {enabled: true}
