"""One Gaussian 21 cm sky that is fixed in right ascension and declination, seen in a drift scan.

Each HEALPix pixel has its own spectrum, so the power does not depend on k_⊥. The beam and the
baselines are those of the band's centre at every channel.
"""

from collections.abc import Callable
from math import ceil

import numpy as np
from astropy_healpix import HEALPix
from numpy.typing import NDArray

from triadspec.instrument.beam import Beam
from triadspec.instrument.redundancy import vector_classes
from triadspec.instrument.site import local_directions
from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances, jansky_per_millikelvin
from triadspec.sky.diffuse import nside_for

# Spectra are cut from a stretch this many times the band, so that they are not periodic in it.
_PADDING = 4
# So many responses of a visibility to a pixel are held at a time.
_AT_ONCE = 10_000_000


class FixedSky:
    """For baselines ``vectors`` (n, 3) in m, at LSTs in hours and a latitude in rad."""

    def __init__(self, beam: Beam, vectors: NDArray, lst: NDArray, latitude: float) -> None:
        self._band = beam.band
        self._distances = Distances.at(beam.band.centre)
        # Only baselines that agree to a millimetre share their visibility outright.
        self._labels = vector_classes(1000 * vectors)
        first = np.unique(np.abs(self._labels), return_index=True)[1]
        turns = vectors[first] * beam.band.centre / SPEED_OF_LIGHT
        grid = HEALPix(nside_for(np.linalg.norm(turns, axis=1).max()))
        size = 2 * len(lst) * first.size
        covariance = np.zeros((size, size))
        for pixels in np.array_split(np.arange(grid.npix), ceil(grid.npix * size / _AT_ONCE)):
            ra, dec = (angle.rad for angle in grid.healpix_to_lonlat(pixels))
            responses = []
            for hour_angle in lst[:, None] * np.pi / 12 - ra:
                east, north, up = local_directions(hour_angle, dec, latitude)
                power = np.where(up > 0, beam.power(east, north, beam.band.centre)[0], 0)
                responses.append(power * np.exp(2j * np.pi * turns @ [east, north, up]))
            response = np.concatenate(responses) * np.sqrt(4 * np.pi / grid.npix)
            real = np.concatenate([response.real, response.imag])
            covariance += real @ real.T
        # Only as many combinations of pixels matter as there are real numbers to draw.
        variances, combinations = np.linalg.eigh(covariance)
        matter = variances > 1e-10 * variances.max()
        parts = np.split(combinations[:, matter] * np.sqrt(variances[matter]), 2)
        self._factor = (parts[0] + 1j * parts[1]).reshape(len(lst), first.size, -1)

    def draw(self, spectrum: Callable[[NDArray], NDArray], rng: np.random.Generator) -> NDArray:
        """Visibilities (n_times, n_baselines, n_channels) in Jy.

        ``spectrum`` gives P in mK² (Mpc/h)³ at k_∥ in h/Mpc.
        """
        band = self._band
        distances = self._distances
        size = _PADDING * band.n_channels
        k = distances.k_parallel(np.fft.rfftfreq(size, band.channel_width))
        # The volume of one channel over a steradian, in (Mpc/h)³.
        volume = distances.per_hertz * band.channel_width * distances.per_radian**2
        amplitude = np.sqrt(spectrum(k) / (volume * distances.little_h**3))
        white = np.fft.rfft(rng.standard_normal((self._factor.shape[-1], size)))
        spectra = np.fft.irfft(white * amplitude)[:, : band.n_channels]
        seen = self._factor @ spectra * jansky_per_millikelvin(band.centre)
        seen = seen[:, np.abs(self._labels) - 1]
        return np.where(self._labels[:, None] > 0, seen, seen.conj())
