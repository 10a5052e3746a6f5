"""Power spectra of each triad group in each LST bin: the samples that are later averaged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.chunk import Chunk
from triadspec.estimate.measure.group import GroupResult
from triadspec.estimate.measure.noise import NoiseCovariance, noise_covariance
from triadspec.estimate.measure.phases import Reason
from triadspec.estimate.measure.probe import MockSky
from triadspec.estimate.measure.weights import averaging_weights


@dataclass(frozen=True, kw_only=True)
class Samples:
    """Arrays over T LST bins, G triad groups and D delays. Powers are in mK² (Mpc/h)³.

    Attributes
    ----------
    jd, lst : (T,) the first integration in each bin
    v_eff, b_eff, dynamic_range : (T, G) in Jy, m and as a ratio
    reason : (T, G) a `Reason`
    n_coherent : (T, G) the spectra averaged coherently; with a second source, those of the first
    n_inpainted : (T, G) the channels filled in the spectra of both halves
    gap : (T, G) the least ``max_gap`` at which any of its spectra can be filled
    p_closure, p_vis : (T, G, D)
    response, noise, coherence, floor : as in `BinPowers`, with an axis G
    steadiness : (T, G) the share of the signal's power that outlasts the drift within the bin
    agreement : (T, G) Re⟨exp(i φ − i φ_model)⟩
    weight : (T, G) for averages over LST
    joint_weight : (T, G, D) for averages over LST and triads; zero in the wedge
    noise_variance : (T, G) that noise gives ``p_closure``, over ``noise`` squared
    mixed_variance : (T, G) that signal × noise gives it, over ``noise`` × the true power
    joint_noise_variance : (T, D) that noise gives Σ_g joint_weight × p_closure
    joint_mixed_variance : (T, D) that signal × noise gives it, for a signal of unit power
    amplitude, probe : `BinPowers.amplitude` and `MockSky.probe_spectra`, with an axis G

    What needs two halves is NaN without them.
    """

    jd: NDArray
    lst: NDArray
    v_eff: NDArray
    b_eff: NDArray
    dynamic_range: NDArray
    reason: NDArray
    n_coherent: NDArray
    n_inpainted: NDArray
    gap: NDArray
    p_closure: NDArray
    p_vis: NDArray
    response: NDArray
    noise: NDArray
    coherence: NDArray
    floor: NDArray
    steadiness: NDArray
    agreement: NDArray
    weight: NDArray
    joint_weight: NDArray
    noise_variance: NDArray
    mixed_variance: NDArray
    joint_noise_variance: NDArray
    joint_mixed_variance: NDArray
    amplitude: NDArray
    probe: NDArray

    @property
    def flagged(self) -> NDArray:
        return self.reason != Reason.NONE

    @property
    def crossed(self) -> bool:
        """Whether the powers are those of two halves."""
        return bool(np.isfinite(self.coherence).any())

    def with_room(self, n_bins: int) -> Self:
        """Arrays like these for so many bins, to be filled by `put`."""
        arrays = {name: np.empty((n_bins, *a.shape[1:]), a.dtype) for name, a in vars(self).items()}
        return type(self)(**arrays)

    def put(self, start: int, other: Self) -> None:
        """Copy the bins of ``other`` to those from ``start`` on."""
        for name, values in vars(other).items():
            vars(self)[name][start : start + len(values)] = values


def gather_samples(
    chunk: Chunk, groups: Sequence[GroupResult], setup: Setup, n_probes: int
) -> Samples:
    """Put the groups of one chunk side by side, with their weights and variances.

    With no probes the variances are left out.
    """

    def stacked(part: Callable[[GroupResult], NDArray]) -> NDArray:
        return np.stack([part(group) for group in groups], axis=1)

    def measured(part: Callable[[GroupResult], NDArray]) -> NDArray:
        values = stacked(part)
        values[reason >= Reason.WIDE_GAP] = np.nan
        return values

    def covariance(carriers: list[NDArray]) -> NoiseCovariance:
        shares, models = [g.mean.share for g in groups], [g.model for g in groups]
        return noise_covariance(chunk, setup.groups, shares, models, carriers, setup.taper)

    reason = stacked(lambda g: g.reason)
    unflagged = reason == Reason.NONE
    counts = stacked(lambda g: g.mean.count.T)
    size = np.where(unflagged, stacked(lambda g: g.mean.weight[0] * g.mean.weight[-1]), 0.0)
    expected = None
    if setup.options.weighting == "inverse_variance":
        carriers = [closure.carrier(g.model, setup.options.estimator) for g in groups]
        expected = covariance(carriers).of_powers()
    weight, joint_weight = averaging_weights(size, setup.in_wedge, expected)

    probe = _probe(chunk, groups, setup, n_probes)
    noise, coherence = measured(lambda g: g.spectra.noise), measured(lambda g: g.spectra.coherence)
    steadiness = measured(lambda g: g.steadiness)
    own, joint = np.full((2, *weight.shape), np.nan), np.full((2, *noise.shape[::2]), np.nan)
    if chunk.half.any() and n_probes:
        found = covariance([g.observed_carrier(setup) for g in groups])
        kept = np.nan_to_num(np.clip(coherence, 0, 1) * steadiness)
        own, joint = _variances(found, probe, kept, np.nan_to_num(noise), joint_weight)

    p_closure = measured(lambda g: g.spectra.power)
    no_vis = np.full(p_closure.shape[::2], np.nan)
    return Samples(
        jd=chunk.data.jd[chunk.starts],
        lst=chunk.data.lst[chunk.starts],
        v_eff=measured(lambda g: g.v_eff),
        b_eff=measured(lambda g: g.b_eff),
        dynamic_range=stacked(lambda g: g.dynamic_range),
        reason=reason,
        n_coherent=np.where(unflagged, counts.sum(axis=2) if chunk.dealt else counts[..., 0], 0),
        n_inpainted=np.where(unflagged, stacked(lambda g: g.n_inpainted), 0),
        gap=stacked(lambda g: g.gap),
        p_closure=p_closure,
        p_vis=measured(lambda g: no_vis if g.vis is None else g.vis.power),
        response=stacked(lambda g: g.spectra.response).astype(np.float32),
        noise=noise.astype(np.float32),
        coherence=coherence,
        floor=measured(lambda g: g.spectra.floor),
        steadiness=steadiness,
        agreement=measured(lambda g: g.agreement),
        weight=weight,
        joint_weight=joint_weight,
        noise_variance=own[0],
        mixed_variance=own[1],
        joint_noise_variance=joint[0],
        joint_mixed_variance=joint[1],
        amplitude=stacked(lambda g: g.spectra.amplitude),
        probe=probe,
    )


def _probe(chunk: Chunk, groups: Sequence[GroupResult], setup: Setup, count: int) -> NDArray:
    if count == 0:
        return np.zeros((chunk.starts.size, len(groups), 2, 2, 0), dtype=np.complex64)
    sky = MockSky(chunk, setup, count)
    spectra = [
        sky.probe_spectra(index, group.model, group.smooth_carrier(index, setup))
        for index, group in enumerate(groups)
    ]
    return np.stack(spectra, axis=1)


def _variances(
    covariance: NoiseCovariance,
    probe: NDArray,
    kept: NDArray,
    noise: NDArray,
    weight: NDArray,
) -> tuple[NDArray, NDArray]:
    """The noise and mixed variances of `Samples`: each sample's (2, T, G), and joint (2, T, D).

    The covariance gives the correlations, and the measured noise gives the level. ``kept`` is the
    share of the signal in each sample.
    """
    sigma = np.sqrt(np.where(covariance.level > 0, covariance.level, np.inf))
    correlation = covariance.of_powers() / (sigma[:, :, None] * sigma[:, None]) ** 2
    scale = np.sqrt(kept) / sigma
    mixed = covariance.with_signal(probe) * scale[:, :, None] * scale[:, None]
    own = np.einsum("vtgg->vtg", np.array([correlation, mixed]))
    both, one = weight * noise, weight * np.sqrt(noise)
    joint = [(both * (correlation @ both)).sum(axis=1), (one * (mixed @ one)).sum(axis=1)]
    return own, np.array(joint)
