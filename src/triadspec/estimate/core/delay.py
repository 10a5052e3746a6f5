"""The taper and the delay transform."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache, wraps
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.band import Band

Taper: TypeAlias = Literal["paper", "blackman_harris"]

_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
# The taper enters the transform, V_eff, the filling of gaps, the noise and the windows. They all
# read it from here, so that no two of them can use different ones.
_CHOSEN: ContextVar[Taper] = ContextVar("taper", default="paper")


@contextmanager
def using_taper(name: Taper) -> Iterator[None]:
    """Make `taper` the named one. An estimate must be made and tabulated with the same."""
    if name not in get_args(Taper):
        raise InputError(f"There is no taper '{name}'. Choose {' or '.join(get_args(Taper))}.")
    token = _CHOSEN.set(name)
    try:
        yield
    finally:
        _CHOSEN.reset(token)


def cached_for_each_taper(size: int) -> Callable[[Callable[..., NDArray]], Callable[..., NDArray]]:
    """`functools.lru_cache` for a function whose result depends on the `taper`."""

    def decorate(function: Callable[..., NDArray]) -> Callable[..., NDArray]:
        @lru_cache(maxsize=size)
        def stored(_: Taper, *arguments: Any) -> NDArray:
            return function(*arguments)

        return wraps(function)(lambda *arguments: stored(_CHOSEN.get(), *arguments))

    return decorate


def _blackman_harris(length: int) -> NDArray:
    # scipy.signal has it too, but every job would wait for its import: see docs/libraries.md.
    phase = np.linspace(0, 2 * np.pi, length)
    return np.cos(np.outer(phase, range(4))) @ _BLACKMAN_HARRIS


def taper(n_channels: int) -> NDArray:
    """W(ν), with a peak of 1: by default the paper's, two Blackman-Harris windows convolved.

    >>> w = taper(154)
    >>> round(float(154 * (w**2).sum() / w.sum() ** 2), 3)
    2.876
    """
    return _window(_CHOSEN.get(), n_channels)


@cache
def _window(name: Taper, n_channels: int) -> NDArray:
    if name == "blackman_harris":
        window = _blackman_harris(n_channels)
    else:
        window = np.convolve(
            _blackman_harris((n_channels + 1) // 2), _blackman_harris(n_channels // 2 + 1)
        )
    window /= window.max()
    window.flags.writeable = False
    return window


def effective_bandwidth(band: Band) -> float:
    """B_eff = Σ W² Δν, in Hz (eq. 24)."""
    return float((taper(band.n_channels) ** 2).sum() * band.channel_width)


def band_average(values: NDArray) -> NDArray:
    """The mean over the last axis, frequency, with weights W²."""
    weight = taper(values.shape[-1]) ** 2
    return values @ (weight / weight.sum())


def delay_transform(spectra: NDArray, band: Band) -> NDArray:
    """Σ Δν W(ν) f(ν) exp(+2πi τ (ν − ν_first)) on the last axis, at ``band.delays`` (eq. 8)."""
    tapered = spectra * (taper(band.n_channels) * band.channel_width)
    return scipy.fft.ifft(tapered, norm="forward", overwrite_x=True)


def kept_indices(band: Band, step: int) -> NDArray:
    """Indices in ``band.delays`` of every ``step``-th delay from zero, short of Nyquist."""
    return np.arange(0, (band.n_channels + 1) // 2, step)


def whole_bins(band: Band, step: int, width: int) -> NDArray:
    """Those `kept_indices` whose ``width`` nearest delays all lie short of Nyquist."""
    kept = kept_indices(band, step)
    return kept[kept + width // 2 < (band.n_channels + 1) // 2]


def variance_of_bin(n_channels: int, width: int) -> float:
    """The variance of the mean power in ``width`` neighbouring delays, over that of one."""
    correlation = np.abs(scipy.fft.fft(taper(n_channels) ** 2)) ** 2
    separations = np.subtract.outer(np.arange(width), np.arange(width))
    return float(correlation[separations].mean() / correlation[0])


def at_both_signs(transform: NDArray, kept: NDArray) -> NDArray:
    """A delay transform at +τ and −τ: shape (..., 2, n_kept)."""
    return transform[..., np.stack([kept, -kept])]


def folded_power(first: NDArray, second: NDArray) -> NDArray:
    """Re(first × second*), averaged over ±τ, for inputs from `at_both_signs`."""
    return (first.real * second.real + first.imag * second.imag).mean(axis=-2)
