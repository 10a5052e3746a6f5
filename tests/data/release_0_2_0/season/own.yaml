model: [model.uvh5]
data: ["raw/zen.*.uvh5"]
omega_pp: 0.0164
fields: {A: [0, 24]}
lst_bin: 40
analysis: {min_dynamic_range: 0}
