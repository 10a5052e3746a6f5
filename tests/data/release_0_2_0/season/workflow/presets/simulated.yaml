# Ten simulated nights of 19 HERA antennas, which need no data:
#   snakemake --cores 2 --configfile workflow/presets/simulated.yaml
name: simulated
omega_pp: null
beam: hera
bands: {z8: [152, 167]}
fields: {A: [0.9, 1.9]}
shapes: ["equilateral:14.6"]
lst_bin: 171.2
simulation:
  seed: 0
  rings: 2  # Of dishes round the central one.
  n_nights: 10
  first_lst: 1.0  # h
  n_integrations: 256  # Of 10.7 s, in each night.
  power: 4.0e+8  # Of the white signal, in mK² (Mpc/h)³.
  noise: 1.0  # Over that of HERA Phase I.
  interference: true
  dead_antenna: 4  # It holds only noise from the middle night on.
  bad_night: 2  # Counted from 0. It has three times the noise.
  crosstalk: 0.0  # A systematic at 1.4 µs, in Jy. Try 1.0, and a null test fails.
  crosstalk_nights: [0, 3, 6]
