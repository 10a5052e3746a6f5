"""Stage 4, the samples: coherent averages of closure phases, and their delay spectra."""
