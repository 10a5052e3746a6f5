"""The power of a light cone, weighted across the sky as each baseline weights it.

A 3D FFT cannot serve: a cone's power changes with depth, and the FFT's own taper would weight the
depths, and smooth the spectrum, before the estimator's does. So the cone is transformed only across
the sky, into modes T̃(k_⊥, ν), and what is kept is their covariance between channels,

    C(ν, ν′) = width² × the depth of a channel × g(ν) g(ν′) Σ_k F(k) Re T̃(k, ν) T̃*(k, ν′).

For white noise that is P, in mK² Mpc³, on the diagonal. F is the share of each mode in the
baseline's power, and g² is the instrument's response to a white sky, over that at the band's
centre. Both follow from the beam, and nothing here uses the visibilities.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from triadspec.physics.cosmology import SPEED_OF_LIGHT, Distances
from triadspec.simulate.build import channel_depth
from triadspec.simulate.instrument_file import Instrument
from triadspec.sky.tiling import CONE_SHIFT, Tile, turn


def _over_turns(image: NDArray) -> NDArray:
    """The mean over the eight ways in which a tile is turned."""
    return np.mean([turn(image[None], symmetry)[0] for symmetry in range(8)], axis=0)


def _shares(power: NDArray) -> NDArray:
    """Power on a tile's FFT grid as shares, in the mean over the turns."""
    return np.fft.ifftshift(_over_turns(np.fft.fftshift(power))) / power.sum()


def _in_mosaic(footprint: NDArray, pixels: int) -> tuple[NDArray, NDArray]:
    """The weights of a tile's pixels and modes, given a baseline's beam times its fringes.

    Random shifts and signs make every pixel alike, and the tiles add in power. This is exact.
    """
    count = len(footprint) // pixels
    tiles = scipy.fft.fft2(footprint.reshape(count, pixels, count, pixels), axes=(1, 3))
    return np.ones((pixels, pixels)), _shares((np.abs(tiles) ** 2).sum(axis=(0, 2)))


def _in_mirrors(footprint: NDArray, pixels: int) -> tuple[NDArray, NDArray]:
    """The same for mirror images, whose weights are exact where P changes slowly with k_⊥.

    A pixel counts by the squared sum of the footprint over its images. Those add in phase for a
    baseline that runs along the tile's edges, so the mean weight may exceed 1.
    """
    count = len(footprint) // pixels
    fold = np.eye(pixels)[np.pad(np.arange(pixels), count // 2 * pixels, mode="symmetric")]
    weights = _over_turns(np.abs(fold.T @ footprint @ fold) ** 2)
    weights *= pixels**2 / (np.abs(footprint) ** 2).sum()
    aperture = np.abs(scipy.fft.fft2(footprint)[::count, ::count]) ** 2
    aperture[0, 0] = 0
    shares = _shares(aperture)
    # The slices lose their means, which no baseline sees. The other modes stand in for them.
    of_mean = np.abs(scipy.fft.fft2(np.sqrt(weights), norm="forward")) ** 2
    return weights, shares / (1 - (shares * of_mean).sum() / weights.mean())


class ConeView:
    """How an array sees light cones of the shape of ``tile``, laid over ``field_size`` Mpc.

    ``excess`` (n_pairs,) is the factor by which the tiling raises the power of a uniform cone.
    """

    def __init__(self, tile: Tile, instrument: Instrument, field_size: float) -> None:
        self._band = band = instrument.band
        pixels = tile.views.shape[2]
        side = tile.count(field_size) * pixels
        step = tile.width / pixels / Distances.at(band.centre).per_radian
        east, north = (np.indices((side, side)) - (side - 1) / 2) * step
        up = np.sqrt(np.maximum(1 - east**2 - north**2, 0))
        beam = instrument.beam.power(east, north, band.centre)[0]
        # Rayleigh and Jeans give the power of the frequency.
        self._gain = (band.frequencies / band.centre) ** 2 * np.sqrt(
            instrument.beam.omega_pp(band.frequencies) / instrument.beam.omega_pp()
        )

        vectors = instrument.array.vectors(instrument.pairs)
        if instrument.track is not None:
            # A mosaic's power changes slowly with the baseline, so the middle of the scan serves.
            vectors = vectors @ instrument.track.axes[instrument.track.jd.size // 2].T
        distinct, self._which = np.unique(vectors.round(3), axis=0, return_inverse=True)
        weigh = _in_mirrors if tile.mirrored else _in_mosaic
        self._weights = [
            weigh(beam * np.exp(2j * np.pi * (u * east + v * north + w * up)), pixels)
            for u, v, w in distinct * band.centre / SPEED_OF_LIGHT
        ]
        self.excess = np.array([weights.mean() for weights, _ in self._weights])[self._which]

    def covariance(self, tile: Tile) -> NDArray:
        """C (n_pairs, n_channels, n_channels) of one light cone."""
        n, depth = self._band.n_channels, channel_depth(self._band)
        shifts = range(1 if tile.mirrored else 2 * CONE_SHIFT + 1)
        layers = tile.layers(n + shifts[-1], depth).astype(float)
        if tile.mirrored:
            layers -= layers.mean(axis=(1, 2), keepdims=True)
        covariances = []
        for weights, shares in self._weights:
            modes = scipy.fft.rfft2(layers * np.sqrt(weights), norm="forward")
            # Each column but the first stands for its mirror image too.
            modes[..., 1:] *= np.sqrt(2)
            modes *= np.sqrt(shares[:, : modes.shape[2]])
            parts = modes.reshape(len(modes), -1).view(float)
            whole = parts @ parts.T
            covariances.append(np.mean([whole[s : s + n, s : s + n] for s in shifts], axis=0))
        scale = tile.width**2 * depth * np.outer(self._gain, self._gain)
        return scale * np.array(covariances)[self._which]
