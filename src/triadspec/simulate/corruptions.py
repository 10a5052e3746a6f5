"""The faults of real data, for the studies, the simulated season and the tests.

A corruption maps visibilities to visibilities. Its random numbers are drawn when it is made, so it
does the same to every night or trial. `corrupted` applies a list of them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from hera_sim import sigchain
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray
from triadspec.instrument.band import Band
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.visibilities.arrays import Visibilities

Corruption: TypeAlias = Callable[[Visibilities], Visibilities]

_DELAY_SCATTER_NS = 50.0
# A gain wanders with this period, in s.
_WANDER_PERIOD = 8 * 3600.0


def corrupted(clean: Visibilities, corruptions: Iterable[Corruption]) -> Visibilities:
    """After each of the corruptions in turn."""
    for corruption in corruptions:
        clean = corruption(clean)
    return clean


@dataclass(frozen=True)
class Gains:
    """V_ij → g_i g_j* V_ij. ``values`` broadcast to (n_times, n_antennas, n_channels)."""

    values: NDArray

    @classmethod
    def of_cables(
        cls,
        array: AntennaArray,
        band: Band,
        rng: np.random.Generator,
        *,
        spread: float,
        amplitude: float,
        delay_ns: float,
    ) -> Self:
        """Each antenna's bandpass, cable delay and reflection, from hera_sim.

        Each gain has a mean magnitude of 1, as if the overall flux scale had been calibrated.
        """
        ghz = band.frequencies / 1e9
        antennas = array.numbers
        passes = sigchain.Bandpass(gain_spread=spread, rng=rng)(ghz, antennas)
        reflections = sigchain.Reflections(
            amp=[amplitude] * len(antennas),
            dly=list(rng.normal(delay_ns, _DELAY_SCATTER_NS, len(antennas))),
            rng=rng,
        )(ghz, antennas)
        gains = [passes[n] * reflections[n] / np.abs(passes[n]).mean() for n in antennas]
        return cls(np.array([gains]))

    @classmethod
    def drifting(cls, n_times: int, n_antennas: int, step: float, rng: np.random.Generator) -> Self:
        """Phases that walk at random, by ``step`` rad RMS from one integration to the next."""
        phases = np.cumsum(rng.normal(0, step, (n_times, n_antennas, 1)), axis=0)
        return cls(np.exp(1j * phases))

    @classmethod
    def wandering(
        cls,
        seconds: NDArray,
        n_antennas: int,
        amplitude: float,
        phase: float,
        rng: np.random.Generator,
    ) -> Self:
        """Swings of this size in log amplitude and in rad, at ``seconds`` (n_nights, n_times)."""
        turns = seconds[..., None] / _WANDER_PERIOD + rng.random((2, len(seconds), 1, n_antennas))
        first, second = np.sin(2 * np.pi * turns).reshape(2, -1, n_antennas, 1)
        return cls(np.exp(amplitude * first + 1j * phase * second))

    @classmethod
    def jumping(
        cls, n_times: int, n_antennas: int, jumps: Iterable[tuple[int, int, float]]
    ) -> Self:
        """Each jump is an antenna's index, the integration from which it holds, and its rad."""
        phases = np.zeros((n_times, n_antennas, 1))
        for antenna, start, angle in jumps:
            phases[start:, antenna] += angle
        return cls(np.exp(1j * phases))

    @classmethod
    def of_dead_antenna(cls, array: AntennaArray, antenna: int) -> Self:
        """One that passes nothing, so that only what is added later is left on its baselines."""
        return cls(np.where(np.equal(array.numbers, antenna), 0.0, 1.0)[None, :, None])

    def of_baselines(self, like: Visibilities) -> NDArray:
        """g_i g_j* on its baselines."""
        first, second = np.searchsorted(like.array.numbers, like.pairs).T
        return self.values[:, first] * self.values[:, second].conj()

    def __call__(self, clean: Visibilities) -> Visibilities:
        return replace(clean, data=clean.data * self.of_baselines(clean))


@dataclass(frozen=True)
class Crosstalk:
    """Adds ``amplitude`` × exp(2πi τ ν + i φ), with a delay τ and a phase φ for each baseline.

    ``amplitude`` is in Jy, and may have the shape (n_times, n_channels). ``ripples`` (n_pairs,
    n_channels) are the exponentials.
    """

    amplitude: float | NDArray
    ripples: NDArray

    @classmethod
    def at_delay(cls, band: Band, amplitude: float, delay: float, turns: NDArray) -> Self:
        """One ``delay`` in s, and each baseline's phase in ``turns``."""
        return cls(amplitude, np.exp(2j * np.pi * (turns[:, None] + delay * band.frequencies)))

    @classmethod
    def of_coupling(
        cls, like: Visibilities, amplitude: NDArray, delay_ns: float, rng: np.random.Generator
    ) -> Self:
        """hera_sim's copy of an autocorrelation, at delays that scatter about ``delay_ns``."""
        ripples = []
        for _ in like.pairs:
            delay = rng.normal(delay_ns, _DELAY_SCATTER_NS)
            coupling = sigchain.CrossCouplingCrosstalk(amp=1, dly=delay, rng=rng)
            ripples.append(coupling(like.band.frequencies / 1e9, 1))
        return cls(amplitude, np.concatenate(ripples))

    def __call__(self, clean: Visibilities) -> Visibilities:
        added = np.atleast_2d(self.amplitude)[:, None] * self.ripples
        return replace(clean, data=clean.data + added)


@dataclass(frozen=True)
class Transmitter:
    """Interference of ``flux`` Jy in one channel, from the horizon at an ``azimuth`` in rad."""

    times: slice
    channel: int
    azimuth: float
    flux: float

    def __call__(self, clean: Visibilities) -> Visibilities:
        direction = [np.sin(self.azimuth), np.cos(self.azimuth), 0]
        delays = clean.array.vectors(clean.pairs) @ direction / SPEED_OF_LIGHT
        turns = delays * clean.band.frequencies[self.channel]
        data = clean.data.astype(complex)
        data[self.times, :, self.channel] += self.flux * np.exp(2j * np.pi * turns)
        return replace(clean, data=data)


@dataclass(frozen=True)
class FlaggedChannels:
    """Flags ``channels`` (n_nights, n) of the cross-correlations, in nights of equal length."""

    channels: NDArray

    def __call__(self, clean: Visibilities) -> Visibilities:
        data = clean.data.astype(complex)
        cross = np.flatnonzero(np.diff(clean.pairs)[:, 0])
        for night, channels in zip(np.split(data, len(self.channels)), self.channels, strict=True):
            night[:, cross[:, None], channels] = np.nan
        return replace(clean, data=data)


@dataclass(frozen=True)
class MixedChannels:
    """Makes each channel a sum of point samples with ``weights``, ``step`` from the last."""

    weights: Sequence[float]
    step: int

    def __call__(self, clean: Visibilities) -> Visibilities:
        data, frequencies = (
            sliding_window_view(values, len(self.weights), axis=-1)[..., :: self.step, :]
            @ self.weights
            for values in (clean.data, clean.band.frequencies)
        )
        return replace(clean, data=data, band=Band.from_frequencies(frequencies))
