# Every rule, tiny. So few samples scatter by 10% or more, and the tolerances allow for that;
# they still catch a factor of 2.
name: smoke
observation:
  n_lsts: 24
foregrounds:
  min_flux: 3
  lsts_per_job: 24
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
  grf: {closure_over_vis: 0.1, closure_over_truth: 0.1, residual_rms: 0.15}
  21cmfast: {closure_over_vis: 0.1, closure_over_truth: 0.2}
sweep:
  foregrounds.engine: [matvis, direct]
extensions:
  unwrapped: {enabled: true}
