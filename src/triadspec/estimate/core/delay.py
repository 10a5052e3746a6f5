"""The taper and the delay transform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from triadspec.estimate.options import TaperName
from triadspec.instrument.band import Band


@dataclass(frozen=True)
class Taper:
    """W(ν) over a band: by default the paper's, two Blackman-Harris windows convolved.

    >>> w = Taper(Band(152e6, 97656.25, 154)).weights
    >>> round(float(154 * (w**2).sum() / w.sum() ** 2), 3)
    2.876
    """

    band: Band
    name: TaperName = "paper"

    @cached_property
    def weights(self) -> NDArray:
        """W at each channel, with a peak of 1."""
        # scipy.signal takes half a second to load, and most of a workflow's processes need none.
        from scipy.signal.windows import blackmanharris

        n = self.band.n_channels
        if self.name == "blackman_harris":
            window = blackmanharris(n)
        else:
            window = np.convolve(blackmanharris((n + 1) // 2), blackmanharris(n // 2 + 1))
        return window / window.max()

    @cached_property
    def middle(self) -> NDArray:
        """The channels that count in a transform. Fits that the taper weights hold only there."""
        return np.flatnonzero(self.weights > 0.05)

    @cached_property
    def bandwidth(self) -> float:
        """B_eff = Σ W² Δν, in Hz (eq. 24)."""
        return float((self.weights**2).sum() * self.band.channel_width)

    def average(self, values: NDArray) -> NDArray:
        """The mean over the last axis, frequency, with weights W²."""
        squares = self.weights**2
        return values @ (squares / squares.sum())

    def transform(self, spectra: NDArray) -> NDArray:
        """Σ Δν W(ν) f(ν) exp(+2πi τ (ν − ν_first)) on the last axis, at ``band.delays`` (eq. 8)."""
        tapered = spectra * (self.weights * self.band.channel_width)
        return scipy.fft.ifft(tapered, norm="forward", overwrite_x=True)

    def variance_of_bin(self, width: int) -> float:
        """The variance of the mean power in ``width`` neighbouring delays, over that of one."""
        correlation = np.abs(scipy.fft.fft(self.weights**2)) ** 2
        separations = np.subtract.outer(np.arange(width), np.arange(width))
        return float(correlation[separations].mean() / correlation[0])


@dataclass(frozen=True)
class NoTaper(Taper):
    """Equal weights. The fit uses the whole band, so the filling of gaps must hold at its edges."""

    @cached_property
    def weights(self) -> NDArray:
        return np.ones(self.band.n_channels)


def kept_indices(band: Band, step: int) -> NDArray:
    """Indices in ``band.delays`` of every ``step``-th delay from zero, short of Nyquist."""
    return np.arange(0, (band.n_channels + 1) // 2, step)


def whole_bins(band: Band, step: int, width: int) -> NDArray:
    """Those `kept_indices` whose ``width`` nearest delays all lie short of Nyquist."""
    kept = kept_indices(band, step)
    return kept[kept + width // 2 < (band.n_channels + 1) // 2]


def at_both_signs(transform: NDArray, kept: NDArray) -> NDArray:
    """A delay transform at +τ and −τ: shape (..., 2, n_kept)."""
    return transform.take(np.stack([kept, -kept]), axis=-1)


def squared(values: NDArray) -> NDArray:
    """|values|², without the root that `numpy.abs` would take."""
    power = np.square(values.real)
    power += np.square(values.imag)
    return power


def folded_power(first: NDArray, second: NDArray) -> NDArray:
    """Re(first × second*), averaged over ±τ, for inputs from `at_both_signs`."""
    return (first.real * second.real + first.imag * second.imag).mean(axis=-2)
