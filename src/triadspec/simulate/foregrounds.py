"""Foreground visibilities from any engine, evaluated on as few frequencies as will do."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.special import jv

from triadspec.instrument.band import Band
from triadspec.physics.cosmology import SPEED_OF_LIGHT
from triadspec.simulate.astrometry import observer_frames
from triadspec.simulate.scene import Scene

DEFAULT_TOLERANCE = 1e-9
# The beam and the spectra vary with frequency too: at least as fast as a baseline of 15 m.
_EXTRA_DELAY = 50e-9

Engine = Callable[[Scene, NDArray], NDArray]


def node_count(band: Band, longest_baseline: float, tolerance: float, diameter: float = 0) -> int:
    """How many Chebyshev frequencies fix every channel to ``tolerance`` of the apparent flux.

    Across the band a source's visibility is exp(i ω x) for −1 ≤ x ≤ 1, with ω at most π × the
    horizon delay × the bandwidth. Interpolating it on n nodes errs by about 4 |J_n(ω)|.
    ``diameter`` is that of one antenna in m, which adds to the delay.
    """
    extra = max(_EXTRA_DELAY, diameter / SPEED_OF_LIGHT)
    omega = np.pi * (longest_baseline / SPEED_OF_LIGHT + extra) * (band.stop - band.start)
    counts = np.arange(int(omega) + 2, band.n_channels)
    return int(counts[4 * np.abs(jv(counts, omega)) < tolerance].min(initial=band.n_channels))


def _engine(name: str, threads: int, options: dict[str, Any]) -> Engine:
    # Each engine's libraries take seconds to import, so only the chosen one is loaded.
    if name == "direct":
        from triadspec.simulate import direct_engine

        return partial(direct_engine.simulate, threads=threads, **options)
    if name == "fftvis":
        from triadspec.simulate import fftvis_engine

        return partial(_without_set_sources, partial(fftvis_engine.simulate, threads=threads))
    if name == "matvis":
        from triadspec.simulate import matvis_engine

        return partial(_without_set_sources, partial(matvis_engine.simulate, **options))
    raise ValueError(f"unknown engine {name!r}")


def _without_set_sources(engine: Engine, scene: Scene, frequencies: NDArray) -> NDArray:
    """Spare an engine the sources that never rise, on which it would spend as long as on any."""
    zeniths = observer_frames(scene.jd, scene.location)[:, 2]
    # The margin covers aberration.
    rises = (zeniths @ scene.sources.unit_vectors()).max(axis=0) > -1e-3
    if not rises.any():
        return np.zeros((len(scene.jd), len(scene.pairs), frequencies.size), dtype=complex)
    return engine(replace(scene, sources=scene.sources[rises]), frequencies)


def _split_by_flux(
    for_bright: Engine, for_faint: Engine, limit: float, scene: Scene, frequencies: NDArray
) -> NDArray:
    faint = scene.sources.flux < limit
    total = np.zeros((len(scene.jd), len(scene.pairs), frequencies.size), dtype=complex)
    for engine, chosen in ((for_bright, ~faint), (for_faint, faint)):
        if chosen.any():
            total += engine(replace(scene, sources=scene.sources[chosen]), frequencies)
    return total


def foreground_visibilities(
    scene: Scene,
    *,
    engine: str = "matvis",
    tolerance: float = DEFAULT_TOLERANCE,
    threads: int = 1,
    direct_below: float = 0.0,
    **options: Any,
) -> NDArray:
    """The visibilities of a `Scene` at every channel of its beam's band.

    A ``tolerance`` of zero evaluates every channel. Sources fainter than ``direct_below`` Jy are
    left to the direct engine. ``options`` go to the engine.
    """
    band, simulate = scene.beam.band, _engine(engine, threads, options)
    if direct_below > 0:
        simulate = partial(_split_by_flux, simulate, _engine("direct", threads, {}), direct_below)
    longest = np.linalg.norm(scene.array.vectors(scene.pairs), axis=1).max()
    count = node_count(band, longest, tolerance, scene.beam.diameter)
    if count >= band.n_channels:
        return simulate(scene, band.frequencies)
    nodes = chebyshev.chebpts1(count)
    onto_channels = np.linalg.solve(
        chebyshev.chebvander(nodes, count - 1).T,
        chebyshev.chebvander(np.linspace(-1, 1, band.n_channels), count - 1).T,
    )
    return simulate(scene, band.centre + (band.stop - band.start) / 2 * nodes) @ onto_channels
