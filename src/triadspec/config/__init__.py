"""The workflow's settings: their one definition, their checks and their documentation."""
