"""Filling flagged channels with DPSS fits, and what that does to the signal and the noise."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.measure.chunk import Rows
from triadspec.estimate.core.delay import cached_for_each_taper, kept_indices, taper
from triadspec.instrument.band import Band

# Beyond this fraction of flagged channels a spectrum is dropped, however narrow its gaps.
MAX_FLAGGED_FRACTION = 0.25
# The modes that a fit keeps; smaller eigenvalues are lost in round-off.
_EIGENVALUE_CUTOFF = 1e-12

# The patterns of flags in a coherent average, each with its share of it.
Mixture = tuple[tuple[bytes, float], ...]


def _nanoseconds(reach: float) -> int:
    return int(np.ceil(reach * 1e9))


@lru_cache(maxsize=256)
def _dpss_basis(band: Band, reach_ns: int) -> NDArray:
    from hera_filters.dspec import dpss_operator

    half_width = min(reach_ns * 1e-9, 0.49 / band.channel_width)
    basis, _ = dpss_operator(
        band.frequencies, [0.0], [half_width], eigenval_cutoff=[_EIGENVALUE_CUTOFF]
    )
    return np.ascontiguousarray(basis.real)


def smooth_modes(band: Band, reach: float) -> NDArray:
    """Orthonormal spectra (n_channels, n_modes) that span the delays out to ``reach``, in s."""
    return _dpss_basis(band, _nanoseconds(reach))


def smoothed(spectra: NDArray, modes: NDArray) -> NDArray:
    """The part of spectra (..., n_channels) that `smooth_modes` span."""
    flat = spectra.reshape(-1, len(modes))
    return (flat @ modes @ modes.T).reshape(spectra.shape)


@cached_for_each_taper(64)
def _fit(band: Band, reach_ns: int, pattern: bytes) -> NDArray:
    """The matrix (n_modes, n_good) that fits the smooth modes to the channels that have data."""
    good = ~np.frombuffer(pattern, dtype=bool)
    # The fit is weighted like the transform, so that the band's edges, which the transform
    # ignores, cannot spoil the middle. The floor keeps the fit well conditioned.
    weight = np.maximum(taper(band.n_channels), 1e-3)[good]
    return np.linalg.pinv(weight[:, None] * _dpss_basis(band, reach_ns)[good]) * weight


@cached_for_each_taper(4096)
def _filling(band: Band, reach_ns: int, pattern: bytes) -> NDArray:
    """The matrix (n_flagged, n_good) that predicts flagged channels from the others."""
    flagged = np.frombuffer(pattern, dtype=bool)
    return _dpss_basis(band, reach_ns)[flagged] @ _fit(band, reach_ns, pattern)


@cached_for_each_taper(1024)
def _noise_of_fit(band: Band, reach_ns: int, pattern: bytes) -> NDArray:
    """The variance (2, n_channels) that white noise gives the fit, and its residual."""
    good = ~np.frombuffer(pattern, dtype=bool)
    basis, fit = _dpss_basis(band, reach_ns), _fit(band, reach_ns, pattern)
    variance = np.zeros((2, band.n_channels))
    variance[0] = (basis @ (fit @ fit.T) * basis).sum(axis=1)
    variance[1, good] = 1 - 2 * (basis[good] * fit.T).sum(axis=1) + variance[0, good]
    return variance


@cached_for_each_taper(8)
def plain_kernel(band: Band, step: int) -> NDArray:
    """Each channel's part in the kept delays, with no gaps: shape (n_channels, n_kept).

    The squares sum to 1 at each delay.
    """
    window = taper(band.n_channels) / np.linalg.norm(taper(band.n_channels))
    turns = np.outer(np.arange(band.n_channels), kept_indices(band, step)) / band.n_channels
    return window[:, None] * np.exp(2j * np.pi * turns)


def longest_gap(flagged: NDArray) -> int:
    """The longest run of True in a 1D mask."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flagged, [0]])))
    return int((edges[1::2] - edges[::2]).max(initial=0))


@lru_cache(maxsize=2048)
def _needed_gap(band: Band, reach_ns: int, pattern: bytes) -> float:
    flagged = np.frombuffer(pattern, dtype=bool)
    enough = (~flagged).sum() > _dpss_basis(band, reach_ns).shape[1]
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

    band: Band
    reach_ns: int
    rows: dict[bytes, NDArray]
    usable: NDArray
    needed: NDArray

    @classmethod
    def find(cls, flags: NDArray, band: Band, reach: float, max_gap: int) -> Self:
        """Plan to fill ``flags`` (n_rows, n_channels) with delays out to ``reach``, in s."""
        gappy = np.flatnonzero(flags.any(axis=1))
        packed = np.ascontiguousarray(np.packbits(flags[gappy], axis=1))
        _, which, counts = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
        )
        alike = np.split(gappy[np.argsort(which, kind="stable")], np.cumsum(counts))[:-1]
        rows, needed = {}, np.zeros(len(flags))
        for members in alike:
            flagged = flags[members[0]]
            needed[members] = _needed_gap(band, _nanoseconds(reach), flagged.tobytes())
            if needed[members[0]] <= max_gap:
                rows[flagged.tobytes()] = members
        return cls(band, _nanoseconds(reach), rows, needed <= max_gap, needed)

    def fill(self, spectra: NDArray) -> NDArray:
        """Spectra (n_rows, ..., n_channels) with their gaps filled, and unusable rows set to 1."""
        if not self.rows and self.usable.all():
            return spectra
        filled = spectra.copy()
        filled[~self.usable] = 1
        for pattern, rows in self.rows.items():
            flagged = np.frombuffer(pattern, dtype=bool)
            filling = _filling(self.band, self.reach_ns, pattern)
            block = filled[rows]
            block[..., flagged] = block[..., ~flagged] @ filling.T
            filled[rows] = block
        return filled

    @property
    def n_modes(self) -> int:
        return _dpss_basis(self.band, self.reach_ns).shape[1]

    def fitted(self, filled: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The whole fit behind `fill`, and the variance that white noise gives it and the rest.

        Both variances are (n_rows, n_channels), for noise of variance 1.
        """
        whole = (self.band, self.reach_ns, bytes(self.band.n_channels))
        # Filled channels lie on the fit, so they leave it as it is.
        amounts = filled.reshape(-1, self.band.n_channels) @ _fit(*whole).T
        smooth = amounts @ _dpss_basis(self.band, self.reach_ns).T
        variances = np.tile(_noise_of_fit(*whole), (len(filled), 1, 1))
        for pattern, rows in self.rows.items():
            variances[rows] = _noise_of_fit(self.band, self.reach_ns, pattern)
        return smooth.reshape(filled.shape), variances[:, 0], variances[:, 1]

    def kernel(self, mixture: Mixture, step: int) -> NDArray:
        """`plain_kernel` for a mean of filled rows. The share left over has no gaps."""
        plain = plain_kernel(self.band, step)
        kernel = plain.copy()
        for pattern, share in mixture:
            flagged = np.frombuffer(pattern, dtype=bool)
            lost = share * plain[flagged]
            kernel[flagged] -= lost
            kernel[~flagged] += _filling(self.band, self.reach_ns, pattern).T @ lost
        return kernel


@dataclass(frozen=True)
class FilledAverages:
    """What filling ``gaps`` does to the coherent averages, in which each row has a ``share``."""

    gaps: Gaps
    rows: Rows
    share: NDArray
    step: int

    @cached_property
    def _alike(self) -> dict[tuple[Mixture, Mixture], list[int]]:
        """The bins that have any gaps, by the mixtures of their first and last halves."""
        shares: dict[int, dict[bytes, float]] = defaultdict(dict)
        for pattern, members in self.gaps.rows.items():
            used = members[self.share[members] > 0]
            totals = np.bincount(self.rows.slot[used], self.share[used])
            for slot in np.flatnonzero(totals).tolist():
                shares[slot][pattern] = totals[slot]
        last = (self.rows.n_halves - 1) * self.rows.n_bins
        alike = defaultdict(list)
        for number in sorted({slot % self.rows.n_bins for slot in shares}):
            first, second = shares[number], shares[last + number]
            alike[tuple(first.items()), tuple(second.items())].append(number)
        return alike

    def kernels(self) -> Iterator[tuple[list[int], NDArray, NDArray]]:
        """Bins that have the same gaps, with the `Gaps.kernel` of each of their halves."""
        for (first, second), bins in self._alike.items():
            kernel = self.gaps.kernel(first, self.step)
            yield bins, kernel, kernel if second == first else self.gaps.kernel(second, self.step)

    def signal_response(self) -> NDArray:
        """The factor (n_bins, n_kept) on a white signal's power, which all rows have in common."""
        response = np.ones((self.rows.n_bins, kept_indices(self.gaps.band, self.step).size))
        for bins, first, second in self.kernels():
            response[bins] = (first * second.conj()).real.sum(axis=0)
        return response

    def noise_response(self) -> NDArray:
        """The factor (n_bins, n_kept) on the power of white noise, which no two rows share."""
        excess = np.zeros((self.rows.n_bins, kept_indices(self.gaps.band, self.step).size))
        for pattern, members in self.gaps.rows.items():
            each = (np.abs(self.gaps.kernel(((pattern, 1),), self.step)) ** 2).sum(axis=0)
            squares = np.bincount(self.rows.bin[members], self.share[members] ** 2, len(excess))
            excess += np.outer(squares, each - 1)
        weight = self.rows.total(self.share, self.share).sum(axis=0)
        return 1 + excess / np.maximum(weight, 1e-300)[:, None]
