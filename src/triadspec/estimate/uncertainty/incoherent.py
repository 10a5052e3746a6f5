"""The mean of the samples' powers, with the distribution of its errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import Average, average, propagated_error
from triadspec.estimate.core.response import LEAST_KEPT
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.samples import Samples, Terms
from triadspec.estimate.uncertainty.modes import (
    N_LEADING,
    ModeShares,
    closure_modes,
    leading_modes,
    shared_fraction,
    visibility_modes,
)
from triadspec.estimate.uncertainty.scatter import Scatter

# A triad's jackknife stands unless the sky that LSTs share raises its error by more than this,
# which is about the uncertainty of a jackknife over 25 LSTs.
_JACKKNIFE_HOLDS = 1.15
# A bin stands out above the others if it has this many times their median power.
_RISE = 2.0
# If less than this share of the power carries over between LSTs, it is mostly noise.
_MOSTLY_NOISE = 0.5
# A sample that seems to hold no signal still counts this much among the modes.
_LEAST_WEIGHT = 0.01
# Scatter is an excess beyond so many of the jackknife's own errors, and this share at least.
_EXCESS_SIGMAS = 3.0
_LEAST_EXCESS = 0.25


@dataclass(frozen=True, kw_only=True)
class Powers:
    """Averaged powers in mK² (Mpc/h)³ with their 1σ errors, for bins of k or triads and delays.

    Attributes
    ----------
    closure, closure_error, vis, vis_error : the two estimates
    noise_error : the part of ``closure_error`` that noise gives alone; NaN without halves
    coherence : the share of the signal's power that noise left; NaN without halves
    steadiness : the share that the drift within bins left. Both are divided out.
    linearity : the share that the measured power, signal or not, leaves in the phasors
    """

    closure: NDArray
    closure_error: NDArray
    vis: NDArray
    vis_error: NDArray
    noise_error: NDArray
    coherence: NDArray
    steadiness: NDArray
    linearity: NDArray


@dataclass(frozen=True)
class Sharing:
    """The factors by which a transform along time raises variances, since bins of LST share modes.

    ``noise`` is a bound for any mean of their noise. The samples' own variances allow for it
    already, but a jackknife does not. ``signal`` is the factor on the cosmic variance.
    """

    noise: float = 1.0
    signal: float = 1.0


@dataclass(frozen=True)
class Averager:
    """Samples with the means to average them. ``blocks`` is as in `average`."""

    samples: Samples
    setup: Setup
    blocks: NDArray | None = None
    sharing: Sharing = Sharing()

    def per_triad(self, values: NDArray) -> Average:
        """The mean over LST of values (T, G, D): shape (G, D)."""
        return average(values, self.samples.weight[..., None], self.blocks)

    def joint(self, values: NDArray) -> Average:
        """The mean over LST and triads, outside their wedges, in each bin that has samples.

        A bin of k is one delay: outside the wedge, k_⊥ adds little to k.
        """
        return self._mean(values, self.samples.joint_weight)

    def of_terms(self, values: NDArray) -> Average:
        """`joint` for values of the `terms`."""
        return self._mean(values, self.terms.weight)

    def _mean(self, values: NDArray, weights: NDArray) -> Average:
        mean = average(
            np.broadcast_to(values, weights.shape), weights, self.blocks, over_triads=True
        )
        return mean[self.bins]

    @cached_property
    def terms(self) -> Terms:
        return self.samples.terms

    @cached_property
    def bins(self) -> NDArray:
        """Indices of the delays at which any sample lies outside its wedge."""
        return np.flatnonzero(self.samples.joint_weight.any(axis=(0, 1)))

    @cached_property
    def k(self) -> NDArray:
        """Each group's wavenumbers (G, D) in h/Mpc, from its mean b_eff."""
        s = self.samples
        distances = self.setup.distances
        b_eff = average(s.b_eff, s.weight).value
        mean_leg = [triad.lengths.mean() for triad in self.setup.triads]
        k_perp = distances.k_perpendicular(np.where(np.isnan(b_eff), mean_leg, b_eff))
        return np.hypot(k_perp[:, None], distances.k_parallel(self.setup.delays))

    @cached_property
    def block_numbers(self) -> NDArray:
        """``blocks``, counted from 0."""
        labels = np.arange(self.samples.jd.size) if self.blocks is None else self.blocks
        return np.unique(labels, return_inverse=True)[1]

    @cached_property
    def coherence(self) -> NDArray:
        """`Samples.coherence`, or 1 where there are no halves to measure it."""
        return np.where(np.isnan(self.samples.coherence), 1, self.samples.coherence)

    @cached_property
    def kept(self) -> NDArray:
        """The share (T, G) of the signal's power that each sample holds."""
        return self.samples.kept

    @cached_property
    def shared(self) -> float:
        """`shared_fraction` in all bins of k together."""
        return shared_fraction(self.samples, self.setup, self.block_numbers, self.bins)

    @cached_property
    def shared_in_rise(self) -> NDArray:
        """`shared_fraction` (D,) of the bins that stand out above the others; 1 elsewhere."""
        power = self.of_terms(self.terms.power).value
        fraction = np.ones(self.setup.delays.size)
        rise = self.bins[power > _RISE * abs(np.median(power))]
        if self.shared < 1:
            fraction[rise] = shared_fraction(self.samples, self.setup, self.block_numbers, rise)
        return fraction


def average_powers(averages: Averager) -> tuple[Powers, Scatter]:
    """The mean of all triads in each bin of k, and how it scatters."""
    samples = averages.samples
    terms = averages.terms
    bins = averages.bins

    def mean(values: NDArray) -> NDArray:
        return averages.joint(values[..., None]).value

    kept = np.maximum(averages.of_terms(terms.kept[..., None]).value, LEAST_KEPT)
    closure = averages.of_terms(terms.power).over(kept)
    vis = averages.joint(samples.p_vis)
    weight = terms.weight.sum(axis=1)
    noise_error = propagated_error(samples.joint_noise_variance.sum(axis=1), weight)[bins] / kept
    mixed = np.maximum(samples.joint_mixed_variance.sum(axis=(0, 1))[bins], 0)
    mixed = mixed / (weight.sum(axis=0)[bins] * kept) ** 2
    noise_power = averages.of_terms(terms.noise).value / kept
    noise_error = np.where(np.isfinite(noise_error + mixed + noise_power), noise_error, np.nan)
    scatter = Scatter.of_noise(noise_error**2, mixed, noise_power)
    modes = _joint_modes(averages)
    scatter = _with_modes(scatter, closure, modes.closure, averages, bins)
    scatter = _with_excess(replace(scatter, leading=modes.leading), closure)
    error = np.sqrt(scatter.variance(scatter.credited(closure.value)))
    vis_error = _visibility_error(vis, modes.vis, scatter.unshared, averages.sharing)
    coherence = mean(averages.coherence)
    powers = Powers(
        closure=closure.value,
        closure_error=error,
        vis=vis.value,
        vis_error=vis_error,
        noise_error=noise_error,
        coherence=mean(samples.coherence),
        steadiness=mean(samples.steadiness),
        linearity=np.clip(1 - mean(samples.floor) / np.maximum(coherence, LEAST_KEPT), 0, 1),
    )
    return powers, scatter


def triad_powers(averages: Averager) -> Powers:
    """Each group's mean over LST, with arrays (G, D)."""
    samples = averages.samples
    outside = ~averages.setup.in_wedge

    def mean(values: NDArray) -> NDArray:
        return np.broadcast_to(averages.per_triad(values[..., None]).value, outside.shape)

    def combined(variances: NDArray) -> NDArray:
        weight = samples.weight[..., None]
        return propagated_error(np.where(weight > 0, variances, 0) * weight**2, weight) / kept

    kept = np.maximum(mean(averages.kept), LEAST_KEPT)
    closure = averages.per_triad(samples.p_closure).over(kept)
    vis = averages.per_triad(samples.p_vis)
    noise = samples.noise.astype(float)
    noise_error = combined(samples.noise_variance[..., None] * noise**2)
    own_modes, vis_modes = _triad_modes(averages)
    mixed = combined(np.maximum(samples.mixed_variance, 0)[..., None] * noise) ** 2
    scatter = Scatter.of_noise(noise_error**2, mixed, np.zeros(outside.shape))
    scatter = _with_modes(scatter, closure, own_modes, averages, slice(None))
    power = scatter.credited(closure.value)
    variance = scatter.variance(power)
    if_separate = replace(scatter, shared=scatter.separate).variance(power)
    holds = np.isfinite(closure.error) & (variance <= _JACKKNIFE_HOLDS**2 * if_separate)
    holds &= averages.sharing.noise <= _JACKKNIFE_HOLDS**2
    error = np.where(np.isnan(closure.error), noise_error, closure.error)
    error = np.where(outside & ~holds, np.fmax(np.sqrt(variance), error), error)
    raised = _visibility_error(vis, vis_modes, scatter.unshared, averages.sharing)
    vis_error = np.where(outside & ~holds, raised, vis.error)
    return Powers(
        closure=closure.value,
        closure_error=error,
        vis=vis.value,
        vis_error=vis_error,
        noise_error=noise_error,
        coherence=mean(samples.coherence),
        steadiness=mean(samples.steadiness),
        linearity=np.ones(outside.shape),
    )


@dataclass(frozen=True)
class _BinModes:
    """For each of B bins of k: both estimators' `ModeShares`, and `leading_modes` (B, n)."""

    closure: ModeShares
    vis: ModeShares
    leading: NDArray


def _signal_weights(weights: NDArray, kept: NDArray) -> NDArray:
    """The weights (T, X) of the signal, from those of the powers."""
    return weights * np.clip(kept, _LEAST_WEIGHT, 1)


def _closure_modes(averages: Averager, probe: NDArray, signal: NDArray) -> ModeShares:
    gain = averages.setup.taper.variance_of_bin(averages.setup.options.delay_bin)
    return closure_modes(probe, signal, averages.block_numbers).times(gain)


def _visibility_modes(averages: Averager, weights: NDArray, groups: NDArray) -> ModeShares:
    """Of some groups, with weights (T, n_groups)."""
    setup = averages.setup
    lst = averages.samples.lst
    gain = setup.taper.variance_of_bin(setup.options.delay_bin)
    return visibility_modes(lst, weights, averages.block_numbers, groups, setup).times(gain)


def _joint_modes(averages: Averager) -> _BinModes:
    terms = averages.terms
    closure = list[ModeShares]()
    vis = list[ModeShares]()
    leading = np.empty((averages.bins.size, N_LEADING))
    for position, delay in enumerate(averages.bins):
        here = terms.weight[..., delay]
        if position and np.array_equal(here, terms.weight[..., averages.bins[position - 1]]):
            found = (closure[-1], vis[-1])
            leading[position] = leading[position - 1]
        else:
            signal = _signal_weights(here, terms.kept)
            weights = averages.samples.joint_weight
            groups = np.flatnonzero(weights[..., delay].any(axis=0))
            found = (
                _closure_modes(averages, terms.probe, signal),
                _visibility_modes(averages, weights[:, groups, delay], groups),
            )
            leading[position] = leading_modes(terms.probe, signal, float(found[0].shared))
        closure.append(found[0])
        vis.append(found[1])
    return _BinModes(ModeShares.stack(closure), ModeShares.stack(vis), leading)


def _triad_modes(averages: Averager) -> tuple[ModeShares, ModeShares]:
    """Those of the closure phases and the visibilities of each group alone, with arrays (G, 1)."""
    samples = averages.samples
    unknown = ModeShares(np.array(np.nan), np.array(np.nan))
    closure = [unknown] * len(averages.setup.groups)
    vis = [unknown] * len(averages.setup.groups)
    for g in np.flatnonzero(samples.weight.any(axis=0)):
        weights = samples.weight[:, [g]]
        signal = _signal_weights(weights, averages.kept[:, [g]])
        closure[g] = _closure_modes(averages, samples.probe[:, g : g + 1], signal)
        vis[g] = _visibility_modes(averages, weights, np.array([g]))
    return ModeShares.stack(closure, shape=(-1, 1)), ModeShares.stack(vis, shape=(-1, 1))


def _with_modes(
    scatter: Scatter,
    closure: Average,
    modes: ModeShares,
    averages: Averager,
    delays: NDArray | slice,
) -> Scatter:
    """Add the cosmic variance, given `closure_modes`."""
    shared, separate = (
        np.broadcast_to(part, closure.value.shape) for part in (modes.shared, modes.separate)
    )
    if averages.bins.size == 0:
        return scatter
    if averages.sharing != Sharing():
        shared = shared * averages.sharing.signal
        separate = np.minimum(separate * averages.sharing.noise, shared)
    # What does not carry over is taken to be white, unless a rise above it is seen not to either.
    power = np.maximum(np.nan_to_num(closure.value), 0)
    unshared = np.maximum(
        (1 - averages.shared) * np.median(power, axis=-1, keepdims=True),
        (1 - averages.shared_in_rise[delays]) * power,
    )
    if averages.shared < _MOSTLY_NOISE and not averages.samples.crossed:
        # Noise differs between redundant baselines, where the sky does not.
        seen = np.median((closure.error / np.maximum(closure.value, 1e-100)) ** 2, axis=-1)
        separate = np.fmin(separate, seen[..., None])
    return replace(scatter, shared=shared, separate=separate, unshared=unshared)


def _with_excess(scatter: Scatter, closure: Average) -> Scatter:
    """Add the scatter between LSTs that neither noise nor a Gaussian signal can explain."""
    expected = scatter.variance(np.maximum(closure.value, 0))
    n_blocks = closure.present.sum(axis=0)
    margin = 1 + np.maximum(
        _EXCESS_SIGMAS / np.sqrt(2 * np.maximum(n_blocks - 1, 1)), _LEAST_EXCESS
    )
    excess = np.where(closure.error**2 > margin**2 * expected, closure.error**2 - expected, 0)
    return replace(scatter, excess=excess)


def _visibility_error(
    vis: Average, modes: ModeShares, unshared: NDArray, sharing: Sharing
) -> NDArray:
    """The jackknife's error, with the cosmic variance that it misses between neighbouring LSTs."""
    n_blocks = vis.present.sum(axis=0)
    missed = np.maximum(sharing.signal * modes.shared - sharing.noise * modes.separate, 0)
    missed = missed * n_blocks / np.maximum(n_blocks - 1, 1)
    return np.sqrt(sharing.noise * vis.error**2 + missed * np.maximum(vis.value - unshared, 0) ** 2)
