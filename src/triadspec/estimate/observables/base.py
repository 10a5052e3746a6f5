"""What the estimator asks of an observable, and of the sums that it keeps in a job."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.core.unwrap import PhaseSeries
from triadspec.instrument.closures import Closure

if TYPE_CHECKING:
    from triadspec.estimate.measure.group import GroupResult
    from triadspec.estimate.measure.opening import Job
    from triadspec.estimate.select.design import Piece


class Accumulator(ABC):
    """The sums of all the groups of one observable in one job, which has T bins and D delays."""

    @abstractmethod
    def add(self, some: slice, piece: "Piece") -> None:
        """Take in ``some`` of the job's integrations: whole nights of a half of a bin, as cut."""

    @abstractmethod
    def results(self) -> "dict[int, GroupResult]":
        """Each group's result, by its index, once all pieces are in."""

    @abstractmethod
    def residuals(self, index: int, nights: NDArray, members: NDArray) -> NDArray:
        """For the null tests, the real series (T, 2 folds, n + m, n_channels) of some subsets.

        They are n sets of ``nights`` (n, n_nights) and m of ``members`` (m, n_members), each with 1
        for those that it has. Each is a sum over the subset, less its share of the whole, so that
        neither the sky nor its signal leaves anything. It is 0 in a bin in which either fold of the
        subset is empty, or is the whole.
        """

    def subsets(
        self, index: int, nights: NDArray, *, each_member: bool
    ) -> tuple[NDArray, NDArray] | None:
        """For the diagnosis, the series (T, 2 folds, S, n_channels) of some subsets by themselves.

        They are the sets of ``nights``, and then `each_member` if that is wanted. `BinPowers.gain`
        gives their scale. Their weights (T, 2 folds, S) come with them.
        """
        return None

    @abstractmethod
    def injected(
        self, index: int, result: "GroupResult", added: NDArray
    ) -> tuple[NDArray, NDArray]:
        """What a phase (T, n_channels) that is in these sums should give, if no cut took any of it.

        That is its power (T, D), and what it has added to `BinPowers.amplitude`.
        """


class Observable(ABC):
    """A quantity that no gain can change.

    ``legs`` and ``model`` are (..., n_legs, n_channels) in Jy.

    Attributes
    ----------
    is_real : whether its series is, so that +τ and −τ hold the same
    keeps_bias : whether the inter-baseline bias stays in unless asked otherwise, as in the paper
    weighs_each_channel : whether a group's weights on the channels depend on all of its legs
    """

    is_real = True
    keeps_bias = False
    weighs_each_channel = False

    @abstractmethod
    def accumulator(self, job: "Job", indices: list[int]) -> Accumulator:
        """Empty sums for these groups of a job."""

    def carrier(self, model: NDArray) -> NDArray:
        """What multiplies a small change of the quantity in the series, up to a constant phase."""
        return np.ones_like(model[..., 0, :])


class RowObservable(Observable):
    """One that is formed in each row, and then averaged. The defaults suit a real sum over legs.

    ``values`` are as `of_legs` gives them, and ``means`` (n_halves, T, n_channels) are their
    coherent averages.
    """

    @abstractmethod
    def of_legs(self, legs: NDArray) -> NDArray:
        """Its values (..., n_channels), as `Loops.phasors` has them for the data."""

    @abstractmethod
    def series(self, means: NDArray, triad: Closure, taper: Taper) -> PhaseSeries:
        """What is transformed."""

    def as_phasor(self, values: NDArray) -> NDArray:
        """exp(i x) of the quantity x, by which all observables are compared alike."""
        return np.exp(1j * values.real)

    def phasor_of(self, legs: NDArray) -> NDArray:
        return self.as_phasor(self.of_legs(legs))

    def observed_carrier(self, means: NDArray) -> NDArray:
        """`carrier` from the data. Their noise weakens c⁻ as it does the true one."""
        return np.ones(means.shape[1:], dtype=complex)

    def scale(self, model: NDArray, triad: Closure, taper: Taper) -> NDArray:
        """The factor (...) on the paper's equation 27."""
        return np.ones(model.shape[:-2])

    def averaged(self, sums: NDArray, count: NDArray) -> NDArray:
        """The ``means``, from the weighted means of ``count`` (n_halves, T) values."""
        return sums

    def coherence(self, of_series: NDArray, likeness: NDArray) -> NDArray:
        """`BinPowers.coherence`, from the product of the two series' responses."""
        return of_series

    def turned(self, values: NDArray, phase: NDArray) -> NDArray:
        """The values with a signal added."""
        return values + phase

    def left_of_injected(self, coherence: NDArray) -> NDArray:
        """The share (T,) of an injected signal's power that the noise leaves."""
        return np.nan_to_num(coherence, nan=1)

    def across(self, subsets: NDArray, whole: NDArray, share: NDArray) -> NDArray:
        """`Accumulator.residuals`, from sums of values over subsets with a ``share`` of a whole."""
        return (subsets - share * whole).real
