"""The observations of the coverage study: the conditions under which upper limits go wrong."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from triadspec.cosmology import Distances
from triadspec.estimate.options import Method, Options
from triadspec.instrument.band import Band
from triadspec.instrument.redundancy import redundant_groups
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.simulate.observatory import SHAPE, Observatory, hexagon, white_noise
from triadspec.studies.forecast import coherent_gain
from triadspec.visibilities.arrays import Visibilities

HERA_BAND, MWA_BAND = Band(152e6, 97656.25, 154), Band(167.075e6, 80e3, 192)
# A steep spectrum has its stated power at the first of these k, in h/Mpc, and is flat below the
# second.
_PIVOT, _TURNOVER = 0.4, 0.05


@dataclass(frozen=True, kw_only=True)
class Regime:
    """One kind of observation.

    Attributes
    ----------
    cadence, n_lsts, nights : the seconds between integrations, their number, and nights in a half
    sigma : the noise of one channel in one integration, in Jy
    lst_bin : in seconds
    scale : what gives V_eff: the true foregrounds times ``brightness``; a calibrated copy of the
        first half; calibrated data that have no halves; or a catalogue without the diffuse sky
    ripple : the amplitude of each antenna's reflection at 1 µs
    mwa_flags : flag the edges and centre of every 1.28 MHz, in place of three channels a night
    slope : P ∝ k^(−slope)
    """

    title: str
    cadence: float
    n_lsts: int
    nights: int = 1
    sigma: float = 0.1
    lst_bin: float | None = None
    scale: Literal["model", "copy", "data", "catalogue"] = "model"
    brightness: float = 1.0
    ripple: float = 0.005
    mwa_flags: bool = False
    slope: float = 0.0

    @property
    def scale_is_right(self) -> bool:
        return self.brightness == 1 and self.scale != "catalogue"


_SPARSE = Regime(title="", cadence=450, n_lsts=48)
_NOISY = Regime(title="", cadence=1800, n_lsts=12, nights=40, sigma=7, lst_bin=30)
_NOISIER = replace(_NOISY, cadence=2700, n_lsts=8, nights=80, sigma=10)
REGIMES = {
    "drift_short": Regime(title="30 min of drift", cadence=10.7, n_lsts=168),
    "drift_long": Regime(title="2.25 h of drift, binned", cadence=42.8, n_lsts=190, lst_bin=171.2),
    "copy_7": replace(_NOISY, title="calibrated copy, 7 Jy", scale="copy"),
    "copy_10": replace(_NOISIER, title="calibrated copy, 10 Jy", scale="copy"),
    "no_halves_7": replace(_NOISY, title="no halves, 7 Jy", scale="data"),
    "no_halves_10": replace(_NOISIER, title="no halves, 10 Jy", scale="data"),
    "steep": replace(_SPARSE, title="k^-2.7, MWA flags", mwa_flags=True, slope=2.7),
    "catalogue": replace(_SPARSE, title="catalogue, no diffuse sky", scale="catalogue"),
    "ripple": replace(_NOISY, title="2% gain ripple, 7 Jy", ripple=0.02),
    "faint_model": replace(_SPARSE, title="model 15% too faint", brightness=0.85),
    "last_bin": Regime(
        title="last bin of one integration", cadence=10.7, n_lsts=345, lst_bin=171.2
    ),
}


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One observation, and how it is estimated."""

    data: Visibilities
    method: Method
    cross: Visibilities | None = None
    model: Visibilities | None = None


class Campaign:
    """One regime at an `Observatory` of seven dishes. The flags are the same in every trial."""

    def __init__(self, regime: Regime, seed: int, scratch: Path) -> None:
        self.regime, band = regime, MWA_BAND if regime.mwa_flags else HERA_BAND
        self.observatory = Observatory(
            hexagon(1),
            band,
            first_lst=1.0,
            seconds=regime.cadence * np.arange(regime.n_lsts) * SIDEREAL_DAY / 86400,
            seed=seed,
            ripple=regime.ripple,
            diffuse=regime.scale == "catalogue",
        )
        (self._group,) = redundant_groups(self.observatory.triads)
        self._catalogue, sources = scratch / "synthetic_sources.fits", self.observatory.sources
        if regime.scale == "catalogue":
            columns = [sources.ra, sources.dec, sources.flux, sources.alpha]
            Table(columns, names=["RAJ2000", "DEJ2000", "Fintwide", "alpha"]).write(self._catalogue)
        rng = np.random.default_rng(seed)
        self._flags = np.zeros((2, regime.nights, 1, 1, band.n_channels), dtype=bool)
        if regime.mwa_flags:
            self._flags[...] = np.isin(np.arange(band.n_channels) % 16, [0, 8, 15])
        else:
            channels = rng.integers(band.n_channels, size=(2, regime.nights, 1, 1, 3))
            np.put_along_axis(self._flags, channels, True, axis=-1)

    @property
    def noise_power(self) -> float:
        """Of one half of a full coherent average, to first order, in mK² (Mpc/h)³."""
        regime, band = self.regime, self.observatory.band
        in_bin = max((regime.lst_bin or 0) / regime.cadence, 1)
        variance = regime.sigma**2 / (regime.nights * in_bin * coherent_gain(self._group))
        scale = Distances.at(band.centre).power_scale(float(self.observatory.beam.omega_pp()), 1.0)
        return scale * variance * band.channel_width

    def spectrum(self, k: NDArray, strength: float) -> NDArray:
        """The true power, ``strength`` times the noise's."""
        shape = (np.maximum(k, _TURNOVER) / _PIVOT) ** -self.regime.slope
        return strength * self.noise_power * shape

    def observe(
        self, strength: float, rng: np.random.Generator, *, mirrored: bool
    ) -> Iterator[Trial]:
        """One new sky and its noise.

        With ``mirrored`` there are four trials, in which either half's noise may be reflected about
        the sky's phase. Each is as likely as the first, and in their mean the noise nearly cancels.
        """
        observatory = self.observatory
        sky = observatory.sky(
            "ee", observatory.draw_signal(lambda k: self.spectrum(k, strength), rng)
        )
        noise = self.regime.sigma * white_noise(rng, (2, self.regime.nights, *sky.shape))
        versions = [np.where(self._flags, np.nan, noise)]
        if mirrored:
            raw = observatory.gains["ee"] * sky
            versions.append(versions[0].conj() * (raw / raw.conj()))
        for first in versions:
            for second in versions:
                yield self._trial(sky, np.stack([first[0], second[1]], axis=1))

    def _trial(self, sky: NDArray, noise: NDArray) -> Trial:
        """For ``noise`` (nights, 2 halves, n_lsts, n_pairs, n_channels)."""
        regime, observatory, days = self.regime, self.observatory, range(2 * self.regime.nights)
        record = partial(observatory.record, "ee", sky)
        # The flux error is declared as it really is, so that no default can hide a fault.
        method = Method(
            beam=observatory.beam,
            shapes=[SHAPE],
            redundant=True,
            lst_bin=regime.lst_bin,
            flux_error=1 - regime.brightness,
        )
        if regime.scale == "data":
            return Trial(data=record(noise, days=days, calibrated=True), method=method)
        first, second = record(noise[:, 0], days=days[0::2]), record(noise[:, 1], days=days[1::2])
        model: Visibilities | None = observatory.model("ee")
        changes: dict[str, Any] = {}
        if regime.scale == "copy":
            model = record(noise[:, 0], days=days[0::2], calibrated=True)
            changes = {"analysis": Options(min_dynamic_range=0)}
        elif regime.scale == "catalogue":
            model, changes = None, {"catalogue": str(self._catalogue), "flux_error": None}
        elif model is not None:
            model = replace(model, data=regime.brightness * model.data)
        return Trial(
            data=first, cross=second, model=model, method=method.model_copy(update=changes)
        )
