# Seven stations like SKA-Low's track a field at z = 17, where the signal is in absorption.
# The layout is invented, and the station's beam is analytic.
name: ska_low
telescope:
  antennas: ska_low
  select: [0, 1, 2, 3, 4, 5, 6]
  site: ska_low
  beam: ska_low
band:
  redshift: 17
  channel_width: 108.5e+3
  n_channels: 128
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
  field_size: 3600
  grf:
    cells: 128
  21cmfast:
    n_boxes: 4
    box_size: 120
    cells: 48
analysis:
  buffer_ns: auto
  # Every triad through station 0, less three that are nearly straight lines with equal legs. Two
  # legs of 0-1-5, 0-2-3 and 0-5-6 differ by less than a station's width, and see the same modes.
  triads: [0-1-2, 0-1-3, 0-1-4, 0-1-6, 0-2-4, 0-2-5, 0-2-6, 0-3-4, 0-3-5, 0-3-6, 0-4-5, 0-4-6]
