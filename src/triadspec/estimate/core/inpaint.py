"""Filling flagged channels with DPSS fits."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import Taper, kept_indices
from triadspec.estimate.core.smooth import dpss_basis, through, whole_nanoseconds
from triadspec.instrument.band import Band

# Beyond this fraction of flagged channels a spectrum is dropped, however narrow its gaps.
MAX_FLAGGED_FRACTION = 0.25

# The patterns of flags in a coherent average, each with its share of it.
Mixture = tuple[tuple[bytes, float], ...]


@lru_cache(maxsize=64)
def _fit(taper: Taper, reach_ns: int, pattern: bytes) -> NDArray:
    """The matrix (n_modes, n_good) that fits the smooth modes to the channels that have data."""
    good = ~np.frombuffer(pattern, dtype=bool)
    # The fit is weighted like the transform, so that the band's edges, which the transform
    # ignores, cannot spoil the middle. The floor keeps the fit well conditioned.
    weight = np.maximum(taper.weights, 1e-3)[good]
    return np.linalg.pinv(weight[:, None] * dpss_basis(taper.band, reach_ns)[good]) * weight


@lru_cache(maxsize=4096)
def _filling(taper: Taper, reach_ns: int, pattern: bytes) -> NDArray:
    """The matrix (n_flagged, n_good) that predicts flagged channels from the others."""
    flagged = np.frombuffer(pattern, dtype=bool)
    return dpss_basis(taper.band, reach_ns)[flagged] @ _fit(taper, reach_ns, pattern)


@lru_cache(maxsize=1024)
def _noise_of_fit(taper: Taper, reach_ns: int, pattern: bytes) -> NDArray:
    """The variance (2, n_channels) that white noise gives the fit, and its residual."""
    good = ~np.frombuffer(pattern, dtype=bool)
    basis, fit = dpss_basis(taper.band, reach_ns), _fit(taper, reach_ns, pattern)
    variance = np.zeros((2, good.size))
    variance[0] = (basis @ (fit @ fit.T) * basis).sum(axis=1)
    variance[1, good] = 1 - 2 * (basis[good] * fit.T).sum(axis=1) + variance[0, good]
    return variance


@lru_cache(maxsize=8)
def plain_kernel(taper: Taper, step: int) -> NDArray:
    """Each channel's part in the kept delays, with no gaps: shape (n_channels, n_kept).

    The squares sum to 1 at each delay.
    """
    band, window = taper.band, taper.weights / np.linalg.norm(taper.weights)
    turns = np.outer(np.arange(band.n_channels), kept_indices(band, step)) / band.n_channels
    return window[:, None] * np.exp(2j * np.pi * turns)


def longest_gap(flagged: NDArray) -> int:
    """The longest run of True in a 1D mask."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flagged, [0]])))
    return int((edges[1::2] - edges[::2]).max(initial=0))


@lru_cache(maxsize=2048)
def _needed_gap(band: Band, reach_ns: int, pattern: bytes) -> float:
    flagged = np.frombuffer(pattern, dtype=bool)
    enough = (~flagged).sum() > dpss_basis(band, reach_ns).shape[1]
    return longest_gap(flagged) if enough and flagged.mean() <= MAX_FLAGGED_FRACTION else np.inf


@dataclass(frozen=True)
class Gaps:
    """The flagged channels of a stack of spectra, and how to fill them.

    Attributes
    ----------
    rows : the rows that have each pattern of flags, for the patterns that can be filled
    usable : (n_rows,) whether a row has no gaps, or only those
    needed : (n_rows,) the ``max_gap`` that would fill a row; infinite if none would
    """

    taper: Taper
    reach_ns: int
    rows: dict[bytes, NDArray]
    usable: NDArray
    needed: NDArray

    @classmethod
    def find(cls, flags: NDArray, taper: Taper, reach: float, max_gap: int) -> Self:
        """Plan to fill ``flags`` (n_rows, n_channels) with delays out to ``reach``, in s."""
        gappy, needed = np.flatnonzero(flags.any(axis=1)), np.zeros(len(flags))
        if gappy.size == 0:
            return cls(taper, whole_nanoseconds(reach), {}, needed == 0, needed)
        packed = np.ascontiguousarray(np.packbits(flags[gappy], axis=1))
        _, which, counts = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
        )
        alike = np.split(gappy[np.argsort(which, kind="stable")], np.cumsum(counts))[:-1]
        rows = {}
        for members in alike:
            flagged = flags[members[0]]
            needed[members] = _needed_gap(taper.band, whole_nanoseconds(reach), flagged.tobytes())
            if needed[members[0]] <= max_gap:
                rows[flagged.tobytes()] = members
        return cls(taper, whole_nanoseconds(reach), rows, needed <= max_gap, needed)

    def among(self, rows: NDArray) -> Self:
        """The same for some ascending ``rows`` alone."""
        if rows.size == self.usable.size:
            return self
        own = {key: np.flatnonzero(np.isin(rows, members)) for key, members in self.rows.items()}
        return replace(self, rows=own, usable=self.usable[rows], needed=self.needed[rows])

    def fill(self, spectra: NDArray) -> NDArray:
        """Spectra (n_rows, ..., n_channels) with their gaps filled, and unusable rows set to 1."""
        if not self.rows and self.usable.all():
            return spectra
        filled = spectra.copy()
        filled[~self.usable] = 1
        for pattern, rows in self.rows.items():
            flagged = np.frombuffer(pattern, dtype=bool)
            filling = _filling(self.taper, self.reach_ns, pattern)
            block = filled[rows]
            block[..., flagged] = block[..., ~flagged] @ filling.T
            filled[rows] = block
        return filled

    @property
    def band(self) -> Band:
        return self.taper.band

    @property
    def n_modes(self) -> int:
        return dpss_basis(self.band, self.reach_ns).shape[1]

    def fitted(self, filled: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The whole fit behind `fill`, and the variance that white noise gives it and the rest.

        Both variances are (n_rows, n_channels), for noise of variance 1.
        """
        whole = (self.taper, self.reach_ns, bytes(self.band.n_channels))
        # Filled channels lie on the fit, so they leave it as it is.
        smooth = through(filled, _fit(*whole).T, dpss_basis(self.band, self.reach_ns).T)
        variances = np.tile(_noise_of_fit(*whole), (len(filled), 1, 1))
        for pattern, rows in self.rows.items():
            variances[rows] = _noise_of_fit(self.taper, self.reach_ns, pattern)
        return smooth, variances[:, 0], variances[:, 1]

    def kernel(self, mixture: Mixture, step: int) -> NDArray:
        """`plain_kernel` for a mean of filled rows. The share left over has no gaps."""
        plain = plain_kernel(self.taper, step)
        kernel = plain.copy()
        for pattern, share in mixture:
            flagged = np.frombuffer(pattern, dtype=bool)
            lost = share * plain[flagged]
            kernel[flagged] -= lost
            kernel[~flagged] += _filling(self.taper, self.reach_ns, pattern).T @ lost
        return kernel
