"""Filling flagged channels with DPSS fits, and what that does to the signal."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.delay import delay_transform, effective_bandwidth, kept_indices, taper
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


@lru_cache(maxsize=256)
def _impulse_spectra(band: Band, reach_ns: int, pattern: bytes, step: int) -> NDArray:
    """Each channel's contribution to the kept delays after in-painting: (n_channels, n_kept).

    The squares sum to 1 at each delay if nothing is flagged.
    """
    flagged, impulses = np.frombuffer(pattern, dtype=bool), np.eye(band.n_channels)
    if flagged.any():
        filling = _filling(band, reach_ns, pattern)
        assert filling is not None
        impulses[flagged] = 0
        impulses[np.ix_(~flagged, flagged)] = filling.T
    norm = np.sqrt(effective_bandwidth(band) * band.channel_width)
    return delay_transform(impulses, band)[:, kept_indices(band, step)] / norm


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

    def response(self, step: int, share: NDArray, bin_of_row: NDArray) -> NDArray:
        """What in-painting does to a white signal's power, in each bin: shape (n_bins, n_kept).

        A bin is the coherent sum of its rows, each times its ``share``. The signal is common to
        them, so their operators add before they are squared.
        """
        n_bins = bin_of_row[-1] + 1
        response = np.ones((n_bins, kept_indices(self.band, step).size))
        mixtures: dict[int, dict[bytes, float]] = defaultdict(lambda: defaultdict(float))
        for pattern, rows in self.rows.items():
            for number, part in zip(bin_of_row[rows].tolist(), share[rows].tolist(), strict=True):
                mixtures[number][pattern] += part
        alike = defaultdict(list)
        for number, mixture in mixtures.items():
            alike[tuple(mixture.items())].append(number)
        for parts, numbers in alike.items():
            whole = (bytes(self.band.n_channels), 1 - sum(part for _, part in parts))
            spectra = sum(
                part * _impulse_spectra(self.band, self.reach_ns, pattern, step)
                for pattern, part in (*parts, whole)
            )
            response[numbers] = (np.abs(spectra) ** 2).sum(axis=0)
        return response
