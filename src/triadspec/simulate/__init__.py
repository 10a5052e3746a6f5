"""From a sky and an instrument to visibilities."""
