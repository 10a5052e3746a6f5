"""Cheap Gaussian light cones of a known spectrum, whose variance changes from place to place."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import support
from support import ARRAY, foregrounds, hera_beam

from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.tiled_signal import observe_tiles
from triadspec.sky.cube import low_modes, mode_power
from triadspec.sky.tiling import Tile
from triadspec.validate.jobs import comparison_of

CELL, SLICES, PIXEL = 1.5625, 168, 56.0
# From −1 to 1 across the band, which is 250 Mpc deep.
DEPTH = (np.arange(SLICES) - (SLICES - 1) / 2) * CELL / 125
PROFILES = {
    "steady": np.ones(SLICES),
    "bowl": 1 + 8 * DEPTH**2,
    "ramp": 25 ** (DEPTH / 2),
}


@dataclass(frozen=True)
class Cones:
    """White across the sky, with P ∝ k_∥^−slope and a mean that evolves.

    With ``spot`` the variance is five times as high in the middle of a slice as at its edge.
    """

    profile: str
    mirrored: bool
    slope: float = 2.0
    spot: bool = False

    def spectrum(self, k_parallel):
        """In mK² Mpc³ at k_∥ in 1/Mpc, where the profile is 1."""
        return 1e4 * (1 + (k_parallel / 0.05) ** 2) ** (-self.slope / 2)

    def tile(self, rng):
        pixels = 29 if self.mirrored else 7
        noise = np.fft.rfft(rng.standard_normal((2 * SLICES, pixels, pixels)), axis=0)
        power = self.spectrum(2 * np.pi * np.fft.rfftfreq(2 * SLICES, CELL))
        noise *= np.sqrt(power / (CELL * PIXEL**2))[:, None, None]
        cone = np.fft.irfft(noise, axis=0)[:SLICES] * np.sqrt(PROFILES[self.profile])[:, None, None]
        if self.spot:
            across = np.linspace(-1, 1, pixels) ** 2
            cone *= np.sqrt(1 + 4 * np.exp(-6 * np.add.outer(across, across)))
        cone = (cone + 10 - 5 * DEPTH[:, None, None]).astype("f4")
        modes, width = np.array([low_modes(layer, pixels) for layer in cone]), pixels * PIXEL
        power = mode_power(modes, width, SLICES * CELL, periodic=False)
        return Tile(cone[None], power, width, CELL, coeval=False, mirrored=self.mirrored)

    def signal(self, count, n_lsts, seed):
        rng = np.random.default_rng(seed)
        tiles = [self.tile(rng) for _ in range(count)]
        return observe_tiles(
            tiles, instrument(), field_size=4800, n_lsts=n_lsts, seed=seed, title="", description=""
        )


@cache
def instrument():
    return Instrument(ARRAY, hera_beam())


def compared(signal):
    """Both estimators, on a shallow synthetic sky."""
    model = foregrounds(len(signal.data))
    setup = replace(support.setup(), omega_pp=float(hera_beam().omega_pp()))
    return comparison_of(replace(model, data=model.data + signal.data), model, setup, signal)
