"""`fringe_filter`: a filter along time, against crosstalk and coupling in raw visibilities."""
