"""Noisy drift scans of HERA dishes, for the coverage study, the simulated season and the tests."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from hera_sim.antpos import HexArray
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from triadspec.instrument.array import HERA_SPACING, AntennaArray, ordered
from triadspec.instrument.band import Band
from triadspec.instrument.beam_models import load_beam
from triadspec.instrument.site import (
    SIDEREAL_DAY,
    drift_scan_dates,
    earth_location,
    sidereal_hours,
    sun_altitude,
)
from triadspec.instrument.triads import triads_of_shape
from triadspec.physics.cosmology import Distances
from triadspec.simulate.corruptions import Corruption, Gains, corrupted
from triadspec.simulate.fixed_sky import FixedSky
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.noise import Radiometer
from triadspec.simulate.scene import Scene
from triadspec.sky.diffuse import SYNCHROTRON_INDEX, synchrotron_sky
from triadspec.sky.synthetic import synthetic_sky
from triadspec.visibilities.arrays import Visibilities
from triadspec.visibilities.times import DAY

SITE = earth_location(-30.72152612, 21.42830383, 1051.69)
SHAPE = "equilateral:14.6"
RECEIVER_K = 100.0
_FAINTEST_JY = 1.0
_GAIN_SPREAD = 0.1
_REFLECTION_NS = 1000.0
# A receiver's own noise leaves this ripple in its autocorrelation alone, between these delays in s.
_RECEIVER_RIPPLE = 0.02
_RECEIVER_DELAYS = (0.6e-6, 1.6e-6)


def hexagon(rings: int) -> AntennaArray:
    """HERA dishes in so many rings round a central one, numbered row by row."""
    steps = range(-rings, rings + 1)
    grid = [(q + r / 2, r * np.sqrt(3) / 2, 0) for r in steps for q in steps if abs(q + r) <= rings]
    return AntennaArray(dict(enumerate(HERA_SPACING * np.array(grid))))


def hera_350() -> AntennaArray:
    """HERA's ideal layout: the split hexagonal core of 320 dishes, and 30 outriggers."""
    return AntennaArray(HexArray(sep=HERA_SPACING, split_core=True, outriggers=2)(11))


def white_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """Complex noise of RMS 1, in single precision."""
    return rng.standard_normal((*shape, 2), dtype=np.float32).view(np.complex64)[..., 0] / 2**0.5


def _receiver_ripples(count: int, band: Band, seed: int) -> NDArray:
    """Factors (count, n_channels) about 1, each with its own delay and phase."""
    rng = np.random.default_rng([seed, 1])
    delays = rng.uniform(*_RECEIVER_DELAYS, (count, 1))
    phases = rng.uniform(size=(count, 1))
    return 1 + _RECEIVER_RIPPLE * np.cos(2 * np.pi * (delays * band.frequencies + phases))


class Observatory:
    """An array's smallest equilateral triads, or ``every_baseline``, under a synthetic sky.

    The foregrounds, beams and gains are fixed. The sky is computed at the ``seconds`` after
    ``first_lst``, in hours, and interpolated to any others. ``ripple`` is the amplitude of each
    antenna's reflection at 1 µs. ``bright`` adds the real sky's brightest sources.
    """

    def __init__(
        self,
        array: AntennaArray,
        band: Band,
        *,
        first_lst: float,
        seconds: NDArray,
        seed: int,
        ripple: float,
        pols: Sequence[str] = ("ee",),
        diffuse: bool = False,
        bright: bool = False,
        every_baseline: bool = False,
        engine: str = "direct",
    ) -> None:
        self.array = array
        self.band = band
        self.seconds = seconds
        self.triads = triads_of_shape(array, [SHAPE], 1000)
        self.pairs = sorted({ordered(leg) for triad in self.triads for leg in triad.legs})
        if every_baseline:
            self.pairs = list(array.pairs)
        self._first_jd = drift_scan_dates(first_lst, first_lst + 1, 1, SITE)[0]
        self._first_lst = sidereal_hours(np.array([self._first_jd]), SITE)[0]
        self.sources = synthetic_sky(_FAINTEST_JY, seed)
        if bright:
            self.sources = self.sources.plus(self.sources.lacking_peeled())
        skies = [self.sources]
        if diffuse:
            skies.append(synchrotron_sky(32, SYNCHROTRON_INDEX, seed))
        self._autos = [(number, number) for number in array.numbers]
        self._receivers = _receiver_ripples(len(self._autos), band, seed)
        self.beams = {pol: load_beam("hera", band, pol=pol) for pol in pols}
        self._foregrounds: dict[str, NDArray] = {}
        self._gains: dict[str, Gains] = {}
        rng = np.random.default_rng([seed, 0])
        for pol, beam in self.beams.items():
            jd = self._first_jd + seconds / DAY
            scene = Scene(
                sources=self.sources, beam=beam, array=array, pairs=self.pairs, location=SITE, jd=jd
            )
            self._foregrounds[pol] = np.add.reduce(
                [foreground_visibilities(replace(scene, sources=s), engine=engine) for s in skies]
            )
            self._gains[pol] = Gains.of_cables(
                array, band, rng, spread=_GAIN_SPREAD, amplitude=ripple, delay_ns=_REFLECTION_NS
            )
        # Both feeds see the signal through one beam, since theirs have the same area.
        self.beam = self.beams[pols[0]]
        self._model = self.model(pols[0])
        self._sky = FixedSky(self.beam, array.vectors(self.pairs), self._model.lst, SITE.lat.rad)

    def _labelled(
        self, data: NDArray, seconds: NDArray, days: Sequence[int] = (0,)
    ) -> Visibilities:
        jd = self._first_jd + np.add.outer(np.multiply(days, SIDEREAL_DAY), seconds) / DAY
        return Visibilities(
            data=data.reshape(-1, *data.shape[-2:]),
            pairs=self.pairs,
            array=self.array,
            band=self.band,
            jd=jd.ravel(),
            lst=np.tile((self._first_lst + seconds * 24 / SIDEREAL_DAY) % 24, len(days)),
            location=SITE,
        )

    def _at(self, values: NDArray, seconds: NDArray | None) -> NDArray:
        if seconds is None:
            return values
        weights = CubicSpline(self.seconds, np.eye(self.seconds.size))(seconds)
        return np.tensordot(weights, values, axes=1)

    def model(self, pol: str, seconds: NDArray | None = None) -> Visibilities:
        """The true foregrounds."""
        data = self._at(self._foregrounds[pol], seconds)
        return self._labelled(data, self.seconds if seconds is None else seconds)

    def draw_signal(
        self, spectrum: Callable[[NDArray], NDArray], rng: np.random.Generator
    ) -> NDArray:
        """One sky for `sky`, with P in mK² (Mpc/h)³ at k in h/Mpc."""
        return self._sky.draw(spectrum, rng)

    def sky(
        self,
        pol: str,
        signal: NDArray,
        seconds: NDArray | None = None,
        faults: Sequence[Corruption] = (),
    ) -> NDArray:
        """The foregrounds and a signal (n_times, n_pairs, n_channels), in Jy.

        The ``faults`` are those that come before the gains and the noise.
        """
        data = self._at(self._foregrounds[pol] + signal, seconds)
        clean = self._labelled(data, self.seconds if seconds is None else seconds)
        return corrupted(clean, faults).data

    def darkest_day(self, days: NDArray, second: float) -> int:
        """That of the sidereal ``days`` with the lowest Sun, at this second of the scan."""
        lst = np.full(days.size, self._first_lst + second * 24 / SIDEREAL_DAY)
        return int(days[sun_altitude(self._first_jd + second / DAY + days, lst, SITE).argmin()])

    def noise_power(self, variance: float) -> float:
        """Of white noise with this variance in Jy² on a visibility, in mK² (Mpc/h)³."""
        scale = Distances.at(self.band.centre).power_scale(float(self.beam.omega_pp()), 1.0)
        return scale * variance * self.band.channel_width

    def mirrored(self, pol: str, sky: NDArray, noise: NDArray) -> NDArray:
        """The noise reflected about the recorded sky's phase, which is as likely as the noise."""
        raw = self._gains[pol].of_baselines(self._model) * sky
        return noise.conj() * (raw / raw.conj())

    def hera_noise(self, integration: float, seconds: NDArray | None = None) -> NDArray:
        """The RMS (n_times, n_channels) of HERA Phase I in so many seconds, in Jy."""
        radiometer = Radiometer.observing(self._model, self.beam, integration, RECEIVER_K)
        return self._at(radiometer.sigma, seconds)

    def record(
        self,
        pol: str,
        sky: NDArray,
        noise: NDArray,
        *,
        days: Sequence[int],
        seconds: NDArray | None = None,
        calibrated: bool = False,
        sefd: float | NDArray | None = None,
        faults: Sequence[Corruption] = (),
    ) -> Visibilities:
        """What the correlator writes of a ``sky``, on these sidereal days, and with ``faults``.

        The ``noise`` (n_days, n_times, n_pairs, n_channels) is added after the gains, so that they
        change the signal-to-noise ratio. NaN in it marks a flag. With an ``sefd`` in Jy, one for
        all times or for each, there are autocorrelations too, with their receivers' ripples.
        """
        gains = self._gains[pol].of_baselines(self._model)
        data = sky + noise / gains if calibrated else gains * sky + noise
        labelled = self._labelled(data, self.seconds if seconds is None else seconds, days)
        if sefd is not None:
            autos = np.multiply.outer(np.resize(sefd, labelled.jd.size), self._receivers)
            autos = autos if calibrated else autos * np.abs(self._gains[pol].values) ** 2
            labelled = replace(
                labelled,
                data=np.concatenate([labelled.data, autos], axis=1),
                pairs=[*self.pairs, *self._autos],
            )
        return corrupted(replace(labelled, calibrated=calibrated), faults)
