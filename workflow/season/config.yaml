# A season of observations. Edit these keys, and run: snakemake --cores 2
# To try it with no data, add: --configfile workflow/presets/simulated.yaml
# Raw data need `sefd` or `model`. Any telescope but HERA Phase I needs `beam` or `omega_pp`.

# Results go to results/<name>/.
name: season

# Patterns of the visibility files. Nights are found from the files' times.
data: ["raw/*/zen.*.uvh5"]

# In place of a model: the data's mean system-equivalent flux density in Jy, or a file.
sefd: null

# Patterns of a foreground model or of calibrated data. Calibrated `data` need none.
model: []

# In place of a beam: the integral of its square, in sr.
omega_pp: null

# A beam file, `hera`, `mwa`, `ska_low`, or `airy:D`, `gaussian:D` or `station:D` for D m.
beam: null

# The limits of each band, in MHz.
bands: {z8: [152, 167]}

# The first and last hour of LST of each field.
fields: {A: [21.5, 0.0]}

# Every other option is chosen from the data, or has a default. The manual's page of options lists
# them. One that you add here is used as it is.
