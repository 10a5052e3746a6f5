"""What smoothing and the filling of gaps do to the signal and noise of coherent averages."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import squared
from triadspec.estimate.core.inpaint import Gaps, Mixture, plain_kernel
from triadspec.estimate.core.response import LEAST_KEPT, ChannelResponse
from triadspec.estimate.measure.chunk import Rows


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

    def _plain(self, channels: ChannelResponse) -> NDArray:
        """The factor (n_kept,) on any white power, without gaps."""
        if channels.smoothing == 0:
            return np.ones(plain_kernel(self.gaps.taper, self.step).shape[1])
        return squared(channels.smoothed(plain_kernel(self.gaps.taper, self.step))).sum(axis=0)

    def signal_response(self, channels: ChannelResponse) -> NDArray:
        """The factor (n_bins, n_kept) on a white signal's power, which all rows have in common."""
        plain = self._plain(channels)
        response = np.tile(plain, (self.rows.n_bins, 1))
        for bins, first, second in self.kernels():
            product = channels.smoothed(first) * channels.smoothed(second).conj()
            # Where smoothing leaves little, what two halves' gaps copy there can cancel it.
            response[bins] = np.maximum(product.real.sum(axis=0), LEAST_KEPT * plain)
        return response

    def noise_response(self, channels: ChannelResponse) -> NDArray:
        """The factor (n_bins, n_kept) on the power of white noise, which no two rows share."""
        plain = self._plain(channels)
        excess = np.zeros((self.rows.n_bins, plain.size))
        for pattern, members in self.gaps.rows.items():
            kernel = channels.smoothed(self.gaps.kernel(((pattern, 1),), self.step))
            squares = np.bincount(self.rows.bin[members], self.share[members] ** 2, len(excess))
            excess += np.outer(squares, squared(kernel).sum(axis=0) - plain)
        weight = self.rows.total(self.share, self.share).sum(axis=0)
        return plain + excess / np.maximum(weight, 1e-300)[:, None]
