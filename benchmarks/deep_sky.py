"""Deep raw observations of the Haslam map and a synthetic catalogue, for fit.py and fringe.py."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from triadspec import AntennaArray, Band, Estimate, Visibilities, estimate_power, load_beam
from triadspec.instrument.redundancy import vector_classes
from triadspec.instrument.site import SIDEREAL_DAY, drift_scan_dates, sidereal_hours
from triadspec.simulate.fixed_sky import FixedSky
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.noise import sky_temperature
from triadspec.simulate.observatory import RECEIVER_K, SITE, white_noise
from triadspec.simulate.scene import Scene
from triadspec.sky.diffuse import HASLAM_FREQUENCY, SYNCHROTRON_INDEX, read_map
from triadspec.sky.synthetic import synthetic_sky

BAND = Band(152e6, 97656.25, 154)
# HERA Phase I has this SEFD in Jy at this LST in hours, with a beam of this Ω_pp in sr.
SEFD, SEFD_LST, OMEGA_PP = 5900.0, 4.92, 0.0164
# The sky is computed this often, in s, and interpolated.
STEP = 180.0


class DeepSky:
    """So many hours of drift scan from ``first_lst``, on every baseline of an array."""

    def __init__(
        self, haslam: Path, array: AntennaArray, first_lst: float, hours: float, beam: str = "hera"
    ) -> None:
        self.array = array
        self.beam = load_beam(beam, BAND)
        self.seconds = np.arange(0, 3600 * hours + STEP, STEP)
        self._first_jd = drift_scan_dates(first_lst, first_lst + 1, 1, SITE)[0]
        jd = self._first_jd + self.seconds / 86400
        lst = sidereal_hours(jd, SITE)
        self._first_lst = lst[0]
        kelvin = (
            sky_temperature(np.append(lst, SEFD_LST), np.array([BAND.centre]))[:, 0] + RECEIVER_K
        )
        self.sefd = SEFD * kelvin[:-1] / kelvin[-1] * float(self.beam.omega_pp()) / OMEGA_PP
        vectors = array.vectors(array.pairs)
        labels = vector_classes(1000 * vectors)
        first = np.unique(np.abs(labels), return_index=True)[1]
        pairs = [array.pairs[index] for index in first]
        diffuse = read_map(haslam, HASLAM_FREQUENCY, SYNCHROTRON_INDEX, 64, centre=BAND.centre)
        scene = Scene(
            sources=diffuse, beam=self.beam, array=array, pairs=pairs, location=SITE, jd=jd
        )
        skies = (scene, replace(scene, sources=synthetic_sky(1.0, seed=1)))
        each = sum(foreground_visibilities(sky, engine="direct") for sky in skies)
        each = each[:, np.abs(labels) - 1]
        alike = labels * labels[first][np.abs(labels) - 1] > 0
        self.foregrounds = np.where(alike[:, None], each, each.conj())
        self.signal = FixedSky(self.beam, vectors, lst, SITE.lat.rad)

    def night(
        self,
        sky: NDArray,
        day: int,
        rng: np.random.Generator,
        *,
        sigma: float,
        seconds: NDArray | None = None,
        ripple: float = 0.01,
        receiver: float = 0.003,
    ) -> Visibilities:
        """Raw data with gains of their own, each of which has four echoes of ``ripple``.

        The autocorrelations have a ripple of ``receiver`` besides, which no division takes out.
        """
        seconds = self.seconds if seconds is None else seconds
        data = CubicSpline(self.seconds, sky)(seconds)
        data += sigma * white_noise(rng, data.shape)
        n, offsets = len(self.array.numbers), BAND.frequencies - BAND.centre

        def waves(shortest: float, longest: float) -> NDArray:
            delays = rng.uniform(shortest, longest, (n, 1))
            return np.exp(2j * np.pi * (rng.random((n, 1)) + delays * offsets))

        gains = rng.lognormal(0, 0.2, (n, 1)) * waves(-1e-7, 1e-7)
        for _ in range(4):
            gains = gains * (1 + ripple * waves(1e-7, 2e-6))
        autos = np.abs(gains) ** 2 * (1 + receiver * waves(1e-7, 2e-6).real)
        autos = np.multiply.outer(np.interp(seconds, self.seconds, self.sefd), autos)
        first, second = np.searchsorted(self.array.numbers, self.array.pairs).T
        data *= gains[first] * gains[second].conj()
        return Visibilities(
            data=np.concatenate([data, autos], axis=1),
            pairs=[*self.array.pairs, *((a, a) for a in self.array.numbers)],
            array=self.array,
            band=BAND,
            jd=self._first_jd + (day * SIDEREAL_DAY + seconds) / 86400,
            lst=(self._first_lst + 24 * seconds / SIDEREAL_DAY) % 24,
            calibrated=False,
            location=SITE,
        )

    def estimate(self, nights: list[Visibilities], **options: object) -> Estimate:
        """The default recipe, told of instants, point channels, no Sun and an exact SEFD."""
        names = ("data", "jd", "lst")
        joined = {name: np.concatenate([getattr(own, name) for own in nights]) for name in names}
        facts = {"fringes_stopped": True, "keep_daytime": True, "flux_error": 0}
        facts |= {"channel_response": "point"}
        scale = {"sefd": float(self.sefd.mean()), "omega_pp": float(self.beam.omega_pp())}
        return estimate_power(replace(nights[0], **joined), **facts | scale | options)
