"""Scorecard."""
PAPER_TRIADS = ("0-1-2", "0-2-25", "0-8-25")
PAPER_EXAMPLE_TRIAD = "0-1-12"
