"""From visibilities to power spectra and upper limits, in five stages.

1. `inputs.prepare.prepare_inputs` makes `Inputs` of files, arrays or a store.
2. `select.design.design_estimate` makes the `Design`: the triads, and the bins of LST.
3. `clean.find.find_cuts` makes the `Cuts`: what is dropped.
4. `stages.measure` makes the samples: coherent averages, and their delay spectra.
5. `conclusion.conclude` makes the `Estimate`: averages, windows, limits and null tests.

`engine.run_stages` calls them in one process, and a season's rules call them as jobs.
"""
