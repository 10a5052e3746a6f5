"""Hours of drift scan through a Gaussian beam, as plain sums over points of the sky.

Nothing here uses the package's simulators or its model of the sky's motion.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from observing import LATTICE
from support import BAND, SITE, white_noise

from triadspec import AntennaArray, Visibilities, estimate_power
from triadspec.instrument.site import sidereal_hours

WIDTH = 0.072
OMEGA_PP = np.pi * WIDTH**2
SIDEREAL_DAY = 0.99726957
_PLACES = [(0, 0), (15, 3), (-14, 7), (6, 17), (-7, -15), (22, -12), (-24, -6)]
ARRAYS = {
    "lattice": LATTICE,
    "core": AntennaArray({n: (east, north, 0) for n, (east, north) in enumerate(_PLACES)}),
}
# The signal's points lie so many rad apart, out to so many rad from the beam's path.
_STEP, _REACH = 0.022, 0.22


class Scan:
    """One night's sky, in integrations that are instants ``cadence`` s apart."""

    def __init__(self, array, hours, cadence):
        self.array = array
        # The Sun is down throughout.
        self.jd = 2459122.25 + np.arange(0, 3600 * hours, cadence) / 86400
        self._turned = 2 * np.pi * (self.jd - self.jd[0]) / SIDEREAL_DAY
        latitude, rng = SITE.lat.rad, np.random.default_rng(0)
        along = np.arange(-_REACH, self._turned[-1] * np.cos(latitude) + _REACH, _STEP)
        ra, dec = np.meshgrid(along / np.cos(latitude), np.arange(-_REACH, _REACH, _STEP))
        ra, dec = ra.ravel(), dec.ravel() + latitude
        beam, delays = self._seen(ra, dec)
        area = _STEP**2 * np.cos(dec) / np.cos(latitude)
        response = beam * np.sqrt(area / OMEGA_PP) * np.exp(2j * np.pi * delays * BAND.centre)
        self._response = response.astype(np.complex64)

        sources = rng.choice(ra.size, ra.size // 15, replace=False)
        step = np.exp(2j * np.pi * delays[..., sources] * BAND.channel_width)
        wave = np.exp(2j * np.pi * delays[..., sources] * BAND.frequencies[0])
        wave *= beam[..., sources] * rng.uniform(2, 14, sources.size)
        channels = []
        for _ in BAND.frequencies:
            channels.append(wave.sum(axis=-1))
            wave *= step
        labels = {"pairs": array.pairs, "array": array, "band": BAND, "jd": self.jd}
        lst = sidereal_hours(self.jd, SITE)
        self.model = Visibilities(data=np.stack(channels, -1), lst=lst, location=SITE, **labels)

    def _seen(self, ra, dec):
        """The beam (n_times, 1, n) and the delays (n_times, n_pairs, n) of points of the sky."""
        hour_angle, latitude = self._turned[:, None] - ra, SITE.lat.rad
        east = -np.cos(dec) * np.sin(hour_angle)
        north = np.sin(dec) * np.cos(latitude) - np.cos(dec) * np.cos(hour_angle) * np.sin(latitude)
        up = np.sin(dec) * np.sin(latitude) + np.cos(dec) * np.cos(hour_angle) * np.cos(latitude)
        beam = np.exp(-(np.arccos(np.minimum(up, 1)) ** 2) / (2 * WIDTH**2))
        towards = np.stack([east, north, up], axis=1)
        return beam[:, None], self.array.vectors(self.array.pairs) @ towards / 299792458

    def signal(self, rng, rms):
        """A white signal that is fixed on the sky, with this RMS in Jy."""
        sky = rng.standard_normal((self._response.shape[-1], BAND.n_channels), dtype=np.float32)
        flat = self._response.reshape(-1, len(sky))
        return rms * (flat @ sky).reshape(self.model.data.shape)

    def ripple(self, rng, jansky, delay=800e-9):
        """Crosstalk (n_pairs, n_channels) that stands still, with a phase for each baseline."""
        turns = rng.random((len(self.array.pairs), 1)) + delay * BAND.frequencies
        return jansky * np.exp(2j * np.pi * turns)

    def nights(self, rng, count, noise, added=0.0, phases=0.0, first=0):
        """Raw data, with steady gains for each night.

        ``added`` broadcasts to (count, n_times, n_pairs, n_channels), and the gains' changing
        ``phases`` to (count, n_times, n_antennas, 1).
        """
        sky = self.model.data
        data = sky + added + white_noise(rng, (count, *sky.shape), noise)
        shape = (count, 1, len(self.array.numbers))
        turns = rng.random((*shape, 1)) + rng.uniform(-1e-7, 1e-7, (*shape, 1)) * BAND.frequencies
        gains = np.exp(2j * np.pi * turns + 1j * phases)
        one, other = np.transpose(self.array.pairs)
        data *= gains[:, :, one] * gains[:, :, other].conj()
        return replace(
            self.model,
            data=data.reshape(-1, *sky.shape[1:]),
            jd=np.add.outer(SIDEREAL_DAY * (first + np.arange(count)), self.jd).ravel(),
            lst=np.tile(self.model.lst, count),
            calibrated=False,
        )

    def estimate(self, data, **settings):
        """The default recipe, told of instants and point channels, and without its checks."""
        facts = {"model": self.model, "omega_pp": OMEGA_PP, "fringes_stopped": True}
        facts |= {"channel_response": "point", "flux_error": 0}
        unchecked = {"clean": False, "null_tests": False, "injection": False}
        return estimate_power(data, **facts | unchecked | settings)


@cache
def scan(array="lattice", hours=5, cadence=240):
    return Scan(ARRAYS[array], hours, cadence)


def scores(result):
    """The power of each bin, in units of its noise."""
    return np.asarray(result.averaged["p_closure"] / result.averaged["p_closure_noise"])
