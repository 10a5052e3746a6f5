# How do X-rays shape the spectrum? Three luminosities in two bands, with the spin temperature.
name: sweep_heating
telescope:
  # HERA's own beam is not tabulated below 100 MHz.
  beam: airy:14
band:
  redshift: 16
  channel_width: 150.0e+3
  n_channels: 100
observation:
  n_lsts: 60
foregrounds:
  min_flux: 1
  engine: direct
signal:
  models: [21cmfast]
  21cmfast:
    n_boxes: 2
    box_size: 120
    cells: 48
    # Steps of twice the usual size halve the time.
    parameters: {L_X: 40, ZPRIME_STEP_FACTOR: 1.04}
sweep:
  signal.21cmfast.parameters.L_X: [39, 40, 41]
  band.redshift: [12, 16]
