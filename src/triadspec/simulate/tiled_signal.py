"""A signal from simulation boxes, which are tiled over the beam anew at each LST."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from triadspec.simulate.build import channel_depth
from triadspec.simulate.cone_view import ConeView
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.signal import CubeObserver
from triadspec.simulate.signal_file import Signal
from triadspec.sky.cube import CylindricalPower
from triadspec.sky.tiling import Tile


def as_laid(tiles: Sequence[Tile], instrument: Instrument) -> list[Tile]:
    """Light cones make mosaics in a tracked field, and are not mirrored.

    Mirror images add in phase on some baselines, and the truth allows for that only if the
    baselines keep their directions across the sky.
    """
    if instrument.track is None:
        return list(tiles)
    return [replace(tile, mirrored=False) for tile in tiles]


def observe_tiles(
    tiles: Sequence[Tile],
    instrument: Instrument,
    *,
    field_size: float,
    n_lsts: int,
    seed: int,
    title: str,
    description: str,
) -> Signal:
    """Observe tiles of one shape, which take turns at the LSTs, over ``field_size`` Mpc."""
    tiles = as_laid(tiles, instrument)
    band = instrument.band
    observe = CubeObserver(instrument.array, instrument.pairs, instrument.beam)
    depth = channel_depth(band)
    blocks = np.arange(n_lsts) % len(tiles)
    data = []
    for lst in tqdm(range(n_lsts), unit="sky", mininterval=10):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3, lst)))
        cube = tiles[blocks[lst]].sky(field_size, band.n_channels, depth, rng)
        data.append(observe(cube, instrument.axes(lst)))
    spectra = [tile.sky_power(field_size) for tile in tiles]
    turns = np.bincount(blocks, minlength=len(tiles))
    covariance = None
    notes = []
    if not tiles[0].coeval:
        view = ConeView(tiles[0], instrument, field_size)
        each = zip(turns / n_lsts, tiles, strict=True)
        covariance = np.asarray(sum(share * view.covariance(tile) for share, tile in each))
        if tiles[0].mirrored:
            notes.append(
                f"Mirror images add in phase on baselines along their edges, and raise the power "
                f"there by up to {view.excess.max() - 1:.0%}. The windowed truth includes that."
            )
    return Signal(
        data=np.array(data),
        spectrum=CylindricalPower.mean(spectra, turns.tolist()),
        title=title,
        description=description,
        coverage=observe.coverage(cube),
        covariance=covariance,
        notes=notes,
        blocks=blocks,
        # A mirrored light cone can only be turned, in eight ways.
        draws=blocks if tiles[0].mirrored else None,
        exact=not tiles[0].mirrored,
    )
