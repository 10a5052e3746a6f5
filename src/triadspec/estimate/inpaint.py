"""Filling flagged channels with DPSS fits, and what that does to the signal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.delay import at_both_signs, delay_transform, taper
from triadspec.instrument.band import Band

# Beyond this fraction of flagged channels a spectrum is dropped, however narrow its gaps.
MAX_FLAGGED_FRACTION = 0.25
# The modes that a fit keeps; smaller eigenvalues are lost in round-off.
_EIGENVALUE_CUTOFF = 1e-12


@lru_cache(maxsize=256)
def _dpss_basis(band: Band, reach_ns: int) -> NDArray:
    from hera_filters.dspec import dpss_operator

    half_width = min(reach_ns * 1e-9, 0.49 / band.channel_width)
    basis, _ = dpss_operator(
        band.frequencies, [0.0], [half_width], eigenval_cutoff=[_EIGENVALUE_CUTOFF]
    )
    return basis.real


@lru_cache(maxsize=512)
def _filling(band: Band, reach_ns: int, pattern: bytes) -> NDArray | None:
    """The matrix (n_flagged, n_good) that predicts flagged channels; None if too few are good."""
    flagged = np.frombuffer(pattern, dtype=bool)
    basis = _dpss_basis(band, reach_ns)
    if basis.shape[1] >= (~flagged).sum():
        return None
    # The fit is weighted like the transform, so that the band's edges, which the transform
    # ignores, cannot spoil the middle. The floor keeps the fit well conditioned.
    weight = np.maximum(taper(band.n_channels), 1e-3)[~flagged]
    return basis[flagged] @ np.linalg.pinv(weight[:, None] * basis[~flagged]) * weight


@lru_cache(maxsize=4096)
def _white_response(band: Band, reach_ns: int, pattern: bytes) -> NDArray:
    """The power of a white signal after in-painting over that before, at ``band.delays``."""
    flagged = np.frombuffer(pattern, dtype=bool)
    filling = _filling(band, reach_ns, pattern)
    assert filling is not None
    impulses = np.eye(band.n_channels)
    before = (np.abs(delay_transform(impulses, band)) ** 2).sum(axis=0)
    impulses = impulses[~flagged]
    impulses[:, flagged] = filling.T
    return (np.abs(delay_transform(impulses, band)) ** 2).sum(axis=0) / before


def longest_gap(flagged: NDArray) -> int:
    """The longest run of True in a 1D mask."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flagged, [0]])))
    return int((edges[1::2] - edges[::2]).max(initial=0))


@dataclass(frozen=True)
class Gaps:
    """The flagged channels of a stack of spectra, grouped by pattern, and how to fill them."""

    band: Band
    reach_ns: int
    rows: dict[bytes, NDArray]
    usable: NDArray

    @classmethod
    def find(cls, flags: NDArray, band: Band, reach: float, max_gap: int) -> "Gaps":
        """Plan to fill ``flags`` (n_rows, n_channels) with delays out to ``reach``, in s."""
        reach_ns = int(np.ceil(reach * 1e9))
        usable = np.ones(len(flags), dtype=bool)
        grouped: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(flags.any(axis=1)):
            grouped.setdefault(flags[row].tobytes(), []).append(row)
        rows = {}
        for pattern, members in grouped.items():
            flagged = flags[members[0]]
            if (
                flagged.mean() <= MAX_FLAGGED_FRACTION
                and longest_gap(flagged) <= max_gap
                and _filling(band, reach_ns, pattern) is not None
            ):
                rows[pattern] = np.array(members)
            else:
                usable[members] = False
        return cls(band, reach_ns, rows, usable)

    def fill(self, spectra: NDArray) -> NDArray:
        """Spectra (n_rows, ..., n_channels) with their gaps filled, and unusable rows set to 1."""
        if not self.rows and self.usable.all():
            return spectra
        filled = spectra.copy()
        filled[~self.usable] = 1
        for pattern, rows in self.rows.items():
            flagged = np.frombuffer(pattern, dtype=bool)
            filling = _filling(self.band, self.reach_ns, pattern)
            assert filling is not None
            block = filled[rows]
            block[..., flagged] = block[..., ~flagged] @ filling.T
            filled[rows] = block
        return filled

    def response(self, kept: NDArray) -> NDArray:
        """The share of a white signal's power that survives: shape (n_rows, n_kept)."""
        response = np.ones((self.usable.size, kept.size))
        for pattern, rows in self.rows.items():
            everywhere = _white_response(self.band, self.reach_ns, pattern)
            response[rows] = at_both_signs(everywhere, kept).mean(axis=0)
        return response
