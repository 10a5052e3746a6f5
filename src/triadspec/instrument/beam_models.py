"""The beams on offer: HERA's, one of an `Aperture`, or a user's file."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

import ducc0
import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.apertures import Aperture
from triadspec.instrument.band import Band
from triadspec.instrument.beam import Beam, Normalisation
from triadspec.instrument.beam_files import BeamFile
from triadspec.physics.cosmology import SPEED_OF_LIGHT

# A tabulated beam is fitted through the samples this far beyond the band, with one degree of
# the polynomial for each such interval: degree 4 through 144-176 MHz for the paper's band.
_SMOOTHING_SCALE = 8e6
# A power that was interpolated may dip below zero at its nulls, but by less than this of its peak.
_MOST_RINGING = 0.05


def load_beam(
    source: str | Path, band: Band, *, pol: str = "ee", normalisation: Normalisation = "peak"
) -> Beam:
    """Load a power beam for a band.

    Parameters
    ----------
    source
        ``hera``; ``airy:D`` or ``gaussian:D`` for a dish of D metres (the Gaussian has the Airy
        pattern's half-power width); ``mwa`` for the MWA's tile; ``station:D`` for an
        aperture-array station of D metres, and ``ska_low`` for one of 38; or the path of a beam
        file that pyuvdata reads. The tile and the stations are analytic, with ideal dipoles.
    band
        The channels for which the beam is fitted. It cannot be evaluated outside them.
    pol
        ``ee``, ``nn``, ``xx``, ``yy``, ``rr``, ``ll``, or ``pI`` for the mean of two feeds.
    normalisation
        Where a beam file is made 1: at its ``peak`` or at the ``zenith``. ``file`` keeps its
        values. The other beams peak at the zenith, and are 1 there.

    Returns
    -------
    Beam
        The beam, which `estimate_power` and `PyuvdataBeam` take.

    Raises
    ------
    InputError
        If the beam cannot be read, or does not cover the band and the sky above the horizon.

    Examples
    --------
    >>> import triadspec
    >>> beam = triadspec.load_beam("hera", triadspec.Band(152e6, 97656.25, 154))
    >>> print(f"{beam.omega_pp():.4f} sr")
    0.0164 sr
    """
    if normalisation not in get_args(Normalisation):
        raise InputError(f"A beam's normalisation is peak, zenith or file, not {normalisation!r}.")
    return _prepare(str(source), band, pol.lower(), normalisation)()


def check_beam(source: str, band: Band) -> None:
    """Raise what `load_beam` would for a bad name, file or band, without fitting the beam."""
    _prepare(source, band, "ee", "peak")


def beam_frequencies(source: str) -> tuple[float, float]:
    """The lowest and highest frequency that a beam covers, in Hz."""
    if Aperture.named(source):
        return 0.0, np.inf
    if source.lower() == "hera":
        frequencies = _hera_table()["frequencies"]
    else:
        frequencies = BeamFile(Path(source).expanduser()).frequencies
    return float(frequencies.min()), float(frequencies.max())


def _prepare(source: str, band: Band, pol: str, normalisation: Normalisation) -> Callable[[], Beam]:
    if source.lower() == "hera":
        return _hera_beam(band, pol)
    if aperture := Aperture.named(source):
        return _aperture_beam(aperture, band, pol)
    return _file_beam(Path(source).expanduser(), band, pol, normalisation)


def _samples_to_fit(frequencies: NDArray, band: Band, name: str) -> tuple[NDArray, int]:
    """The indices of the tabulated frequencies to fit, and the polynomial's degree."""
    low, high = frequencies.min(), frequencies.max()
    if band.start < low - 1 or band.stop > high + 1:
        raise InputError(
            f"The beam ({name}) covers {low / 1e6:.2f}-{high / 1e6:.2f} MHz, not the band "
            f"{band}. Choose another beam or band."
        )
    low = frequencies[frequencies <= band.start - _SMOOTHING_SCALE + 1].max(initial=low)
    high = frequencies[frequencies >= band.stop + _SMOOTHING_SCALE - 1].min(initial=high)
    chosen = np.flatnonzero((frequencies >= low) & (frequencies <= high))
    degree = max(round((high - low) / _SMOOTHING_SCALE), 2)
    # A polynomial through evenly spaced samples oscillates above a degree of about 2√n.
    return chosen, min(degree, chosen.size - 1, int(2 * np.sqrt(chosen.size)))


def _synthesise(alm: NDArray, lmax: int, azimuth: NDArray, zenith_angle: NDArray) -> NDArray:
    """Evaluate sets of spherical-harmonic coefficients, in healpy's order, at any points."""
    points = np.column_stack([zenith_angle, azimuth % (2 * np.pi)])
    options = {"spin": 0, "lmax": lmax, "loc": points, "epsilon": 1e-10}
    return np.concatenate(
        [ducc0.sht.synthesis_general(alm=a[None].astype(complex), **options) for a in alm]
    )


def _dipoles(pol: str) -> list[int]:
    """0 for east-west and 1 for north-south. Circular feeds and Stokes I have the mean of both."""
    return {"ee": [0], "xx": [0], "nn": [1], "yy": [1]}.get(pol, [0, 1])


def _hera_table() -> dict[str, NDArray]:
    with (files("triadspec.instrument") / "data/hera_beam.npz").open("rb") as file:
        return dict(np.load(file))


def _hera_beam(band: Band, pol: str) -> Callable[[], Beam]:
    table = _hera_table()
    chosen, degree = _samples_to_fit(table["frequencies"], band, "HERA")
    # The table is the east-west dipole; the north-south one is the same turned by 90°.
    turns = _dipoles(pol)

    def pattern(azimuth: NDArray, zenith_angle: NDArray) -> NDArray:
        alm, lmax = table["alm"][chosen], int(table["lmax"])
        feeds = [_synthesise(alm, lmax, azimuth + n * np.pi / 2, zenith_angle) for n in turns]
        return np.mean(feeds, axis=0)

    description = "HERA dipole, Fagnoni et al. (2021)"
    return partial(
        Beam.tabulate,
        pattern,
        table["frequencies"][chosen],
        degree=degree,
        band=band,
        description=description,
    )


def _aperture_beam(aperture: Aperture, band: Band, pol: str) -> Callable[[], Beam]:
    diameter = aperture.diameter
    # The pattern's structure in frequency and in angle both scale with the diameter.
    degree = 8 + int(np.ceil(1.5 * np.pi * diameter * band.bandwidth / SPEED_OF_LIGHT))
    resolution = max(128, int(16 * diameter * band.stop / SPEED_OF_LIGHT))
    if resolution > 512:
        raise InputError(
            f"A {diameter:g} m dish at {band} is more than 32 wavelengths across, the largest "
            "beam that triadspec tabulates. Choose a smaller dish or a lower band; an "
            "estimate can take omega_pp."
        )
    frequencies = band.centre + band.bandwidth / 2 * chebyshev.chebpts1(degree + 1)
    return partial(
        Beam.tabulate,
        partial(aperture.power, frequencies=frequencies, feeds=_dipoles(pol)),
        frequencies,
        degree=degree,
        band=band,
        description=aperture.description,
        resolution=resolution,
        diameter=diameter,
    )


def _read_power_beam(path: Path, band: Band, pol: str) -> tuple[Any, int]:
    """A UVBeam cut down to the frequencies to fit and the wanted feeds, and the fit's degree."""
    file = BeamFile(path)
    chosen, degree = _samples_to_fit(file.frequencies, band, path.name)
    beam = file.read(chosen)
    if beam.beam_type == "efield":
        beam.efield_to_power(calc_cross_pols=False, run_check=False)
    swapped = beam.get_x_orientation_from_feeds() == "north"
    east, north = (-6, -5) if swapped else (-5, -6)
    numbers = {"xx": -5, "yy": -6, "ee": east, "nn": north, "rr": -1, "ll": -2, "pi": 1}
    present = [int(p) for p in beam.polarization_array if p in numbers.values()]
    if not present:
        raise InputError(f"{path} has no parallel-hand or Stokes I beam. Give one that does.")
    if numbers.get(pol) in present:
        present = [numbers[pol]]
    elif pol != "pi" and present != [1]:
        raise InputError(f"{path} has no beam for polarisation {pol}. Give one that does.")
    # Selecting the feeds can drop the sign.
    power = beam.data_array[:, np.isin(beam.polarization_array, present)].real
    if power.min() < -_MOST_RINGING * np.abs(power).max():
        raise InputError(
            f"{path} has powers as low as {power.min():.3g}, so it may be in decibels. Give a beam "
            "in linear units."
        )
    beam.select(polarizations=present, run_check=False)
    return beam, degree


def _ring_pixels(beam: Any) -> tuple[Any, NDArray]:
    """The grid of a HEALPix UVBeam, and the numbers of its pixels in RING order."""
    base = ducc0.healpix.Healpix_Base(beam.nside, "RING")
    pixels = np.asarray(beam.pixel_array, dtype=np.int64)
    if beam.ordering.lower() != "ring":
        pixels = base.nest2ring(pixels)
    return base, pixels


def _healpix_power(beam: Any, azimuth: NDArray, zenith_angle: NDArray) -> NDArray:
    """Interpolate by spherical harmonics, since no pixel lies at the peak to interpolate to."""
    base, pixels = _ring_pixels(beam)
    maps = np.zeros((beam.Nfreqs, base.npix()))
    maps[:, pixels] = beam.data_array[0].real.mean(axis=0)
    lmax = 2 * int(beam.nside)
    options = {"lmax": lmax, "spin": 0, "maxiter": 20, "epsilon": 1e-8, **base.sht_info()}
    alm = np.concatenate([ducc0.sht.pseudo_analysis(map=m[None], **options)[0] for m in maps])
    return _synthesise(alm, lmax, azimuth, zenith_angle)


def _covers_the_sky(beam: Any) -> bool:
    """Whether no direction above the horizon is more than a sample's width from the grid."""
    if beam.pixel_coordinate_system == "healpix":
        base, pixels = _ring_pixels(beam)
        # RING order runs down from the zenith, and has 4 nside pixels on the horizon.
        above = (base.npix() - 4 * beam.nside) // 2
        return bool(np.isin(np.arange(above), pixels).all())
    azimuth, zenith_angle = beam.axis1_array, beam.axis2_array
    if min(azimuth.size, zenith_angle.size) < 2:
        return False
    az_step, za_step = (1.01 * np.abs(np.diff(axis)).max() for axis in (azimuth, zenith_angle))
    return bool(
        np.ptp(azimuth) + az_step >= 2 * np.pi
        and zenith_angle.min() <= za_step
        and zenith_angle.max() + za_step >= np.pi / 2
    )


def _put_grid_in_order(beam: Any) -> None:
    """Make both axes rise, and drop a last azimuth that repeats the first, as splines need."""
    columns, rows = np.argsort(beam.axis1_array), np.argsort(beam.axis2_array)
    turned = beam.axis1_array[columns] - beam.axis1_array.min()
    columns = columns[turned < 2 * np.pi - turned[1] / 2]
    beam.axis1_array = beam.axis1_array[columns]
    beam.axis2_array = beam.axis2_array[rows]
    beam.data_array = beam.data_array[..., rows[:, None], columns]
    beam.Naxes1 = columns.size


def _file_beam(
    path: Path, band: Band, pol: str, normalisation: Normalisation
) -> Callable[[], Beam]:
    beam, degree = _read_power_beam(path, band, pol)
    if beam.pixel_coordinate_system not in ("az_za", "healpix") or not _covers_the_sky(beam):
        raise InputError(
            f"{path} covers only part of the sky, or is on neither an az/za nor a HEALPix grid. "
            "Give a beam that reaches from the zenith to the horizon at every azimuth."
        )
    if beam.pixel_coordinate_system == "az_za":
        _put_grid_in_order(beam)

    def pattern(azimuth: NDArray, zenith_angle: NDArray) -> NDArray:
        if beam.pixel_coordinate_system == "healpix":
            return _healpix_power(beam, azimuth, zenith_angle)
        # The spline does not wrap round, and the file's azimuths may start anywhere.
        start = beam.axis1_array[0]
        power, _ = beam.interp(
            az_array=start + (azimuth - start) % (2 * np.pi),
            za_array=np.minimum(zenith_angle, beam.axis2_array.max()),
            check_azza_domain=False,
            return_basis_vector=False,
        )
        return power[0].real.mean(axis=0)

    return partial(
        Beam.tabulate,
        pattern,
        beam.freq_array,
        degree=degree,
        band=band,
        description=f"file {path.name}",
        normalisation=normalisation,
    )
