"""The simulated observations of one regime of the coverage study."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from triadspec.estimate.options import Method, Options
from triadspec.instrument.array import HERA_SPACING, AntennaArray, ordered
from triadspec.instrument.redundancy import TriadGroup, redundant_groups
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.instrument.triads import triads_of_shape
from triadspec.simulate.corruptions import (
    Corruption,
    Crosstalk,
    FlaggedChannels,
    Gains,
    MixedChannels,
    corrupted,
)
from triadspec.simulate.fixed_sky import FixedSky
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.observatory import SHAPE, SITE, Observatory, hexagon, white_noise
from triadspec.simulate.scene import Scene
from triadspec.studies.regimes import HERA_BAND, MWA_BAND, Regime
from triadspec.visibilities.arrays import Visibilities

# A steep spectrum has its stated power at the first of these k, in h/Mpc, and is flat below the
# second.
_PIVOT = 0.4
_TURNOVER = 0.05
_SEFD = 5000.0
# The error of each coordinate of an antenna, in m, for a total of 15 cm.
_ASTRAY = 0.15 / np.sqrt(3)
# The delay of the crosstalk in each half, in s, and the bins of k that it reaches.
_CROSSTALK_DELAYS = (600e-9, 603e-9)
_CROSSTALK_BINS = 3
# For each kind of channel: how many point samples are simulated, and what is made of them.
_MIXING: dict[str, tuple[int, list[Corruption]]] = {
    "averaged": (160, [MixedChannels([0.25] * 4, 4)]),
    "hann": (156, [MixedChannels([0.25, 0.5, 0.25], 1)]),
}
_FLAGGED_AFTER_SMOOTHING = FlaggedChannels(np.array([[40, 71, 102]]))


def coherent_gain(group: TriadGroup) -> float:
    """By how much averaging a group's members lowers the noise power, for equally bright legs.

    Neighbouring triads share baselines, so this is less than the number of members.
    """
    uses = Counter(leg for member in group.members for leg in member)
    return 3 * len(group.members) ** 2 / sum(count**2 for count in uses.values())


def _array(layout: str) -> AntennaArray:
    """The array of a `Regime.layout`. But for the hexagon, no two triads share an antenna."""
    if layout == "hexagon":
        return hexagon(1)
    if layout == "astray":
        ideal = hexagon(1).positions
        errors = np.random.default_rng(0).normal(0, _ASTRAY, (7, 3))
        return AntennaArray({n: ideal[n] + errors[n] for n in ideal})
    turns = np.exp(1j * np.radians(5 * np.arange(12)))
    sides = {"triad": [1], "sizes": [1, 2, 3, 4], "turned": turns}[layout]
    corners = np.outer(sides, HERA_SPACING * np.array([0, 1, np.exp(1j * np.pi / 3)]))
    places = (corners + 200 * np.arange(len(corners))[:, None]).ravel()
    return AntennaArray({n: (place.real, place.imag, 0.0) for n, place in enumerate(places)})


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One observation, and how it is estimated."""

    data: Visibilities
    method: Method
    cross: Visibilities | None = None
    model: Visibilities | None = None


class _LongTriads:
    """The equilateral triads that an `Observatory` leaves out. They resolve its diffuse sky."""

    def __init__(self, observatory: Observatory) -> None:
        array = observatory.array
        like = observatory.model("ee")
        legs = [leg for triad in triads_of_shape(array, ["equilateral"], 100) for leg in triad.legs]
        pairs = sorted({*map(ordered, legs)})
        scene = Scene(
            sources=observatory.sources,
            beam=observatory.beam,
            array=array,
            pairs=pairs,
            location=SITE,
            jd=like.jd,
        )
        self.sources = replace(
            like, data=foreground_visibilities(scene, engine="direct"), pairs=pairs
        )
        self._long = self.sources.read(np.arange(like.jd.size), sorted({*pairs} - {*like.pairs}))
        vectors = array.vectors(self._long.pairs)
        self._sky = FixedSky(observatory.beam, vectors, like.lst, SITE.lat.rad)

    def added_to(
        self,
        trial: Trial,
        spectrum: Callable[[NDArray], NDArray],
        sigma: float,
        rng: np.random.Generator,
    ) -> Trial:
        sky = self._long.data + self._sky.draw(spectrum, rng)

        def extended(half: Visibilities) -> Visibilities:
            data = np.concatenate([half.data, sky + sigma * white_noise(rng, sky.shape)], axis=1)
            return replace(half, data=data, pairs=[*half.pairs, *self._long.pairs])

        assert trial.cross is not None
        model = trial.model and self.sources
        return replace(trial, data=extended(trial.data), cross=extended(trial.cross), model=model)


class Campaign:
    """One regime at an `Observatory`. The flags are the same in every trial."""

    def __init__(self, regime: Regime, seed: int, scratch: Path) -> None:
        self.regime = regime
        band = MWA_BAND if regime.mwa_flags else HERA_BAND
        self._mixing: list[Corruption] = []
        if regime.channels != "point":
            n_channels, self._mixing = _MIXING[regime.channels]
            band = replace(band, n_channels=n_channels)
        self.observatory = Observatory(
            _array(regime.layout),
            band,
            first_lst=1.0,
            seconds=regime.cadence * np.arange(regime.n_lsts) * SIDEREAL_DAY / 86400,
            seed=seed,
            ripple=regime.ripple,
            diffuse=regime.lacks_diffuse_sky,
            # The estimator adds them to any catalogue.
            bright=regime.scale == "catalogue",
        )
        self._group = redundant_groups(self.observatory.triads)[0]
        self._long = _LongTriads(self.observatory) if regime.layout == "sizes" else None
        self._catalogue = scratch / "synthetic_sources.fits"
        if regime.scale == "catalogue":
            sources = self.observatory.sources
            columns = [sources.ra, sources.dec, sources.flux, sources.alpha]
            Table(columns, names=["RAJ2000", "DEJ2000", "Fintwide", "alpha"]).write(self._catalogue)
        rng = np.random.default_rng(seed)
        # The flagged channels of each half and night.
        self._flagged = np.zeros((2, regime.nights, 0), dtype=int)
        if regime.mwa_flags:
            edges = np.flatnonzero(np.isin(np.arange(band.n_channels) % 16, [0, 8, 15]))
            self._flagged = np.tile(edges, (2, regime.nights, 1))
        elif regime.channels == "point":
            self._flagged = rng.integers(band.n_channels, size=(2, regime.nights, 3))
        shape = (regime.nights * regime.n_lsts, len(self.observatory.array.numbers))
        self._drifts = [Gains.drifting(*shape, regime.drift, rng) for _ in range(2)]

    @property
    def sound_bins(self) -> slice:
        """The bins of k that have no planted systematic."""
        return slice(_CROSSTALK_BINS if self.regime.crosstalk else 0, None)

    @property
    def noise_power(self) -> float:
        """Of one half of a full coherent average, to first order, in mK² (Mpc/h)³."""
        regime = self.regime
        in_bin = max((regime.lst_bin or 0) / regime.cadence, 1)
        variance = regime.sigma**2 / (regime.nights * in_bin * coherent_gain(self._group))
        return self.observatory.noise_power(variance)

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
        spectrum = partial(self.spectrum, strength=strength)
        sky = observatory.sky("ee", observatory.draw_signal(spectrum, rng))
        noise = self.regime.sigma * white_noise(rng, (2, self.regime.nights, *sky.shape))
        versions = [noise, observatory.mirrored("ee", sky, noise)] if mirrored else [noise]
        faults = self._faults(rng)
        for first, second in product(versions, repeat=2):
            trial = self._trial(sky, np.stack([first[0], second[1]], axis=1), faults)
            if self._long is not None:
                trial = self._long.added_to(trial, spectrum, self.regime.sigma, rng)
            yield trial

    def _faults(self, rng: np.random.Generator) -> list[list[Corruption]]:
        """Those of each half."""
        regime = self.regime
        halves: list[list[Corruption]] = [[FlaggedChannels(own)] for own in self._flagged]
        if regime.crosstalk:
            turns = rng.uniform(size=len(self.observatory.pairs))
            for half, delay in zip(halves, _CROSSTALK_DELAYS, strict=True):
                half.append(Crosstalk.at_delay(HERA_BAND, regime.crosstalk, delay, turns))
        for half, drift in zip(halves, self._drifts, strict=True):
            half += [drift, *self._mixing]
        if regime.channels == "hann":
            halves[0].append(_FLAGGED_AFTER_SMOOTHING)
        return halves

    def _trial(self, sky: NDArray, noise: NDArray, faults: list[list[Corruption]]) -> Trial:
        """For ``noise`` (nights, 2 halves, n_lsts, n_pairs, n_channels)."""
        regime = self.regime
        days = range(2 * regime.nights)
        record = partial(self.observatory.record, "ee", sky)
        if regime.scale == "data":
            flags = FlaggedChannels(np.concatenate(self._flagged.swapaxes(0, 1)))
            data = record(noise, days=days, calibrated=True, faults=[flags])
            return Trial(data=data, method=self._method())
        sefd = _SEFD if regime.scale == "sefd" else None
        first, second = (
            record(noise[:, n], days=days[n::2], sefd=sefd, faults=faults[n]) for n in (0, 1)
        )
        model = None
        if regime.scale == "copy":
            model = record(noise[:, 0], days=days[0::2], calibrated=True, faults=faults[0])
        elif regime.scale in ("model", "sources"):
            model = self.observatory.model("ee")
            model = corrupted(replace(model, data=regime.brightness * model.data), self._mixing)
        return Trial(data=first, cross=second, model=model, method=self._method())

    def _method(self) -> Method:
        regime = self.regime
        # The flux error and point channels are declared as they really are, so that no default can
        # hide a fault.
        settings: dict[str, Any] = {
            "recipe": "paper",
            "beam": self.observatory.beam,
            "shapes": ["equilateral" if regime.layout == "sizes" else SHAPE],
            "redundant": True,
            "lst_bin": regime.lst_bin,
            "flux_error": None if regime.lacks_diffuse_sky else 1 - regime.brightness,
            "channel_response": "point" if regime.channels == "point" else "auto",
        }
        if regime.channels != "point":
            settings |= {"beam": None, "omega_pp": float(self.observatory.beam.omega_pp())}
        for_scale: dict[str, dict[str, Any]] = {
            "copy": {"analysis": Options(min_dynamic_range=0)},
            "catalogue": {"catalogue": str(self._catalogue)},
            "sefd": {"sefd": _SEFD},
        }
        return Method(**{**settings, **for_scale.get(regime.scale, {}), **regime.options})
