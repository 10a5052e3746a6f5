# Seven tiles of one of the MWA's hexagons track the field EoR0, at z = 6.8.
# The positions are the surveyed ones that pyuvdata carries. The tile's beam is analytic.
name: mwa
telescope:
  antennas: mwa
  select: [1001, 1002, 1003, 1004, 1006, 1012, 1024]
  site: mwa
  beam: mwa
band:
  redshift: 6.8
  channel_width: 80.0e+3
  n_channels: 192
observation:
  pointing: [0, -27]
  lst_start: 22
  lst_stop: 2
  n_lsts: 100
foregrounds:
  min_flux: 0.3
  # matvis must start anew at each LST of a tracked field. The run checks this engine against it.
  engine: direct
signal:
  # A tile's beam is wider than HERA's.
  field_size: 7200
  grf:
    cells: 192
  pixels: 192
  21cmfast:
    # With the paper's 20, reionisation would be over.
    zeta: 12
    box_size: 115
    cells: 96
