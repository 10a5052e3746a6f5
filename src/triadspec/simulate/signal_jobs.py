"""The jobs of the paper's two signal models. Each model ends in one `Signal` file."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.physics.cosmology import Distances
from triadspec.settings import Paths
from triadspec.simulate.build import (
    band_of,
    gaussian_field,
    is_mirrored,
    reionisation_box,
    settled_reionisation,
)
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.settings import BandSettings, GaussianModel, ReionisationModel
from triadspec.simulate.signal import CubeObserver
from triadspec.simulate.signal_file import Signal
from triadspec.simulate.tiled_signal import as_laid, observe_tiles
from triadspec.sky.cube import CylindricalPower
from triadspec.sky.ensemble import ensemble_power
from triadspec.sky.gaussian_field import GaussianField
from triadspec.sky.tiling import MIRROR_FROM, Tile
from triadspec.storage import read_arrays, write_arrays


def observe_fields(
    field: GaussianField,
    instrument: Instrument,
    pixels: int,
    seed: int,
    indices: range,
    threads: int = 1,
) -> Signal:
    """Some realisations of Model 1, downsampled to ``pixels`` a side."""
    observe = CubeObserver(instrument.array, instrument.pairs, instrument.beam)
    work, data, spectra = field.allocate(), [], []
    for index in tqdm(indices, unit="cube", mininterval=10):
        modes = field.transverse_modes(seed, index, pixels, threads=threads, work=work)
        cube = field.cube(modes)
        data.append(observe(cube, instrument.axes(index)))
        spectra.append(field.power(modes))
    return Signal(
        data=np.array(data),
        spectrum=CylindricalPower.mean(spectra),
        coverage=observe.coverage(cube),
        title="Model 1 (Gaussian field)",
        description=f"Gaussian fields of {field.cells} x {field.cells} x {field.n_channels} cells",
        ionised_fraction=float(ndtr((field.mean - field.threshold) / field.sigma)),
        paper_model=1,
    )


def grf_chunk(
    *,
    instrument: Path,
    output: Path,
    model: GaussianModel,
    field_size: float,
    pixels: int,
    seed: int,
    span: str,
    threads: int,
) -> None:
    telescope, indices = Instrument.read(instrument), range(*map(int, span.split("-")))
    field = gaussian_field(model, telescope.band, field_size)
    observe_fields(field, telescope, pixels, seed, indices, threads).write(output)


def grf_signal(
    *,
    chunks: Paths,
    output: Path,
    model: GaussianModel,
    band: BandSettings,
    field_size: float,
    pixels: int,
) -> None:
    """Join the realisations, and add the model's exact spectrum."""
    parts = [Signal.read(path) for path in chunks]
    counts = [len(part.data) for part in parts]
    field = gaussian_field(model, band_of(band), field_size)
    replace(
        parts[0],
        data=np.concatenate([part.data for part in parts]),
        spectrum=CylindricalPower.mean([part.spectrum for part in parts], counts),
        ensemble=ensemble_power(field, pixels).power,
        description=f"{sum(counts)} {parts[0].description}",
    ).write(output)


def boxes(
    *,
    template_file: Paths,
    output: Path,
    model: ReionisationModel,
    band: BandSettings,
    pixel_size: float,
    seed: int,
    span: str,
) -> None:
    """Store each field of the boxes' tiles, with the boxes along its first axis.

    ``template_file`` has the file that the model's template names, if it names one.
    """
    if template_file:
        model = model.model_copy(update={"template": str(template_file[0])})
    channels = band_of(band)
    settled = settled_reionisation(model, channels)
    rows = []
    for index in range(*map(int, span.split("-"))):
        box = reionisation_box(model, channels, seed, index, settled)
        cells = box.temperature
        if not cells.any():
            redshift = Distances.at(channels.centre).redshift
            raise InputError(
                f"21cmFAST's box is fully ionised at z = {redshift:.2f}, so there is no signal to "
                "measure. Lower the ionising efficiency, raise t_vir, or choose a lower band."
            )
        mean = float(cells.mean(dtype=float))
        print(f"Mean temperature {mean:.2f} mK; {box.ionised_fraction:.0%} ionised.")
        tile = Tile.from_box(cells, model.box_size, pixel_size, coeval=not is_mirrored(model))
        rows.append(vars(tile) | {"mean": mean, "ionised": box.ionised_fraction})
        del box, cells
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    write_arrays(output, **columns, heated=settled.heated)


def _tiles_in(stored: dict[str, Any]) -> list[Tile]:
    names = [field.name for field in fields(Tile)]
    return [Tile(**{name: stored[name][n] for name in names}) for n in range(len(stored["views"]))]


def reionisation_signal(
    *, instrument: Path, boxes: Paths, output: Path, field_size: float, n_lsts: int, seed: int
) -> None:
    seen_by, parts = Instrument.read(instrument), [read_arrays(path) for path in boxes]
    tiles = as_laid([tile for part in parts for tile in _tiles_in(part)], seen_by)
    tile, notes = tiles[0], []
    if tile.coeval:
        notes.append(
            "Model 2 is a mosaic of coeval boxes, with no evolution across the band. The paper "
            "mirrors light cones, which is unbiased only for boxes wider than the beam."
        )
    elif tile.mirrored and tile.width < MIRROR_FROM:
        notes.append(
            "Model 2's light cones are too small to mirror: they have no modes at the k_perp of "
            "most baselines, so expect its validation to fail. Use the mosaic."
        )
    kind = "coeval boxes in mosaics" if tile.coeval else "light cones in mosaics"
    if tile.mirrored:
        kind = "mirrored light cones"
    spin = "computed" if parts[0]["heated"] else "saturated"
    size = f"{tile.width:g} Mpc and {tile.width / tile.cell_size:.0f} cells a side"
    signal = observe_tiles(
        tiles,
        seen_by,
        field_size=field_size,
        n_lsts=n_lsts,
        seed=seed,
        title="Model 2 (21cmFAST)",
        description=f"{len(tiles)} {kind}, {size}, spin temperature {spin}",
    )
    replace(
        signal,
        ionised_fraction=float(np.concatenate([part["ionised"] for part in parts]).mean()),
        mean_temperature=float(np.concatenate([part["mean"] for part in parts]).mean()),
        paper_model=2,
        notes=notes + signal.notes,
    ).write(output)
