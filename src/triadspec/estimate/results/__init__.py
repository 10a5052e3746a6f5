"""Stage 5, the estimate: its tables, notes and summary."""
