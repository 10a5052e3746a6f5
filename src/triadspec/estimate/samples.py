"""Power spectra of each triad group in each LST bin: the samples that are later averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate import closure
from triadspec.estimate.bias import expected_bias
from triadspec.estimate.delay import at_both_signs, band_average, delay_transform, folded_power
from triadspec.estimate.inpaint import Gaps
from triadspec.estimate.setup import Setup, window_reach
from triadspec.estimate.weights import PhaseNoise, averaging_weights, noise_variance
from triadspec.instrument.redundancy import TriadGroup
from triadspec.visibilities.arrays import Visibilities


class Reason(IntEnum):
    """Why a sample is flagged, from the mildest cause to the gravest."""

    NONE = 0
    LOW_DYNAMIC_RANGE = 1
    LOW_V_EFF = 2
    WIDE_GAP = 3
    NO_DATA = 4


@dataclass(frozen=True, kw_only=True)
class Samples:
    """Arrays over T LST bins, G triad groups and D delays. Powers are in mK² (Mpc/h)³.

    Attributes
    ----------
    jd, lst : (T,) the first integration in each bin
    v_eff, b_eff, dynamic_range : (T, G) in Jy, m and as a ratio
    reason : (T, G) a `Reason`
    n_coherent : (T, G) the spectra averaged coherently into the sample
    n_inpainted : (T, G) the channels filled in those spectra
    p_closure, p_vis : (T, G, D)
    response : (T, G, D) what in-painting does to a white signal's power; a loss is divided out
    coherence : (T, G) Re⟨exp(i φ₁ − i φ₂)⟩, the share of the signal that noise leaves; else NaN
    weight : (T, G) for averages over LST
    joint_weight : (T, G, D) for averages over LST and triads; zero in the wedge
    noise_variance : (T, G) of ``p_closure``, from the difference of two halves; else NaN
    joint_noise_variance : (T, D) the same of Σ_g joint_weight × p_closure
    """

    jd: NDArray
    lst: NDArray
    v_eff: NDArray
    b_eff: NDArray
    dynamic_range: NDArray
    reason: NDArray
    n_coherent: NDArray
    n_inpainted: NDArray
    p_closure: NDArray
    p_vis: NDArray
    response: NDArray
    coherence: NDArray
    weight: NDArray
    joint_weight: NDArray
    noise_variance: NDArray
    joint_noise_variance: NDArray

    @property
    def flagged(self) -> NDArray:
        return self.reason != Reason.NONE

    @classmethod
    def concatenate(cls, chunks: Sequence[Self]) -> Self:
        """Join samples of successive LST bins."""
        return cls(
            **{f.name: np.concatenate([getattr(c, f.name) for c in chunks]) for f in fields(cls)}
        )


class _Rows:
    """The spectra of one group, a row for each integration and member, flagged and in-painted."""

    def __init__(
        self,
        group: TriadGroup,
        halves: list[Visibilities],
        model: Visibilities | None,
        setup: Setup,
    ) -> None:
        triad, band, options = group.triad, setup.band, setup.options
        pairs = [leg for member in group.members for leg in member]

        def legs_of(source: Visibilities) -> NDArray:
            return source.baselines(pairs).reshape(-1, 3, band.n_channels)

        def gaps_in(flags: NDArray, reach: float) -> Gaps:
            return Gaps.find(flags, band, reach, options.max_gap)

        self.legs = [legs_of(half) for half in halves]
        # The closure phase lacks a channel if any leg does. Both estimators and both halves
        # then leave out the same channels, and so stay comparable.
        self.flags = np.any([np.isnan(legs).any(axis=1) for legs in self.legs], axis=0)
        self.phase_gaps = gaps_in(self.flags, triad.horizon + options.buffer(band))
        self.leg_gaps = gaps_in(self.flags, setup.visibility_reach(triad))
        foregrounds = np.mean(self.legs, axis=0) if model is None else legs_of(model)
        model_flags = np.logical_or.reduce(np.isnan(foregrounds), axis=1)
        model_gaps = gaps_in(model_flags, setup.visibility_reach(triad))
        self.model = model_gaps.fill(foregrounds)
        self.usable = self.phase_gaps.usable & model_gaps.usable

        self.leg_weights = closure.leg_weights(self.model, triad)
        self.dynamic_range = np.full(len(self.model), np.nan)
        if model is not None:
            window = closure.delay_window(self.model, triad, band, options.estimator)
            self.dynamic_range = closure.dynamic_range(
                window, band, window_reach(triad, band, options)
            )
        conditions = {
            Reason.NO_DATA: self.flags.all(axis=1) | model_flags.all(axis=1),
            Reason.WIDE_GAP: ~self.usable,
            Reason.LOW_V_EFF: closure.effective_visibility(self.leg_weights) < options.min_veff,
            Reason.LOW_DYNAMIC_RANGE: self.dynamic_range < options.min_dynamic_range,
        }
        self.reason = np.select(list(conditions.values()), list(conditions), Reason.NONE)


def _measure_group(
    index: int,
    halves: list[Visibilities],
    model: Visibilities | None,
    starts: NDArray,
    setup: Setup,
    noise: PhaseNoise | None,
) -> dict[str, NDArray]:
    """One group's fields of `Samples`, and ``noise_power``: the noise in one half's spectrum."""
    group, options = setup.groups[index], setup.options
    triad, rows = group.triad, _Rows(group, halves, model, setup)
    first_rows = starts * len(group.members)
    bin_of_row = np.searchsorted(first_rows, np.arange(rows.reason.size), side="right") - 1
    reason = np.minimum.reduceat(rows.reason, first_rows)
    # A bin whose rows are all flagged still reports on the least bad of them.
    used = rows.usable & (rows.reason == reason[bin_of_row])
    count = np.add.reduceat(used.astype(int), first_rows)
    share = used / np.maximum(count, 1)[bin_of_row]

    def coherent(values: NDArray) -> NDArray:
        extra_axes = (..., *[None] * (values.ndim - 1))
        total = np.add.reduceat(values * share[extra_axes], first_rows)
        return total * np.where(count > 0, 1.0, np.nan)[extra_axes]

    def transform(spectra: NDArray) -> NDArray:
        return coherent(at_both_signs(delay_transform(spectra, setup.band), setup.kept))

    weights = coherent(rows.leg_weights)
    if options.estimator == "earlier":
        earlier = coherent(closure.earlier_leg_weights(rows.model, triad))
        gauge = closure.EARLIER_PHASE_FACTOR * closure.effective_visibility(earlier) ** 2
    else:
        gauge = closure.PHASE_FACTOR * closure.effective_visibility(weights) ** 2
    if options.correct_bias:
        gauge /= coherent(expected_bias(rows.model, triad, setup.overlaps[index]))
    if options.chromatic:
        gauge /= coherent(closure.chromatic_volume_ratio(rows.model, triad, setup.beam_spectrum))

    outside = ~setup.in_wedge[index]

    def response_of(gaps: Gaps) -> NDArray:
        # Inside the wedge the fit restores the foregrounds, and there is no loss to speak of.
        return np.where(outside, gaps.response(options.delay_step, share, bin_of_row), 1)

    # Only a loss is divided out. A gain is power scattered from high delays, of which a falling
    # spectrum has less than a white one, so removing it would make upper limits too low.
    response = response_of(rows.phase_gaps)
    # The closure phase is in-painted, and not its visibilities, so that no gain can reach it.
    phasors = [rows.phase_gaps.fill(closure.closure_phasor(legs)) for legs in rows.legs]
    unwrap = options.estimator == "unwrapped"
    psi = [transform(closure.unwrapped_phase(phasor) if unwrap else phasor) for phasor in phasors]
    scale = setup.scale * gauge[:, None] / np.minimum(response, 1)
    p_closure = scale * folded_power(psi[0], psi[-1])

    p_vis = np.full_like(p_closure, np.nan)
    if all(half.calibrated for half in halves):
        spectra = [transform(rows.leg_gaps.fill(legs)) for legs in rows.legs]
        p_vis = setup.scale * folded_power(spectra[0], spectra[-1]).mean(axis=1)
        p_vis /= np.minimum(response_of(rows.leg_gaps), 1)
        p_vis /= band_average(setup.beam_spectrum) if options.chromatic else 1

    noise_power, coherence = np.full((2, starts.size), np.nan)
    if len(halves) == 2:
        coherence = coherent(band_average((phasors[0] * phasors[1].conj()).real))
    if len(halves) == 2 and outside.any():
        difference = psi[0] - psi[1]
        noise_power = (scale * folded_power(difference, difference) / 2)[:, outside].mean(axis=1)
    if noise is not None:
        good = np.where(rows.reason == Reason.NONE, share * np.sqrt(gauge)[bin_of_row], 0)
        noise.add(index, group, rows.model, good, options.estimator)

    unflagged = reason == Reason.NONE
    worst = np.fmin.reduceat(np.where(used, rows.dynamic_range, np.nan), first_rows)
    return {
        "v_eff": closure.effective_visibility(weights),
        "b_eff": closure.effective_baseline(weights, triad),
        "dynamic_range": worst,
        "reason": reason.astype(np.int8),
        "n_coherent": count * unflagged,
        "n_inpainted": np.add.reduceat(rows.flags.sum(axis=1) * used, first_rows) * unflagged,
        "p_closure": p_closure,
        "p_vis": p_vis,
        "response": response.astype(np.float32),
        "coherence": coherence,
        "noise_power": noise_power,
    }


def measure_samples(
    data: Visibilities,
    setup: Setup,
    *,
    model: Visibilities | None = None,
    cross: Visibilities | None = None,
    starts: NDArray | None = None,
) -> Samples:
    """Both estimators on visibilities in memory.

    ``model`` and ``cross`` match ``data`` integration for integration. ``starts`` holds the index
    of the first integration of each LST bin; by default each integration is its own bin.
    """
    starts = np.arange(len(data.jd)) if starts is None else starts
    halves = [data] if cross is None else [data, cross]
    weighted = setup.options.weighting == "inverse_variance"
    noise = PhaseNoise(halves) if weighted or cross is not None else None
    groups = [
        _measure_group(index, halves, model, starts, setup, noise)
        for index in range(len(setup.groups))
    ]
    stacked = {name: np.stack([group[name] for group in groups], axis=1) for name in groups[0]}
    noise_power = stacked.pop("noise_power")
    unflagged = stacked["reason"] == Reason.NONE

    covariance = None if noise is None else noise.power_covariance(starts, len(groups))
    weight, joint_weight = averaging_weights(
        unflagged, setup.in_wedge, covariance if weighted else None
    )
    variance = np.full(weight.shape, np.nan)
    joint_variance = np.full((starts.size, setup.kept.size), np.nan)
    if covariance is not None and cross is not None:
        variance, joint_variance = noise_variance(covariance, noise_power, joint_weight)
    return Samples(
        jd=data.jd[starts],
        lst=data.lst[starts],
        weight=weight,
        joint_weight=joint_weight,
        noise_variance=variance,
        joint_noise_variance=joint_variance,
        **stacked,
    )
