"""Stage 6: the mean of the samples' powers, with the distribution of its errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import Average, average, propagated_error
from triadspec.estimate.core.delay import variance_of_bin
from triadspec.estimate.uncertainty.modes import (
    N_LEADING,
    closure_modes,
    leading_modes,
    shared_fraction,
    visibility_modes,
)
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.uncertainty.scatter import Scatter
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.storable import Storable

# A loss of signal beyond this factor is too uncertain to divide out.
LEAST_KEPT = 0.1
# A triad's jackknife stands unless the sky that LSTs share raises its error by more than this,
# which is about the uncertainty of a jackknife over 25 LSTs.
_JACKKNIFE_HOLDS = 1.15


@dataclass(frozen=True, kw_only=True)
class Powers(Storable):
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
class Averages:
    """Samples with the means to average them. ``blocks`` is as in `average`."""

    samples: Samples
    setup: Setup
    blocks: NDArray | None = None

    def per_triad(self, values: NDArray) -> Average:
        """The mean over LST of values (T, G, D): shape (G, D)."""
        return average(values, self.samples.weight[..., None], self.blocks)

    def joint(self, values: NDArray) -> Average:
        """The mean over LST and triads, outside their wedges, in each bin that has samples.

        A bin of k is one delay: outside the wedge, k_⊥ adds little to k.
        """
        weights = self.samples.joint_weight
        mean = average(
            np.broadcast_to(values, weights.shape), weights, self.blocks, over_triads=True
        )
        return mean[self.bins]

    @cached_property
    def bins(self) -> NDArray:
        """Indices of the delays at which any sample lies outside its wedge."""
        return np.flatnonzero(self.samples.joint_weight.any(axis=(0, 1)))

    @cached_property
    def k(self) -> NDArray:
        """Each group's wavenumbers (G, D) in h/Mpc, from its mean b_eff."""
        s, distances = self.samples, self.setup.distances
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
        return np.nan_to_num(self.coherence * self.samples.steadiness)

    @cached_property
    def shared(self) -> float:
        """`shared_fraction` in all bins of k together."""
        return shared_fraction(self.samples, self.setup, self.block_numbers, self.bins)

    @cached_property
    def shared_in_rise(self) -> NDArray:
        """`shared_fraction` (D,) of the bins that stand out above the others; 1 elsewhere."""
        power, fraction = self.joint(self.samples.p_closure).value, np.ones(self.setup.delays.size)
        rise = self.bins[power > 2 * abs(np.median(power))]
        if self.shared < 1:
            fraction[rise] = shared_fraction(self.samples, self.setup, self.block_numbers, rise)
        return fraction


def average_powers(averages: Averages) -> tuple[Powers, Scatter]:
    """The mean of all triads in each bin of k, and how it scatters."""
    samples, bins = averages.samples, averages.bins

    def mean(values: NDArray) -> NDArray:
        return averages.joint(values[..., None]).value

    kept = np.maximum(mean(averages.kept), LEAST_KEPT)
    closure, vis = averages.joint(samples.p_closure).over(kept), averages.joint(samples.p_vis)
    weight = samples.joint_weight.sum(axis=1)
    noise_error = propagated_error(samples.joint_noise_variance, weight)[bins] / kept
    mixed = np.maximum(samples.joint_mixed_variance.sum(axis=0)[bins], 0)
    mixed = mixed / (weight.sum(axis=0)[bins] * kept) ** 2
    scatter = Scatter.of_noise(noise_error**2, mixed, averages.joint(samples.noise).value / kept)
    vis_error = vis.error
    if samples.probe is None:
        scatter = _from_jackknife(scatter, closure, samples.crossed)
        error = np.where(np.isnan(closure.error), noise_error, closure.error)
    else:
        modes = _joint_modes(averages)
        scatter = _with_modes(scatter, closure, modes[:2], averages, bins)
        scatter = _with_excess(replace(scatter, leading=modes[4:].T), closure)
        error = np.sqrt(scatter.variance(scatter.credited(closure.value)))
        vis_error = _visibility_error(vis, modes[2:4], scatter.unshared)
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


def triad_powers(averages: Averages) -> Powers:
    """Each group's mean over LST, with arrays (G, D)."""
    samples, outside = averages.samples, ~averages.setup.in_wedge

    def mean(values: NDArray) -> NDArray:
        return np.broadcast_to(averages.per_triad(values[..., None]).value, outside.shape)

    def combined(variances: NDArray) -> NDArray:
        weight = samples.weight[..., None]
        return propagated_error(np.where(weight > 0, variances, 0) * weight**2, weight) / kept

    kept = np.maximum(mean(averages.kept), LEAST_KEPT)
    closure = averages.per_triad(samples.p_closure).over(kept)
    vis, noise = averages.per_triad(samples.p_vis), samples.noise.astype(float)
    noise_error = combined(samples.noise_variance[..., None] * noise**2)
    error, vis_error = np.where(np.isnan(closure.error), noise_error, closure.error), vis.error
    if samples.probe is not None:
        modes = np.array([_triad_modes(averages, g) for g in range(len(outside))]).T[..., None]
        mixed = combined(np.maximum(samples.mixed_variance, 0)[..., None] * noise) ** 2
        scatter = Scatter.of_noise(noise_error**2, mixed, np.zeros(outside.shape))
        scatter = _with_modes(scatter, closure, modes[:2], averages, slice(None))
        power = scatter.credited(closure.value)
        variance = scatter.variance(power)
        if_separate = replace(scatter, shared=scatter.separate).variance(power)
        holds = np.isfinite(closure.error) & (variance <= _JACKKNIFE_HOLDS**2 * if_separate)
        error = np.where(outside & ~holds, np.fmax(np.sqrt(variance), error), error)
        raised = _visibility_error(vis, modes[2:], scatter.unshared)
        vis_error = np.where(outside & ~holds, raised, vis_error)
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


def _signal_weights(averages: Averages, weights: NDArray, groups: NDArray) -> NDArray:
    return weights * np.clip(averages.kept[:, groups], 0.01, 1)


def _modes(averages: Averages, weights: NDArray, groups: NDArray) -> list[float]:
    """`closure_modes` and then `visibility_modes` of some groups, with weights (T, n_groups)."""
    samples, setup, blocks = averages.samples, averages.setup, averages.block_numbers
    assert samples.probe is not None
    signal = _signal_weights(averages, weights, groups)
    at_one_delay = [
        *closure_modes(samples.probe[:, groups], signal, blocks),
        *visibility_modes(samples.lst, weights, blocks, groups, setup),
    ]
    gain = variance_of_bin(setup.band.n_channels, setup.options.delay_bin)
    return [gain * share for share in at_one_delay]


def _joint_modes(averages: Averages) -> NDArray:
    """`_modes` and then `leading_modes` in each bin of k: shape (4 + N_LEADING, n_bins)."""
    weights, probe = averages.samples.joint_weight, averages.samples.probe
    assert probe is not None
    found = np.empty((4 + N_LEADING, averages.bins.size))
    for position, delay in enumerate(averages.bins):
        here = weights[..., delay]
        if position and np.array_equal(here, weights[..., averages.bins[position - 1]]):
            found[:, position] = found[:, position - 1]
            continue
        groups = np.flatnonzero(here.any(axis=0))
        found[:4, position] = _modes(averages, here[:, groups], groups)
        signal = _signal_weights(averages, here[:, groups], groups)
        found[4:, position] = leading_modes(probe[:, groups], signal, found[0, position])
    return found


def _triad_modes(averages: Averages, group: int) -> list[float]:
    weights = averages.samples.weight[:, [group]]
    return _modes(averages, weights, np.array([group])) if weights.any() else [np.nan] * 4


def _with_modes(
    scatter: Scatter, closure: Average, modes: NDArray, averages: Averages, delays: NDArray | slice
) -> Scatter:
    """Add the cosmic variance, given `closure_modes`."""
    shared, separate = (np.broadcast_to(part, closure.value.shape) for part in modes)
    if averages.bins.size == 0:
        return scatter
    # What does not carry over is taken to be white, unless a rise above it is seen not to either.
    power = np.maximum(np.nan_to_num(closure.value), 0)
    unshared = np.maximum(
        (1 - averages.shared) * np.median(power, axis=-1, keepdims=True),
        (1 - averages.shared_in_rise[delays]) * power,
    )
    if averages.shared < 0.5 and not averages.samples.crossed:
        # Noise differs between redundant baselines, where the sky does not.
        seen = np.median((closure.error / np.maximum(closure.value, 1e-100)) ** 2, axis=-1)
        separate = np.fmin(separate, seen[..., None])
    return replace(scatter, shared=shared, separate=separate, unshared=unshared)


def _with_excess(scatter: Scatter, closure: Average) -> Scatter:
    """Add the scatter between LSTs that neither noise nor a Gaussian signal can explain."""
    expected = scatter.variance(np.maximum(closure.value, 0))
    n_blocks = closure.present.sum(axis=0)
    # Three times the jackknife's own uncertainty, and at least that of the expectation.
    margin = 1 + np.maximum(3 / np.sqrt(2 * np.maximum(n_blocks - 1, 1)), 0.25)
    excess = np.where(closure.error**2 > margin**2 * expected, closure.error**2 - expected, 0)
    return replace(scatter, excess=excess)


def _from_jackknife(scatter: Scatter, closure: Average, crossed: bool) -> Scatter:
    """The distribution when every LST has its own sky, so that their scatter is the error."""
    if crossed:
        return replace(scatter, excess=np.fmax(closure.error**2 - scatter.noise, 0))
    relative = (closure.error / np.maximum(closure.value, 1e-100)) ** 2
    return replace(scatter, shared=relative, separate=relative)


def _visibility_error(vis: Average, modes: NDArray, unshared: NDArray) -> NDArray:
    """The jackknife's error, with the cosmic variance that it misses between neighbouring LSTs."""
    n_blocks, (shared, separate) = vis.present.sum(axis=0), modes
    missed = np.maximum(shared - separate, 0) * n_blocks / np.maximum(n_blocks - 1, 1)
    return np.sqrt(vis.error**2 + missed * np.maximum(vis.value - unshared, 0) ** 2)
