"""The filters of one series of integrations, as projections of low rank.

The notch takes away the slowest modes of the series. The main lobe's filter then keeps only the
modes that lie about the sky's own fringe rate. Both sets of modes are prolate spheroidal functions,
which on an even grid of times are the DPSS.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import squared
from triadspec.estimate.fringe.rates import SkyRates
from triadspec.instrument.site import SIDEREAL_DAY

# The notch's half-width in Hz and its modes' least eigenvalue, as in HERA's Phase II pipeline.
NOTCH, _CUTOFF = 1e-5, 1e-12
# A gap counts towards a track's length for at most so many seconds, which is about one mode's.
_LONGEST_GAP = 1800.0
# Tracks whose lengths agree to this share get equally many modes, and so see the same foregrounds.
_SAME_LENGTH = 0.15


def seconds_of(lst: NDArray) -> NDArray:
    """Times in s for the successive LSTs, in hours, of one night. They do not wrap at 24 h."""
    return np.unwrap(lst, period=24) * SIDEREAL_DAY / 24


@lru_cache(maxsize=256)
def _modes_in_notch(span: float) -> int:
    """As in hera_filters, which leaves out the last mode that passes the cutoff."""
    from scipy.signal.windows import dpss

    eigenvalues = dpss(64, max(NOTCH * span, 1e-6), 16, return_ratios=True)[1]
    return max(int(np.sum(eigenvalues >= _CUTOFF)) - 1, 1)


def slow_modes(seconds: NDArray, half_width: float, count: int) -> NDArray:
    """The ``count`` orthonormal series (n_times, count) that best span rates up to this, in Hz."""
    nodes, weights = np.polynomial.legendre.leggauss(int(4 * half_width * np.ptp(seconds)) + 16)
    phases = 2 * np.pi * half_width * np.outer(seconds - seconds.mean(), nodes)
    waves = (np.cos(phases) + np.sin(phases)) * np.sqrt(weights)
    return np.linalg.svd(waves, full_matrices=False)[0][:, :count]


@dataclass(frozen=True, eq=False)
class Track:
    """The ascending times of a series, in s, and whether it gets the main lobe's filter.

    ``span`` runs from its start to its end, and ``length`` is that without its long gaps.
    """

    seconds: NDArray
    main_lobe: bool
    span: float
    length: float

    @classmethod
    def of(cls, seconds: NDArray, *, main_lobe: bool, like: "Track | None" = None) -> Self:
        """If it is about as long as the track that it is ``like``, it has as many modes."""
        steps = np.diff(seconds)
        one_step = float(np.median(steps)) if steps.size else 0.0
        span = float(steps.sum()) + one_step
        length = float(np.minimum(steps, _LONGEST_GAP).sum()) + one_step
        if like is not None and abs(length - like.length) <= _SAME_LENGTH * like.length:
            span, length = like.span, like.length
        return cls(seconds, main_lobe, span, length)

    @cached_property
    def notch(self) -> NDArray:
        """The modes (n_times, n) that stand still."""
        return slow_modes(self.seconds, NOTCH, _modes_in_notch(self.span))

    def n_passed(self, rates: SkyRates) -> int:
        """How many modes have most of their power within the pass band."""
        return max(round(2 * rates.half_width * self.length), 1)

    def passed(self, rates: SkyRates) -> NDArray:
        """Those modes (n_times, n), without their `SkyRates.fringe`."""
        if rates.spread not in self._passed:
            modes = slow_modes(self.seconds, rates.half_width, self.n_passed(rates))
            self._passed[rates.spread] = modes
        return self._passed[rates.spread]

    @cached_property
    def _passed(self) -> dict[float, NDArray]:
        return {}

    def projection(self, rates: SkyRates, present: NDArray | slice = slice(None)) -> "Projection":
        """The filter of a baseline that has data at the times that are ``present``."""
        still = self.notch[present]
        to_still = np.linalg.pinv(still, rcond=1e-9)
        seconds = self.seconds[present]
        if not self.main_lobe:
            return Projection(rates, seconds, still, to_still, keeps=False)
        modes = self.passed(rates)[present] * rates.fringe(seconds)[:, None]
        to_modes = np.linalg.pinv(modes, rcond=1e-9)
        return Projection(rates, seconds, modes, to_modes - to_modes @ still @ to_still, keeps=True)


@dataclass(frozen=True)
class Projection:
    """``to_modes`` (n, n_times) gives a series' coefficients of some ``modes`` (n_times, n).

    The filter either ``keeps`` their sum, or takes it away.
    """

    rates: SkyRates
    seconds: NDArray
    modes: NDArray
    to_modes: NDArray
    keeps: bool

    def filtered(self, series: NDArray) -> NDArray:
        """Of series (n_times, ...)."""
        fit = np.tensordot(self.modes, np.tensordot(self.to_modes, series, 1), 1)
        return fit if self.keeps else series - fit

    def mock_skies(self, level: NDArray | float = 1.0) -> tuple[NDArray, NDArray]:
        """`SkyRates.mock_sky` before and after the filter, which sees it divided by ``level``."""
        before = self.rates.mock_sky(self.seconds)
        carrier = (self.rates.fringe(self.seconds) / level)[:, None]
        return before, self.filtered(before * carrier) / carrier

    @cached_property
    def kept(self) -> float:
        """The share of the sky's power that passes, over the whole series."""
        return float(squared(self.mock_skies()[1]).sum() / self.seconds.size)

    @property
    def fewer_modes(self) -> float:
        """The sky's independent modes before the filter, over their number after it."""
        grams = [sky.conj().T @ sky for sky in self.mock_skies()]
        before, after = (
            squared(gram).sum() / (np.trace(gram).real ** 2 + 1e-300) for gram in grams
        )
        return float(after / before)
