"""The three tables of an estimate: samples, each triad's spectrum, and the average of all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from astropy import units
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.cosmology import POWER_UNIT, WAVENUMBER_UNIT
from triadspec.estimate.averaging import Average, average, propagated_error
from triadspec.estimate.samples import Reason, Samples
from triadspec.estimate.setup import Setup

# Above the first, noise hides little of the signal; below the second, too much to allow for.
FULL_COHERENCE, MIN_COHERENCE = 0.9, 0.1


@dataclass(frozen=True)
class Spectra:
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

    def names(self, repeats: int) -> NDArray:
        """A ``triad`` column for a table with ``repeats`` rows per group."""
        return np.repeat([triad.name for triad in self.setup.triads], repeats)

    def samples_table(self) -> QTable:
        """A row for each triad and LST bin."""
        s, n_groups = self.samples, len(self.setup.groups)
        reasons = np.array([reason.name.lower() for reason in Reason])
        return QTable(
            {
                "triad": self.names(s.jd.size),
                "jd": np.tile(s.jd, n_groups),
                "v_eff": s.v_eff.T.ravel() * units.Jy,
                "b_eff": s.b_eff.T.ravel() * units.m,
                "dynamic_range": s.dynamic_range.T.ravel(),
                "flagged": s.flagged.T.ravel(),
                "reason": reasons[s.reason.T.ravel()],
                "lst": np.tile(s.lst, n_groups) * units.hour,
                "n_coherent": s.n_coherent.T.ravel(),
                "n_inpainted": s.n_inpainted.T.ravel(),
            }
        )

    def spectra_table(self) -> QTable:
        """A row for each triad and delay."""
        s, setup = self.samples, self.setup
        n_delays = setup.delays.size
        variances = np.where(s.flagged, 0, s.noise_variance) * s.weight**2
        noise = np.repeat(propagated_error(variances, s.weight), n_delays)
        return QTable(
            {
                "triad": self.names(n_delays),
                "delay": np.tile(setup.delays, len(setup.groups)) * 1e9 * units.ns,
                "k": self.k.ravel() * WAVENUMBER_UNIT,
                "in_wedge": setup.in_wedge.ravel(),
                **_power_columns(self.per_triad(s.p_closure), self.per_triad(s.p_vis), noise),
                "n_samples": np.repeat((~s.flagged).sum(axis=0), n_delays),
                "inpaint_response": self.per_triad(s.response).value.ravel(),
            }
        )

    def averaged_table(self) -> QTable:
        """A row for each bin of k, with Δ² = k³ P / 2π² and its 2σ upper limit."""
        s = self.samples
        k = self.joint(self.k).value * WAVENUMBER_UNIT
        noise = propagated_error(s.joint_noise_variance, s.joint_weight.sum(axis=1))[self.bins]
        powers = _power_columns(self.joint(s.p_closure), self.joint(s.p_vis), noise)
        coherence = self.joint(s.coherence[..., None]).value
        per_log_k = k**3 / (2 * np.pi**2)
        # Few samples can scatter less than their noise, so a limit takes the larger error.
        sigma = np.fmax(powers["p_closure_err"], powers["p_closure_noise"])
        limit = np.maximum(powers["p_closure"], 0 * POWER_UNIT) + 2 * sigma
        # Noise hides some of the signal, and a limit must allow for that. Without a model it
        # also lowers V_eff, by an amount that nothing here measures.
        least = MIN_COHERENCE if np.isfinite(s.dynamic_range).any() else FULL_COHERENCE
        limit = limit / np.where(coherence < least, np.nan, np.fmin(coherence, 1))
        return QTable(
            {
                "k": k,
                **powers,
                "delta_sq": per_log_k * powers["p_closure"],
                "delta_sq_err": per_log_k * powers["p_closure_err"],
                "delta_sq_upper": per_log_k * limit,
                "coherence": coherence,
                "delay": self.setup.delays[self.bins] * 1e9 * units.ns,
                "n_samples": (s.joint_weight > 0).sum(axis=(0, 1))[self.bins],
            }
        )


def _power_columns(closure: Average, vis: Average, noise: NDArray) -> dict[str, units.Quantity]:
    scatter = closure.error.ravel()
    columns = {
        "p_closure": closure.value,
        "p_closure_err": np.where(np.isnan(scatter), noise, scatter),
        "p_vis": vis.value,
        "p_vis_err": vis.error,
        "p_closure_noise": noise,
    }
    return {name: values.ravel() * POWER_UNIT for name, values in columns.items()}
