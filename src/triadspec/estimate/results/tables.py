"""The tables of an estimate."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

import numpy as np
from astropy import units
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.estimate.core.response import LEAST_KEPT, ChannelResponse
from triadspec.estimate.measure.phases import Reason
from triadspec.estimate.uncertainty.covariance import power_covariance
from triadspec.estimate.uncertainty.differences import Excess
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.uncertainty.incoherent import Averager, Powers, average_powers, triad_powers
from triadspec.estimate.uncertainty.limits import Limits, upper_limits
from triadspec.estimate.uncertainty.scatter import Scatter
from triadspec.estimate.windows.sums import AverageWindow
from triadspec.instrument.closures import KINDS
from triadspec.physics.cosmology import POWER_UNIT, WAVENUMBER_UNIT

_WITH_NOISE = ("p_closure", "p_vis", "p_phases", "p_amplitudes", "delta_sq", "delta_sq_upper")


@dataclass(frozen=True)
class Spectra(Averager):
    """Samples, their averages and their limits, each worked out when a table first needs it."""

    window: AverageWindow | None = None
    flux: FluxScale = field(default_factory=FluxScale)
    excess: Excess | None = None
    may_be_smoothed: bool = False

    @property
    def includes_noise(self) -> bool:
        """Whether the powers hold the noise's: there are no halves, or they are the same."""
        return not np.nan_to_num(self.samples.noise).any()

    @cached_property
    def least_passed(self) -> NDArray:
        """The share of each bin's power that the channels pass at least, beyond what is known."""
        if not self.may_be_smoothed:
            return np.ones(self.bins.size)
        highest = self.setup.measured.delays[self.setup.neighbours[self.bins]].max(axis=1)
        return ChannelResponse.named("hann").passed(highest * self.setup.band.channel_width)

    @cached_property
    def scale_of_limits(self) -> FluxScale:
        """``flux``, raised so that the limits hold however the channels were smoothed."""
        flux = self.flux.making_up_for(self.least_passed) if self.may_be_smoothed else self.flux
        return replace(flux, covered=flux.covered & (self.least_passed >= LEAST_KEPT))

    @cached_property
    def bin_k(self) -> NDArray:
        """The wavenumber of each bin, in h/Mpc."""
        return self.joint(self.k).value

    @cached_property
    def averaged(self) -> tuple[Powers, Scatter]:
        return average_powers(self)

    @property
    def lost(self) -> NDArray:
        """`Excess.lost` in each bin."""
        return np.zeros(self.bins.size) if self.excess is None else self.excess.lost

    @cached_property
    def limits(self) -> Limits:
        flux = self.scale_of_limits
        limits = upper_limits(*self.averaged, self.lost, self.bin_k, self.window, flux)
        power = np.where(np.isfinite(limits.power) & ~self.without_noise, limits.power, np.nan)
        return replace(limits, power=power, too_lossy=limits.too_lossy & ~self.without_noise)

    @cached_property
    def without_noise(self) -> NDArray:
        """A mask of the bins whose noise is not finite, though there are halves to measure it."""
        has_halves = self.samples.amplitude.shape[2] == 2
        return ~np.isfinite(self.averaged[0].noise_error) & has_halves

    def names(self, repeats: int) -> NDArray:
        """A ``triad`` column for a table with ``repeats`` rows per group."""
        return np.repeat([triad.name for triad in self.setup.triads], repeats)

    def samples_table(self) -> QTable:
        """A row for each triad and LST bin."""
        s = self.samples
        n_groups = len(self.setup.groups)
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
                "coherence": s.coherence.T.ravel(),
            }
        )

    def spectra_table(self) -> QTable:
        """A row for each triad and delay."""
        s = self.samples
        setup = self.setup
        n_delays = setup.delays.size
        table = QTable(
            {
                "triad": self.names(n_delays),
                "delay": np.tile(setup.delays, len(setup.groups)) * 1e9 * units.ns,
                "k": self.k.ravel() * WAVENUMBER_UNIT,
                "in_wedge": setup.in_wedge.ravel(),
                **_power_columns(triad_powers(self)),
                "n_samples": np.repeat((~s.flagged).sum(axis=0), n_delays),
                "inpaint_response": self.per_triad(s.response).value.ravel(),
            }
        )
        return self._labelled(table)

    def _labelled(self, table: QTable) -> QTable:
        """A table of powers that says whether they include the noise."""
        table.meta["includes_noise"] = self.includes_noise
        for name in table.colnames if self.includes_noise else ():
            if name in _WITH_NOISE:
                table[name].info.description = "includes the noise power"
        return table

    def averaged_table(self) -> QTable:
        """A row for each bin of k, with Δ² = k³ P / 2π² and its 2σ upper limit."""
        k = self.bin_k * WAVENUMBER_UNIT
        powers, _ = self.averaged
        per_log_k = k**3 / (2 * np.pi**2) * POWER_UNIT
        table = QTable(
            {
                "k": k,
                **_power_columns(powers),
                "delta_sq": per_log_k * powers.closure,
                "delta_sq_err": per_log_k * powers.closure_error,
                "delta_sq_upper": per_log_k * self.limits.power,
                "coherence": powers.coherence,
                "delay": self.setup.delays[self.bins] * 1e9 * units.ns,
                "n_samples": (self.samples.joint_weight > 0).sum(axis=(0, 1))[self.bins],
                **self._columns_of_kinds(),
            }
        )
        return self._labelled(table)

    def _columns_of_kinds(self) -> dict[str, units.Quantity]:
        """The phases and the amplitudes, each alone, if there are both."""
        columns = {}
        for kind, name in enumerate(KINDS) if np.ptp(self.setup.kinds) else ():
            samples = self.samples.of_kind(kind)
            alone = Averager(samples, self.setup, self.blocks, self.sharing)
            values = np.full((3, self.setup.delays.size), np.nan)
            if alone.bins.size:
                powers = average_powers(alone)[0]
                values[:, alone.bins] = powers.closure, powers.closure_error, powers.noise_error
            for ending, own in zip(("", "_err", "_noise"), values, strict=True):
                columns[f"p_{name}{ending}"] = own[self.bins] * POWER_UNIT
        return columns

    def window_table(self) -> QTable | None:
        """The estimate at ``k`` is expected to be Σ ``closure`` × P(``k_true``)."""
        if self.window is None:
            return None
        k_true = self.window.k_true
        return QTable(
            {
                "k": np.repeat(self.bin_k, k_true.size) * WAVENUMBER_UNIT,
                "k_true": np.tile(k_true, self.bins.size) * WAVENUMBER_UNIT,
                "closure": self.window.closure.ravel(),
                "vis": self.window.vis.ravel(),
            }
        )

    def covariance_table(self) -> QTable | None:
        """A row for each pair of bins. Its metadata hold the `Scatter` of each bin."""
        if self.window is None:
            return None
        powers, scatter = self.averaged
        weights = self.terms.weight[..., self.bins].reshape(-1, self.bins.size)
        covariance = power_covariance(powers.closure, scatter, self.window, weights)
        return QTable(
            {
                "k": np.repeat(self.bin_k, self.bins.size) * WAVENUMBER_UNIT,
                "k_other": np.tile(self.bin_k, self.bins.size) * WAVENUMBER_UNIT,
                "closure": covariance.ravel() * POWER_UNIT**2,
            },
            meta={
                "scatter": {name: part.tolist() for name, part in asdict(scatter).items()},
                "linearity": powers.linearity.tolist(),
                "lost": self.lost.tolist(),
                "flux_scale": {
                    "error": np.broadcast_to(self.flux.error, self.bins.size).tolist(),
                    "ratio": np.broadcast_to(self.scale_of_limits.ratio, self.bins.size).tolist(),
                },
            },
        )


def _power_columns(powers: Powers) -> dict[str, units.Quantity]:
    columns = {
        "p_closure": powers.closure,
        "p_closure_err": powers.closure_error,
        "p_vis": powers.vis,
        "p_vis_err": powers.vis_error,
        "p_closure_noise": powers.noise_error,
    }
    return {name: values.ravel() * POWER_UNIT for name, values in columns.items()}
