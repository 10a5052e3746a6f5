"""Diffuse foregrounds: a HEALPix map of temperature, turned into one source per pixel.

healpy is imported where it is used, so that the base install can check settings without it.
"""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.physics.cosmology import jansky_per_millikelvin
from triadspec.sky.download import cache_directory, download
from triadspec.sky.sources import REFERENCE_FREQUENCY, Sources

_FRAMES = {"G": "galactic", "C": "icrs", "Q": "icrs", "E": "barycentricmeanecliptic"}
_KELVIN = {"": 1.0, "unknown": 1.0, "k": 1.0, "k_rj": 1.0, "kelvin": 1.0, "mk": 1e-3}
MAX_NSIDE = 1024
# T ∝ ν to this power, for Galactic synchrotron emission near 150 MHz.
SYNCHROTRON_INDEX = -2.55

# The map that is scaled with that index must not hold the CMB, in K (Fixsen 2009).
CMB_K = 2.7255

HASLAM_FREQUENCY = 408e6
# The FWHM of the survey's beam, in rad, as Remazeilles et al. (2015) measured it.
_HASLAM_BEAM = np.radians(56 / 60)
# A map's beam is divided out as long as it keeps this much, so that the map's noise and stripes
# grow at most five times. The Haslam map's does so up to 41 wavelengths.
_LEAST_KEPT = 0.2
HASLAM_URL = (
    "https://lambda.gsfc.nasa.gov/data/foregrounds/haslam_2014/haslam408_ds_Remazeilles2014.fits"
)
# Sources are sought in a map at this resolution, on scales finer than this FWHM, and as seen
# through beams of these FWHM.
_SEARCH_NSIDE = 128
_FINE = np.radians(3)
_BEAMS = np.radians(np.linspace(0, 6, 121))
# More than this share of the catalogue's flux is no error of a map's scale, but chance.
_MOST_HELD = 1.5
# Sources from this many Jy up would decide the fit alone, and the Haslam map holds too little of
# them: with Cas A and Cyg A it seems to hold 0.67 of GLEAM, and without them all of it.
_TOO_BRIGHT = 1000.0


def _healpy() -> Any:
    try:
        import healpy
    except ImportError:
        raise InputError("Reading a diffuse map needs healpy: pip install healpy.") from None
    return healpy


def nside_for(wavelengths: float) -> int:
    """The resolution at which pixels stand in for a smooth sky, on baselines up to this length."""
    nside = 2 ** max(int(np.ceil(np.log2(np.pi * wavelengths))), 4)
    if nside > MAX_NSIDE:
        raise InputError(
            f"A baseline of {wavelengths:.0f} wavelengths needs a diffuse map of nside {nside}, "
            f"above the limit of {MAX_NSIDE}."
        )
    return nside


def _as_sources(
    kelvin: NDArray, frequency: float, index: float, frame: str, origin: str
) -> Sources:
    """Pixels of a RING map, at ``frequency`` in Hz and with T ∝ ν^index, as point sources."""
    healpy = _healpy()
    nside = healpy.get_nside(kelvin)
    longitude, latitude = healpy.pix2ang(nside, np.arange(kelvin.size), lonlat=True)
    position = SkyCoord(longitude, latitude, unit="deg", frame=frame).icrs
    millikelvin = 1e3 * kelvin * (REFERENCE_FREQUENCY / frequency) ** index
    flux = millikelvin * jansky_per_millikelvin(REFERENCE_FREQUENCY) * healpy.nside2pixarea(nside)
    # The Rayleigh-Jeans factor adds 2 to the index.
    return Sources(position.ra.deg, position.dec.deg, flux, np.full(flux.size, index + 2), origin)


def synchrotron_spectrum(ell: NDArray, frequency: float = 130e6) -> NDArray:
    """C_ℓ of the Galaxy's synchrotron emission in K², from Santos, Cooray & Knox (2005)."""
    at_130_mhz = 700e-6 * (1000 / np.maximum(ell, 1)) ** 2.4
    return at_130_mhz * (frequency / 130e6) ** (2 * SYNCHROTRON_INDEX)


def synchrotron_sky(nside: int, index: float, seed: int) -> Sources:
    """A Gaussian field with the `synchrotron_spectrum`, on 400 K at 130 MHz. It has no plane."""
    healpy = _healpy()
    lmax = 2 * nside
    ell, m = healpy.Alm.getlm(lmax)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(4,)))
    real, imag = rng.standard_normal((2, ell.size))
    alm = np.where(m == 0, real, (real + 1j * imag) / np.sqrt(2))
    alm *= np.sqrt(synchrotron_spectrum(ell))
    alm[ell == 0] = 0
    kelvin = 400 + healpy.alm2map(alm, nside, lmax=lmax)
    return _as_sources(kelvin, 130e6, index, "icrs", f"synthetic synchrotron model (seed {seed})")


def _read_pixels(path: Path) -> tuple[NDArray, str | None, dict[str, str]]:
    """A FITS map as RING pixels in K, the frame that it states, and its header."""
    healpy = _healpy()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values, cards = healpy.read_map(path, dtype=float, h=True)
    except Exception as error:
        raise InputError(f"healpy cannot read {path} as a HEALPix map: {error}") from None
    header = {key: str(value).strip() for key, value in cards}
    unit = (header.get("TUNIT1") or header.get("BUNIT", "")).lower()
    system = header.get("COORDSYS", "").upper()
    frame = "icrs" if system.startswith("EQ") else _FRAMES.get(system[:1] or "G")
    if unit not in _KELVIN or frame is None or "ORDERING" not in header:
        raise InputError(
            f"{path} has TUNIT1 '{unit}', COORDSYS '{system}' and ORDERING "
            f"'{header.get('ORDERING', '')}'. They must be K or mK; G, C or E; RING or NESTED."
        )
    if bad := int((healpy.mask_bad(values) | ~np.isfinite(values)).sum()):
        raise InputError(f"{path} has {bad} pixels without a value. Fill them first.")
    if frame == "icrs" and "1950" in header.get("EQUINOX", header.get("EPOCH", "")):
        frame = "fk4"
    return values * _KELVIN[unit], frame if system else None, header


def _number_in(header: dict[str, str], keyword: str) -> float | None:
    """The positive number that a keyword's value starts with, as in ``408 MHz``, if any."""
    found = re.match(r"\d+\.?\d*(e[+-]?\d+)?", header.get(keyword, ""), re.I)
    return float(found[0]) if found and float(found[0]) > 0 else None


def _require_frequency(path: Path, header: dict[str, str], frequency: float) -> None:
    """Refuse a map whose header gives another frequency, in whichever of Hz, MHz and GHz."""
    stated = _number_in(header, "FREQ")
    if stated and not np.isclose(stated * np.array([1, 1e6, 1e9]), frequency, rtol=0.01).any():
        raise InputError(
            f"{path} has FREQ = {header['FREQ']} in its header, and was given as a map at "
            f"{frequency / 1e6:g} MHz. Give the map's own frequency."
        )


def _beam_width(header: dict[str, str], frequency: float) -> float:
    """The FWHM in rad of a map's own beam, or 0 if it is unknown.

    BMAJ is in degrees, as AIPS has it, and BEAMSIZE in arcminutes, as LAMBDA has it. The only map
    of the whole sky at 408 MHz is Haslam's.
    """
    if degrees := _number_in(header, "BMAJ"):
        return float(np.radians(degrees))
    if arcminutes := _number_in(header, "BEAMSIZE"):
        return float(np.radians(arcminutes / 60))
    return _HASLAM_BEAM if np.isclose(frequency, HASLAM_FREQUENCY, rtol=1e-3) else 0.0


def map_reach(path: Path, frequency: float) -> float:
    """The longest baseline, in wavelengths, on which `read_map` gives the whole diffuse sky.

    A baseline u sees the multipoles near ℓ = 2π u, of which a Gaussian beam keeps exp(−ℓ² σ² / 2).
    """
    values, _, header = _read_pixels(path)
    _require_frequency(path, header, frequency)
    ell = 2.0 * _healpy().get_nside(values)
    if fwhm := _beam_width(header, frequency):
        sigma = fwhm / np.sqrt(8 * np.log(2))
        ell = min(ell, np.sqrt(-2 * np.log(_LEAST_KEPT)) / sigma)
    return float(ell / (2 * np.pi))


def haslam_map() -> Path:
    """The 408 MHz survey, destriped by Remazeilles et al. (2015). It is downloaded once.

    It keeps its sources, among them the brightest, which GLEAM lacks. TRIADSPEC_HASLAM_URL selects
    a mirror.
    """
    path = cache_directory() / HASLAM_URL.rpartition("/")[2]
    if not path.exists():
        _healpy()
        url = os.environ.get("TRIADSPEC_HASLAM_URL", HASLAM_URL)
        by_hand = f"save it as {path}, or give any copy's path and its frequency, 408, as the map"
        download("the Haslam map", url, path, accept=_read_pixels, by_hand=by_hand)
    return path


def _as_pixels(sources: Sources, frequency: float, frame: str, nside: int) -> NDArray:
    """A RING map in K."""
    healpy = _healpy()
    place = SkyCoord(sources.ra, sources.dec, unit="deg").transform_to(frame).spherical
    pixels, shares = healpy.get_interp_weights(nside, place.lon.deg, place.lat.deg, lonlat=True)
    jansky = shares * sources.flux_at(np.array([frequency]))
    per_kelvin = 1e3 * jansky_per_millikelvin(frequency) * healpy.nside2pixarea(nside)
    return np.bincount(pixels.ravel(), jansky.ravel(), 12 * nside**2) / per_kelvin


def _share_held(kelvin: NDArray, sources: NDArray) -> tuple[float, float]:
    """How much of one map's sources another holds, and the FWHM in rad through which it does.

    It is a least-squares fit on fine scales, in which the bright Galaxy has little weight.
    """
    healpy = _healpy()
    nside = min(healpy.get_nside(kelvin), _SEARCH_NSIDE)
    lmax = 2 * nside
    coarse = healpy.gauss_beam(_FINE, lmax)
    alms = [healpy.map2alm(each, lmax=lmax, iter=1) for each in (kelvin, sources)]
    # The weight must vary too slowly to change the shape of a source.
    level = np.abs(healpy.alm2map(healpy.almxfl(alms[0], coarse**9), nside))
    weight = 1 / np.maximum(level, max(np.median(level), 1e-9 * level.max(), 1e-30))
    fine = [weight * healpy.alm2map(healpy.almxfl(alm, 1 - coarse), nside) for alm in alms]
    own, theirs, both = healpy.alm2cl([healpy.map2alm(each, lmax=lmax, iter=0) for each in fine])
    modes = (2 * np.arange(lmax + 1) + 1) / np.maximum(own, 1e-6 * own.max() + 1e-300)
    beams = np.array([healpy.gauss_beam(fwhm, lmax) for fwhm in _BEAMS])
    found = beams @ (modes * both)
    norm = beams**2 @ (modes * theirs) + 1e-300
    shares = np.clip(found / norm, 0, _MOST_HELD)
    best = np.argmax(2 * shares * found - shares**2 * norm)
    return float(shares[best]), float(_BEAMS[best])


def read_map(
    path: Path,
    frequency: float,
    index: float,
    nside: int,
    without: Sources | None = None,
    centre: float = 150e6,
) -> Sources:
    """A FITS map in K and either ordering, resampled to ``nside`` through its harmonics.

    As much of the sources ``without`` as the map proves to hold is taken out of it. The map's own
    beam is divided out, as far as `map_reach`. The CMB has its true temperature at ``centre``,
    in Hz, and does not grow towards it with the rest.
    """
    healpy, (values, stated, header) = _healpy(), _read_pixels(path)
    _require_frequency(path, header, frequency)
    frame = stated or "galactic"
    # An antenna's aperture spreads each baseline over multipoles beyond the 2 nside of its length.
    lmax = min(2 * healpy.get_nside(values), 3 * nside - 1)
    alm = healpy.map2alm(values, lmax=lmax)
    if without is not None:
        own = healpy.get_nside(values)
        ordinary = without[without.flux < _TOO_BRIGHT]
        share, fwhm = _share_held(values, _as_pixels(ordinary, frequency, frame, own))
        sources = _as_pixels(without, frequency, frame, own)
        held = share * healpy.gauss_beam(fwhm, lmax)
        alm -= healpy.almxfl(healpy.map2alm(sources, lmax=lmax), held)
    kept = healpy.gauss_beam(_beam_width(header, frequency), lmax)
    alm = healpy.almxfl(alm, 1 / np.maximum(kept, _LEAST_KEPT))
    kelvin = healpy.alm2map(alm, nside, lmax=lmax)
    # A map that is colder than the CMB somewhere has had it removed.
    if values.min() >= CMB_K:
        kelvin += CMB_K * ((frequency / centre) ** index - 1)
    origin = f"map {path.name}"
    if stated is None:
        origin += ", taken to be in Galactic coordinates"
    return _as_sources(kelvin, frequency, index, frame, origin)
