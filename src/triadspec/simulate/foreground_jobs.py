"""The jobs that make the instrument and the foregrounds."""

from pathlib import Path

import numpy as np
from astropy.coordinates import EarthLocation
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.beam_models import load_beam
from triadspec.instrument.site import drift_scan_dates, earth_location, sidereal_hours
from triadspec.settings import Paths
from triadspec.simulate.build import array_of, band_of
from triadspec.simulate.foreground_files import Catalogue, ForegroundScan
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.instrument_file import Instrument
from triadspec.simulate.scene import Scene
from triadspec.simulate.settings import AntennaRows, BandSettings, Scan
from triadspec.simulate.track import Track
from triadspec.sky.sources import Sources
from triadspec.storage import content_hash, write_json, write_text

# Another engine may differ from matvis by this share of the largest visibility. Positions pass
# through Earth-centred coordinates on their way to matvis, which alone costs about 1e-9.
ENGINE_TOLERANCE = 1e-8

# The latitude, longitude and height, by those names.
Site = dict[str, float]


def instrument(
    *,
    beam_file: Paths,
    output: Path,
    antennas: AntennaRows,
    max_baseline: float | None,
    layout: str,
    beam: str,
    band: BandSettings,
    tracking: tuple[Site, Scan] | None,
) -> None:
    """The antennas, and the beam of ``beam_file`` or else the one that ``beam`` names.

    ``tracking`` is None for a drift scan, whose instrument is the same at any site and LSTs.
    """
    track = None
    if tracking is not None:
        site, scan = tracking
        assert scan.field is not None
        jd = drift_scan_dates(scan.lst_start, scan.lst_stop, scan.n_lsts, earth_location(**site))
        track = Track(scan.field, (site["latitude"], site["longitude"], site["height"]), jd)
    fitted = load_beam(beam_file[0].absolute() if beam_file else beam, band_of(band))
    Instrument(array_of(antennas, max_baseline), fitted, track, layout).write(output)


def gleam_copy() -> str | None:
    """The hash of the cached GLEAM table, unless it is absent or is what `catalogue` downloaded."""
    from triadspec.sky.gleam import cache_path

    found, receipt = content_hash(cache_path()), cache_path().with_suffix(".downloaded")
    return None if receipt.is_file() and receipt.read_text(encoding="utf-8") == found else found


def catalogue(
    *,
    file: Paths,
    output: Path,
    source: str,
    min_flux: float,
    peeled: bool,
    seed: int | None,
    cached_copy: str | None,
) -> None:
    """``source`` is synthetic or gleam, unless there is a ``file``."""
    from triadspec.sky.catalogue import load_catalogue
    from triadspec.sky.gleam import cache_path

    downloads = not file and source.lower() == "gleam" and not cache_path().exists()
    if file:
        source, name = str(file[0].absolute()), f"the catalogue file {file[0].name}"
    else:
        name = {"synthetic": "a synthetic sky", "gleam": "GLEAM"}[source.lower()]
    try:
        sources = load_catalogue(source, min_flux=min_flux, peeled=peeled, seed=seed or 0)
    finally:
        if downloads and cache_path().exists():
            write_text(cache_path().with_suffix(".downloaded"), content_hash(cache_path()) or "")
    print(f"{len(sources)} sources: {sources.origin}", *sources.notes, sep="\n")
    sky = f"{name} above {min_flux:g} Jy"
    if peeled:
        sky += " with the peeled sources"
    sha256 = content_hash(file[0]) if file else cached_copy
    Catalogue(sources, sky, sha256 or "").write(output)


def scene_of(instrument: Instrument, sources: Sources, site: EarthLocation, jd: NDArray) -> Scene:
    """The instrument under these sources."""
    return Scene(
        sources=sources,
        beam=instrument.beam,
        array=instrument.array,
        pairs=instrument.pairs,
        location=site,
        jd=jd,
        pointing=instrument.pointing(jd),
    )


def foreground_chunk(
    *,
    instrument: Path,
    catalogue: Path,
    output: Path,
    site: Site,
    scan: Scan,
    span: str,
    engine: str,
    direct_below: float,
    tolerance: float,
    gpu: bool,
) -> None:
    """The foregrounds at the LSTs of ``span``, such as ``0-150``, whose end is left out."""
    location, sky = earth_location(**site), Catalogue.read(catalogue)
    dates = drift_scan_dates(scan.lst_start, scan.lst_stop, scan.n_lsts, location)
    start, stop = map(int, span.split("-"))
    jd = dates[start:stop]
    data = foreground_visibilities(
        scene_of(Instrument.read(instrument), sky.sources, location, jd),
        engine=engine,
        direct_below=direct_below,
        tolerance=tolerance,
        **({"gpu": True} if gpu else {}),
    )
    if faint := int((sky.sources.flux < direct_below).sum()):
        engine = (
            f"{engine} for the {len(sky.sources) - faint} sources from {direct_below:g} Jy up, "
            f"and direct for the {faint} fainter ones"
        )
    lst = sidereal_hours(jd, location)
    ForegroundScan(data=data, jd=jd, lst=lst, sky=sky.sky, engine=engine).write(output)


def engine_check(
    *,
    instrument: Path,
    catalogue: Path,
    foregrounds: Paths,
    output: Path,
    site: Site,
    tolerance: float,
) -> None:
    """Recompute a few stored visibilities with plain matvis: all sources, no interpolation."""
    from triadspec.simulate import matvis_engine

    telescope, scan = Instrument.read(instrument), ForegroundScan.read(foregrounds)
    times = np.unique(np.linspace(0, len(scan.jd) - 1, 3).astype(int))
    channels = np.unique(np.linspace(0, telescope.band.n_channels - 1, 6).astype(int))
    ours, sources = scan.data[times][..., channels], Catalogue.read(catalogue).sources
    reference = matvis_engine.simulate(
        scene_of(telescope, sources, earth_location(**site), scan.jd[times]),
        telescope.band.frequencies[channels],
        coordinates="CoordinateRotationERFA",
    )
    error = float(np.abs(ours - reference).max() / np.abs(reference).max())
    allowed = max(ENGINE_TOLERANCE, 10 * tolerance)
    if not error <= allowed:
        raise InputError(
            f"The foregrounds ({scan.engine}) differ from matvis's by {error:.1e} of the largest "
            f"visibility, above {allowed:.0e}. Set foregrounds.engine to matvis and "
            "foregrounds.direct_below to 0, and report this."
        )
    found = {"max_relative_error": error, "allowed": allowed, "n_compared": ours.size}
    write_json(output, {"engine": scan.engine, **found})
