"""Instrumental errors, from hera_sim."""

from dataclasses import replace

import numpy as np
from hera_sim import sigchain
from numpy.typing import NDArray

from triadspec.visibilities.arrays import Visibilities

_DELAY_SCATTER_NS = 50.0


def with_gains(
    clean: Visibilities,
    rng: np.random.Generator,
    *,
    spread: float,
    amplitude: float,
    delay_ns: float,
) -> Visibilities:
    """Multiply by each antenna's bandpass, cable delay and reflection.

    Each gain is scaled to a mean magnitude of 1, as if the overall flux scale had been calibrated.
    """
    ghz, antennas = clean.band.frequencies / 1e9, clean.array.numbers
    bandpasses = sigchain.Bandpass(gain_spread=spread, rng=rng)(ghz, antennas)
    reflections = sigchain.Reflections(
        amp=[amplitude] * len(antennas),
        dly=list(rng.normal(delay_ns, _DELAY_SCATTER_NS, len(antennas))),
        rng=rng,
    )(ghz, antennas)
    gains = {n: bandpasses[n] * reflections[n] / np.abs(bandpasses[n]).mean() for n in antennas}
    data = [
        sigchain.apply_gains(clean.data[:, b], gains, pair) for b, pair in enumerate(clean.pairs)
    ]
    return replace(clean, data=np.stack(data, axis=1))


def with_crosstalk(
    clean: Visibilities,
    rng: np.random.Generator,
    autocorrelation: NDArray,
    *,
    amplitude: float,
    delay_ns: float,
) -> Visibilities:
    """Add a delayed copy of ``autocorrelation`` (n_times, n_channels), in Jy, to each baseline."""
    couplings = [
        sigchain.CrossCouplingCrosstalk(
            amp=amplitude, dly=rng.normal(delay_ns, _DELAY_SCATTER_NS), rng=rng
        )(clean.band.frequencies / 1e9, autocorrelation)
        for _ in clean.pairs
    ]
    return replace(clean, data=clean.data + np.stack(couplings, axis=1))
