"""Stage 2, the design: which triads and integrations go together."""
