"""From visibilities to power spectra. Nothing here knows how the visibilities were made."""
