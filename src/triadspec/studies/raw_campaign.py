"""The raw observations of those regimes of the coverage study that leave all to the recipe."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.options import Method
from triadspec.instrument.array import HERA_SPACING, AntennaArray
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.simulate.corruptions import Corruption, FlaggedChannels, Gains
from triadspec.simulate.coupling import MutualCoupling, over_the_air
from triadspec.simulate.noise import sky_temperature
from triadspec.simulate.observatory import RECEIVER_K, Observatory, hexagon, white_noise
from triadspec.studies.campaign import Trial
from triadspec.studies.regimes import HERA_BAND, Regime

# HERA Phase I has this SEFD in Jy at this LST in hours.
_SEFD = 5900.0
_SEFD_LST = 4.92
# Where a night begins, in hours of LST: under a cold sky, and as the Galactic plane rises.
_COLD_LST = 1.0
_HOT_LST = 15.5
# The sky is computed this often, in s, and interpolated.
_STEP = 120.0
# The spread of the antennas' response to the sky, and that of a feed which is turned by 75°.
_SPREAD = 0.05
_TURNED = np.cos(np.radians(75))
# So many of a hexagon's short baselines share a signal. Any array has this unit of strength.
_COPIES = 4
# Crosstalk as in HERA's first season, as a share of the autocorrelation.
_CROSSTALK = 2e-5
# The share of its voltage that a dish passes to a neighbour.
_COUPLING = 2e-3
# Where the gains wander, their amplitudes do so by this share.
_WANDER = 0.05
# The share of a ragged night's channels that are flagged in each integration.
_PASSING_FLAGS = 0.01


def hera_sefd(lst: NDArray) -> NDArray:
    """That of HERA Phase I in Jy, at LSTs in hours."""
    hours = np.append(lst, _SEFD_LST)
    kelvin = sky_temperature(hours, np.array([HERA_BAND.centre]))[:, 0] + RECEIVER_K
    return _SEFD * kelvin[:-1] / kelvin[-1]


def irregular_core(count: int, rng: np.random.Generator) -> AntennaArray:
    """Dishes at random within 50 m of each other, but no closer than HERA's."""
    places: list[NDArray] = []
    while len(places) < count:
        place = rng.uniform(-25, 25, 2)
        apart = [np.linalg.norm(place - other) for other in places]
        if np.linalg.norm(place) < 25 and min(apart, default=np.inf) > HERA_SPACING:
            places.append(place)
    return AntennaArray({number: (x, y, 0.0) for number, (x, y) in enumerate(places)})


class RawCampaign:
    """Like `Campaign`, but with every baseline, a diffuse sky, and halves left to the recipe."""

    sound_bins = slice(None)

    def __init__(self, regime: Regime, seed: int) -> None:
        self.regime = regime
        rng = np.random.default_rng(seed)
        array = hexagon(1) if regime.layout == "hexagon" else irregular_core(7, rng)
        self._seconds = regime.cadence * np.arange(regime.n_lsts) * SIDEREAL_DAY / 86400
        self.observatory = Observatory(
            array,
            HERA_BAND,
            first_lst=_HOT_LST if regime.hot else _COLD_LST,
            seconds=np.arange(0, self._seconds[-1] + _STEP, _STEP),
            seed=seed,
            ripple=regime.ripple,
            diffuse=True,
            every_baseline=True,
        )
        first = self.observatory.darkest_day(np.arange(365), self._seconds[-1] / 2)
        self._days = range(first, first + (1 if regime.one_night else 2 * regime.nights))
        like = self.observatory.model("ee", self._seconds)
        self._sefd = hera_sefd(like.lst)

        response = np.ones(len(array.numbers))
        if regime.unequal:
            response = np.exp(rng.normal(0, _SPREAD, response.size))
            # Their mean SEFD stays as it is.
            response *= np.sqrt(np.mean(response**-2))
            response[1] *= _TURNED
        self._before_gains: list[Corruption] = [Gains(response[None, :, None])]
        flags = FlaggedChannels(rng.integers(HERA_BAND.n_channels, size=(len(self._days), 3)))
        self._after_gains: list[Corruption] = [flags, *self._unsteadiness(rng)]
        if "crosstalk" in regime.systematics:
            self._before_gains.append(over_the_air(like, self._sefd, _CROSSTALK, rng))
        if "coupling" in regime.systematics:
            self._before_gains.append(MutualCoupling.of(like, self._sefd, _COUPLING))
        self._missing = np.zeros((len(self._days), regime.n_lsts, 1, HERA_BAND.n_channels), bool)
        if regime.ragged:
            self._missing = rng.random(self._missing.shape) < _PASSING_FLAGS
            for night in self._missing:
                start, stop, gap = rng.integers(regime.n_lsts // 6, size=3)
                night[:start] = night[regime.n_lsts - stop :] = True
                night[regime.n_lsts // 3 + gap :][:3] = True

    def _unsteadiness(self, rng: np.random.Generator) -> list[Corruption]:
        regime = self.regime
        n_nights, n_antennas = len(self._days), len(self.observatory.array.numbers)
        faults: list[Corruption] = []
        if regime.wander:
            seconds = np.tile(self._seconds, (n_nights, 1))
            faults.append(Gains.wandering(seconds, n_antennas, _WANDER, regime.wander, rng))
        if regime.jumps:
            starts = regime.n_lsts * (np.arange(n_nights) + rng.uniform(0.2, 0.8, n_nights))
            antennas = rng.integers(n_antennas, size=n_nights).tolist()
            jumps = zip(antennas, starts.astype(int).tolist(), [np.pi] * n_nights, strict=True)
            faults.append(Gains.jumping(n_nights * regime.n_lsts, n_antennas, jumps))
        return faults

    @property
    def noise_power(self) -> float:
        """About that of one half of a coherent average, in mK² (Mpc/h)³."""
        regime = self.regime
        assert regime.lst_bin is not None
        count = regime.nights * regime.lst_bin / regime.cadence * _COPIES
        return self.observatory.noise_power(regime.sigma**2 / count)

    def spectrum(self, k: NDArray, strength: float) -> NDArray:
        """The true power, which is white, and ``strength`` times the noise's."""
        return np.full(k.shape, strength * self.noise_power)

    def observe(
        self, strength: float, rng: np.random.Generator, *, mirrored: bool
    ) -> Iterator[Trial]:
        """As `Campaign.observe`. The halves that are mirrored are the likely ones."""
        observatory = self.observatory
        regime = self.regime
        signal = observatory.draw_signal(lambda k: self.spectrum(k, strength), rng)
        sky = observatory.sky("ee", signal, self._seconds, self._before_gains)
        sigma = regime.sigma * (self._sefd / self._sefd.mean())[:, None, None]
        noise = sigma * white_noise(rng, (len(self._days), *sky.shape))
        day, time = np.indices(noise.shape[:2])
        in_second = ((time if regime.one_night else day) % 2 == 1)[..., None, None]
        versions = [noise, observatory.mirrored("ee", sky, noise)] if mirrored else [noise]
        for first, second in product(versions, repeat=2):
            data = observatory.record(
                "ee",
                sky,
                np.where(self._missing, np.nan, np.where(in_second, second, first)),
                days=self._days,
                seconds=self._seconds,
                sefd=self._sefd,
                faults=self._after_gains,
            )
            yield Trial(data=data, method=self._method())

    def _method(self) -> Method:
        # The SEFD is exact and says so, so that no allowance for its error can hide a fault.
        scale = {"sefd": float(self._sefd.mean()), "flux_error": 0, "beam": self.observatory.beam}
        # Each integration is the sky of one instant.
        return Method.parse(scale | {"fringes_stopped": True} | dict(self.regime.options))
