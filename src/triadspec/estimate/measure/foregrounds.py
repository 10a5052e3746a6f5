"""The foregrounds that scale and flag a group's closure phases, from a model that may be noisy.

V_eff needs 1 / |V|², whose mean diverges once V holds noise. Foregrounds are smooth, so a noisy
spectrum is filtered to its wedge, the noise that is left is subtracted from |V|², and the result Q
is averaged over the bin. With a variance of v, Q / (Q² + v) then estimates 1 / |V|² without bias to
second order. Where noise hides a leg altogether this errs towards a higher V_eff, and higher power.
Powers are averaged, and not visibilities, so that neither fringes nor phase errors can lower them.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import Taper, squared
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.core.setup import Setup, window_reach
from triadspec.estimate.measure.chunk import Rows, combine
from triadspec.instrument.closures import Closure
from triadspec.instrument.redundancy import TriadGroup

# Noise below this share of a leg's power changes V_eff by less, and the model is used as it is.
_NEGLIGIBLE_NOISE = 1e-4
# Below this, single rows still show how the foregrounds change within a bin.
_SLIGHT_NOISE = 1e-2
# What the filter removes is no noise if its mean power is this many times its white floor.
_COLOURED = 3.0


@dataclass(frozen=True, kw_only=True)
class ModelRows:
    """The foregrounds of each integration and member.

    Attributes
    ----------
    legs : (n_rows, 3, n_channels) in Jy, with gaps filled, and filtered if noisy
    noise : the same shape: the variance that is left in them, in Jy²
    noisy, usable, empty : (n_rows,) whether a row has noise, no wide gap, and no data at all
    v_eff : (n_rows,) in Jy; NaN if noisy, since only the bin's mean is then known
    dynamic_range : (n_rows,) of the delay window; NaN if it was not asked for
    leaks : (n_rows,) whether that is too low, and the leakage is not known to be harmless
    """

    legs: NDArray
    noise: NDArray
    noisy: NDArray
    usable: NDArray
    empty: NDArray
    v_eff: NDArray
    dynamic_range: NDArray
    leaks: NDArray


@dataclass(frozen=True, kw_only=True)
class Foregrounds:
    """The foregrounds of each bin.

    Attributes
    ----------
    legs : (n_bins, 3, n_channels) in Jy. 1 / |V|² is the mean of the rows', as is the phase.
    steadiness : (n_bins,) the share of the signal's power that outlasts their change in the bin
    alignment : (n_bins,) |⟨exp(i φ)⟩|² of their rows. Both are 1 if noise hides the change.
    uncertainty : (n_bins,) the relative error that noise gives a channel's part in V_eff⁻²
    """

    legs: NDArray
    steadiness: NDArray
    alignment: NDArray
    uncertainty: NDArray


def filter_to_wedge(legs: NDArray, gaps: Gaps) -> tuple[NDArray, NDArray]:
    """Spectra less their noise beyond the reach of ``gaps``, and the variance that is left.

    ``legs`` (n_rows, n_legs, n_channels) are already filled.
    """
    band, taper = gaps.band, gaps.taper
    if gaps.n_modes > 0.8 * band.n_channels:
        return legs, np.zeros(legs.shape)
    smooth, passed, left = gaps.fitted(legs)
    variance = taper.average(squared(legs - smooth)) / taper.average(left)[:, None]
    noise = variance[..., None] * passed[:, None]

    # A delay that calibration left in place moves the foregrounds themselves beyond the wedge.
    suspect = variance > 0.01 * taper.average(squared(legs))
    spectra = squared(taper.transform(legs[suspect])[:, np.abs(band.delays) > gaps.reach_ns * 1e-9])
    floor = np.zeros(variance.shape)
    floor[suspect] = np.median(spectra, axis=-1) / np.log(2)
    floor /= taper.bandwidth * band.channel_width
    coloured = suspect & (variance > _COLOURED * floor)
    smooth[coloured], noise[coloured] = legs[coloured], floor[coloured, None]
    return smooth, noise


def model_rows(legs: NDArray, triad: Closure, setup: Setup, *, judge_windows: bool) -> ModelRows:
    """Fill and filter a model's legs (n_rows, 3, n_channels), which are NaN where flagged."""
    band, taper, options = setup.band, setup.taper, setup.options
    flags = np.isnan(legs).any(axis=1)
    gaps = Gaps.find(flags, taper, setup.visibility_reach(triad), options.max_gap)
    legs = gaps.fill(legs)
    dynamic_range = np.full(len(legs), np.nan)
    if judge_windows:
        window = closure.delay_window(legs, triad, taper, options.estimator)
        dynamic_range = closure.dynamic_range(window, band, window_reach(triad, band, options))
    weights = closure.leg_weights(legs, triad, taper)
    smooth, noise = filter_to_wedge(legs, gaps)
    noisy = (taper.average(noise) * weights).max(axis=1) > _NEGLIGIBLE_NOISE
    return ModelRows(
        legs=np.where(noisy[:, None, None], smooth, legs),
        noise=noise,
        noisy=noisy,
        usable=gaps.usable,
        empty=flags.all(axis=1),
        v_eff=np.where(noisy, np.nan, closure.effective_visibility(weights)),
        dynamic_range=dynamic_range,
        leaks=dynamic_range < options.min_dynamic_range,
    )


def average_foregrounds(
    model: ModelRows, stopped: NDArray, rows: Rows, share: NDArray, group: TriadGroup, taper: Taper
) -> Foregrounds:
    """Average the model as the data are averaged. ``stopped`` is its legs without their fringes.

    A bin that uses no row has legs of 1 Jy.
    """
    share = share / rows.n_halves
    shape = (rows.n_bins, len(stopped))
    mean = sparse.csr_array((share, (rows.bin, rows.model)), shape=shape)
    power = squared(stopped)
    inverse = combine(mean, 1 / power)
    steadiness, alignment = np.ones((2, rows.n_bins))
    uncertainty = np.zeros(rows.n_bins)
    most_rows = np.diff(mean.indptr).max()
    if most_rows > 1:
        alignment = taper.average(squared(combine(mean, closure.as_phasor(stopped, group.triad))))
    if most_rows > len(group.members):
        kept = _steady_inverse_power(1 / stopped, rows, share, taper) @ group.triad.multiplicity
        whole = taper.average(inverse) @ group.triad.multiplicity
        np.divide(kept, whole, out=steadiness, where=whole > 0)

    noisy = np.flatnonzero(mean @ model.noisy > 0)
    if noisy.size:
        part = mean[noisy]
        copies = np.outer(1 / (part**2).sum(axis=1), _independent_share(group))[..., None]
        noise = combine(part, model.noise)
        clean = np.maximum(combine(part, power) - noise, noise / np.sqrt(copies))
        variance = (2 * clean * noise + noise**2) / copies
        inverse[noisy] = clean / (clean**2 + variance)
        hidden = noisy[taper.average(noise / clean).max(axis=1) > _SLIGHT_NOISE]
        steadiness[hidden], alignment[hidden] = 1, 1
        error, whole = taper.average(
            inverse[noisy] * [np.sqrt(variance) / clean, np.ones_like(clean)]
        )
        uncertainty[noisy] = error @ group.triad.multiplicity / (whole @ group.triad.multiplicity)

    used = mean.sum(axis=1) > 0
    legs = np.ones(inverse.shape, dtype=complex)
    legs[used] = closure.direction(combine(mean, stopped)[used]) / np.sqrt(inverse[used])
    return Foregrounds(
        legs=legs, steadiness=steadiness, alignment=alignment, uncertainty=uncertainty
    )


def _steady_inverse_power(inverse: NDArray, rows: Rows, share: NDArray, taper: Taper) -> NDArray:
    """|⟨1 / V⟩|² over each member's integrations, averaged over members and band: (n_bins, 3)."""
    n_members = int(rows.member.max()) + 1
    cells = (rows.bin * n_members + rows.member, rows.model)
    by_member = sparse.csr_array((share, cells), shape=(rows.n_bins * n_members, len(inverse)))
    weight = np.maximum(by_member.sum(axis=1), 1e-300)[:, None]
    steady = taper.average(squared(combine(by_member, inverse))) / weight
    return steady.reshape(rows.n_bins, n_members, -1).sum(axis=1)


def _independent_share(group: TriadGroup) -> NDArray:
    """For each leg, the number of independent baselines over the number of members."""
    uses = [Counter(legs) for legs in zip(*group.members, strict=True)]
    return len(group.members) / np.array([sum(n**2 for n in use.values()) for use in uses])
