# triadspec's settings. Edit them here, or lay a preset over them with --configfile.

# Results go to results/<name>/.
name: default

# Every random number follows from this.
seed: 2026

# The array, its site and its beam.
telescope:
  # A file, `hera`, `mwa`, `ska_low`, or rows of [number, E, N, U] in m; null is the paper's.
  antennas: null
  # The numbers of the antennas to simulate; null is all.
  select: null
  # The longest baseline to simulate, in m; `auto` keeps the shortest 780, and null all.
  max_baseline: auto
  # `hera`, `mwa`, `ska_low` or another that pyuvdata knows; null is the layout's, or HERA.
  site: null
  # In place of `site`, in degrees.
  latitude: null
  # In degrees east.
  longitude: null
  # Above the WGS84 ellipsoid, in m.
  height: null
  # `hera`, `mwa`, `ska_low`, a file, or `airy:D`, `gaussian:D` or `station:D` for D m across.
  beam: hera

# The channels.
band:
  # The centre of the first channel, in Hz; null is the paper's 152e6, or follows `redshift`.
  start: null
  # In place of `start`: the redshift of the 21 cm line at the band's centre.
  redshift: null
  # In Hz.
  channel_width: 97656.25
  # How many.
  n_channels: 154

# The LSTs and the pointing. Each LST gets its own realisation of the signal.
observation:
  # The first LST, in hours.
  lst_start: 21.5
  # The last LST, in hours; the scan may pass through 0 h.
  lst_stop: 6.25
  # How many, evenly spaced.
  n_lsts: 300
  # `zenith` for a drift scan, or a field to track as [ra, dec] in degrees.
  pointing: zenith

# Point sources, and how their visibilities are computed.
foregrounds:
  # `synthetic`, `gleam` (downloaded once from VizieR), or the path of a catalogue file.
  catalogue: synthetic
  # The flux cut at 200 MHz, in Jy, as in the paper.
  min_flux: 0.05
  # Add Fornax A, Pictor A and the seven other bright sources that GLEAM's table leaves out.
  peeled: false
  # `matvis` is the reference; a run with another checks a sample against it.
  engine: matvis
  # matvis leaves sources below this flux, in Jy, to `direct`, and the run checks the sum.
  direct_below: 5
  # The error allowed in interpolating between frequencies; 0 evaluates every channel.
  tolerance: 1.0e-9
  # Run matvis on a GPU. This is passed through, and untested.
  gpu: false
  # The size of a job.
  lsts_per_job: 150

# The 21 cm signal.
signal:
  # Which models to run: `grf`, `21cmfast`, `cubes`, or one that a rule of your own writes.
  models: [grf, 21cmfast]
  # A factor on the signal's temperature. Changing it simulates nothing again.
  amplitude: 1
  # The width of the sky that the cubes cover, in Mpc; 4800 is 30°.
  field_size: 4800
  # Pixels across it after downsampling; `auto` suits the baselines, and the paper has 256.
  pixels: auto
  # Model 1: a Gaussian field with ionised regions.
  grf:
    # Cells across the field, before downsampling; the paper has 3072.
    cells: 256
    # The Gaussian field has P(k) ∝ k^(−alpha).
    alpha: 2
    # Its standard deviation, in mK.
    sigma: 3
    # Its mean, in mK.
    mean: 10
    # Cells hotter than this, in mK, are ionised and set to zero.
    threshold: 10
    # The size of a job.
    realisations_per_job: 150
    # Threads per job, which change no result.
    threads: 1
  # Model 2: 21cmFAST.
  21cmfast:
    # Independent boxes, shared among the LSTs; the paper has 12. Error bars need two or more.
    n_boxes: 8
    # The side of a box, in Mpc; the paper's is 1600.
    box_size: 200
    # Cells along a side; the paper has 1024.
    cells: 128
    # Cells of the initial density for each of those, along a side; 21cmFAST's default is 3.
    oversampling: 2
    # The ionising efficiency.
    zeta: 20
    # The least virial temperature of a star-forming halo, in K.
    t_vir: 10000
    # One of 21cmFAST's templates, or a TOML file. Only `const-zeta` uses `zeta` and `t_vir`.
    template: const-zeta
    # Any of 21cmFAST's inputs under its own name, as in {L_X: 40, R_BUBBLE_MAX: 10}.
    parameters: {}
    # Mosaics of coeval boxes, or the paper's mirrored light cones; `auto` mirrors at 1200 Mpc.
    tiling: auto
    # Simulate a light cone only as deep as the band, and not as a cube, to save memory.
    slab: false
    # 21cmFAST's threads. The realisation depends on this, so it does not follow --cores.
    threads: 1
  # Your own cubes, for the model `cubes`.
  cubes:
    # Arrays (.npy) in mK with axes x, y, line of sight; or 21cmFAST's boxes or light cones.
    files: []
    # The side of an array's cells, in comoving Mpc without h; 21cmFAST's files know theirs.
    cell_size: null
    # True for a box, false for a light cone; null takes an array of equal sides for a box.
    periodic: null

# The estimator. Changing these simulates nothing again.
analysis:
  # Keep every n-th delay; every third is nearly independent under the taper.
  delay_step: 3
  # Average the power in each `delay_step` neighbouring delays, in place of keeping one.
  average_delays: false
  # Flag samples whose effective visibility is below this, in Jy; 0 turns the cut off.
  min_veff: 1
  # Flag samples whose delay window has less dynamic range than this; 0 turns the cut off.
  min_dynamic_range: 1.0e+10
  # Undo the dynamic-range cut where the model leaks less than this share of the error.
  max_leakage: 0
  # Delay added to each horizon, in ns; `auto` scales the paper's 390 as 1 / bandwidth.
  buffer_ns: 390
  # `phasor` is the paper's; `unwrapped` transforms the phase; `earlier` is its Table 1.
  estimator: phasor
  # Every pair of spectra counts once, or weights from the noise and the shared baselines.
  weighting: uniform
  # Divide out the inter-baseline bias that the beam and the model's phases predict.
  correct_bias: false
  # Normalise by the chromatic window volume, with Ω_pp(ν) inside the integral over the band.
  chromatic: false
  # The longest run of flagged channels to in-paint; a longer one drops the sample.
  max_gap: 4
  # Such as [0-1-2, 0-2-25]; null is the independent set through the lowest-numbered antenna.
  triads: null
  # The triads that figures show singly; null is the paper's three, or three of your array.
  featured_triads: null
  # `all`, or shapes of triad such as `linear`. `linear:14.6` has a shortest leg of 14.6 m.
  shapes: null
  # With the shape `all`, the longest baseline to use, in m.
  max_baseline: null
  # The closure quantities: the paper's phases, the amplitudes on the same baselines, or both.
  closure: phases
  # Average redundant triads coherently.
  redundant: false
  # Fit the foregrounds in the data and subtract them, so that they do not leak at nulls.
  fit_foregrounds: false
  # The paper's taper, or a plain `blackman_harris`, which has less noise and more leakage.
  taper: paper

# The verdict and the scorecard.
validation:
  # Make a failed validation fail the workflow, once the report is written.
  strict: false
  # Cheap realisations of Model 1, from which the scorecard takes the scatter of residuals.
  realisations: 200
  # How far a model's results may stray: `auto` follows the run's errors, null skips a check.
  grf:
    # The most by which the mean closure-phase over visibility power may differ from 1.
    closure_over_vis: auto
    # The same for closure-phase power over the windowed truth.
    closure_over_truth: auto
    # The largest RMS over k of closure-phase over visibility power, less 1.
    residual_rms: auto
  # How far a model's results may stray: `auto` follows the run's errors, null skips a check.
  21cmfast:
    # The most by which the mean closure-phase over visibility power may differ from 1.
    closure_over_vis: auto
    # The same for closure-phase power over the windowed truth.
    closure_over_truth: auto
    # The largest RMS over k of closure-phase over visibility power, less 1.
    residual_rms: auto
  # How far a model's results may stray: `auto` follows the run's errors, null skips a check.
  cubes:
    # The most by which the mean closure-phase over visibility power may differ from 1.
    closure_over_vis: auto
    # The same for closure-phase power over the windowed truth.
    closure_over_truth: auto
    # The largest RMS over k of closure-phase over visibility power, less 1.
    residual_rms: auto

# The look of the figures. Changing these only redraws them.
figures:
  # The resolution of the PNG files.
  dpi: 150
  # In points.
  font_size: 10

# Studies beyond the paper. They leave the verdict alone, and most use the first model.
extensions:
  # Thermal noise in two independent halves, its breakdown, and a forecast.
  noise:
    # Whether to run it.
    enabled: false
    # Of one LST sample on one night, both halves together, in s.
    integration_time: 100
    # Nights that are averaged coherently.
    nights: 100
    # Copies of each baseline that are averaged coherently.
    redundancy: 10
    # In K, on top of hera_sim's sky temperature for HERA.
    receiver_temperature: 100
    # The share of its voltage that a dish passes to a neighbour.
    coupling_amplitude: 0.002
    # Realisations of the noise.
    trials: 60
  # Inverse-variance weights against plain means, with the noise of `extensions.noise`.
  weighting:
    # Whether to run it.
    enabled: false
  # Gains, cable reflections, crosstalk, and beams that differ between antennas.
  systematics:
    # Whether to run it.
    enabled: false
    # The scatter of hera_sim's bandpasses between antennas.
    gain_spread: 0.1
    # Of each antenna's cable reflection.
    reflection_amplitude: 0.01
    # Its delay; antennas scatter about it by 50 ns.
    reflection_delay_ns: 1200
    # The share of the autocorrelation that couples into each baseline.
    crosstalk_amplitude: 1.0e-6
    # Its delay; baselines scatter about it by 50 ns.
    crosstalk_delay_ns: 2000
    # The fractional scatter of the beam's width between antennas.
    beam_scatter: 0.03
    # Sources from this flux up, in Jy, are seen through the differing beams.
    beam_min_flux: 1
  # The unwrapped closure phase as an estimator, and how much of the wedge it wins back.
  unwrapped:
    # Whether to run it.
    enabled: false
  # Closure amplitudes, alone and with the phases, against the truth of every model.
  closures:
    # Whether to run it.
    enabled: false
  # The inter-baseline bias, predicted and corrected, on the realisations of `precision`.
  bias:
    # Whether to run it.
    enabled: false
  # Diffuse foregrounds, and their effect on the flags.
  diffuse:
    # Whether to run it.
    enabled: false
    # A HEALPix FITS map in K, in either ordering; null is a seeded synchrotron model.
    map: null
    # The frequency of that map, in Hz.
    map_frequency: 408.0e+6
    # T ∝ ν^spectral_index.
    spectral_index: -2.55
  # `fit_foregrounds` beside the paper's estimator, under the sky of the study `diffuse`.
  fit:
    # Whether to run it.
    enabled: false
  # `fringe_filter` against hera_sim's crosstalk and coupling. It has its own array and sky.
  fringe:
    # Whether to run it.
    enabled: false
    # The length of each of its two nights.
    hours: 6
    # As a share of the autocorrelation.
    crosstalk_amplitude: 2.0e-5
    # The share of its voltage that a dish passes to its nearest neighbour.
    coupling_amplitude: 0.002
    # The skies from which the signal's recovery is measured.
    trials: 6
  # The estimator's bias for each triad shape, from many small Model 1 cubes.
  precision:
    # Whether to run it.
    enabled: false
    # Rounded up to a whole number for each LST.
    realisations: 18000
    # Cells across the field of those cubes.
    cells: 96
  # How often limits and error bars hold the truth. It has its own array, sky and signal.
  coverage:
    # Whether to run it.
    enabled: false
    # Estimates for each regime and strength of the signal.
    trials: 100
    # Names from the table in docs/coverage.md, such as [drift_short, steep]; null is all.
    regimes: null

# Settings with lists of values, as in {analysis.min_veff: [0.5, 1, 2]}; runs their grid.
sweep: {}

# Settings for rules of your own, which read them with `setting("custom.NAME")`.
custom: {}
