"""Studies beyond the paper. Each returns a table for its figure, and its numbers."""

from typing import Any

from astropy.table import QTable

Findings = tuple[QTable, dict[str, Any]]
