"""hera_sim's models of crosstalk and of mutual coupling, as corruptions.

Both copy the autocorrelations, whose power in Jy is ``autos`` (n_times,). They come before the
gains and the noise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from hera_sim import sigchain
from numpy.typing import NDArray
from pyuvdata.analytic_beam import ShortDipoleBeam

from triadspec.simulate.corruptions import Crosstalk
from triadspec.visibilities.arrays import Visibilities

# In HERA's first season, signals went down cables of about 750 ns and were broadcast from a rack
# some 100 m away. Its place is east, north and up of the array's centre, in m.
_CABLE_NS, _CABLE_SCATTER_NS = 750.0, 30.0
_EMITTER = np.array([-100.0, 0.0, 0.0])
# A feed broadcasts a share of its voltage again after so many seconds.
_REFLECTION_DELAY = 60e-9
_XX = -5


def over_the_air(
    like: Visibilities, autos: NDArray, amplitude: float, rng: np.random.Generator
) -> Crosstalk:
    """`OverAirCrossCoupling`, with an ``amplitude`` as a share of the autocorrelation."""
    positions = like.array.positions
    model = sigchain.OverAirCrossCoupling(
        emitter_pos=np.mean(list(positions.values()), axis=0) + _EMITTER,
        cable_delays={n: rng.normal(_CABLE_NS, _CABLE_SCATTER_NS) for n in positions},
        base_amp=amplitude,
        rng=rng,
    )
    unit = np.ones((1, like.band.n_channels))
    ghz = like.band.frequencies / 1e9
    ripples = [model(ghz, pair, positions, unit, unit) for pair in like.pairs]
    return Crosstalk(autos[:, None], np.concatenate(ripples))


@dataclass(frozen=True)
class MutualCoupling:
    """`MutualCoupling` between feeds that are dipoles. It needs every baseline of the array."""

    matrix: NDArray
    autos: NDArray

    @classmethod
    def of(cls, like: Visibilities, autos: NDArray, strength: float) -> Self:
        """``strength`` is the share of its voltage that a dish passes to its closest partner."""
        frequencies = like.band.frequencies
        matrix = sigchain.MutualCoupling.build_coupling_matrix(
            freqs=frequencies / 1e9,
            array_layout=like.array.positions,
            uvbeam=ShortDipoleBeam(),
            reflection=np.exp(2j * np.pi * _REFLECTION_DELAY * frequencies),
            omega_p=np.ones(frequencies.size),
        )
        return cls(matrix * strength / np.abs(matrix[0, :, ::2, ::2]).mean(axis=0).max(), autos)

    def __call__(self, clean: Visibilities) -> Visibilities:
        n_times, n_pairs, n_channels = clean.data.shape
        numbers = clean.array.numbers
        pairs = np.array([*clean.pairs, *zip(numbers, numbers, strict=True)])
        autos = self.autos[:, None, None] * np.ones((len(numbers), n_channels))
        added = sigchain.MutualCoupling(
            ant_1_array=np.tile(pairs[:, 0], n_times),
            ant_2_array=np.tile(pairs[:, 1], n_times),
            pol_array=np.array([_XX]),
            array_layout=clean.array.positions,
            coupling_matrix=self.matrix,
            use_numba=False,
        )(clean.band.frequencies / 1e9, np.hstack([clean.data, autos]).reshape(-1, n_channels, 1))
        return replace(clean, data=clean.data + added.reshape(n_times, -1, n_channels)[:, :n_pairs])
