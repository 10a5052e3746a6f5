"""Where and when the sky is observed."""

import warnings

import erfa
import numpy as np
from astropy import units
from astropy.coordinates import EarthLocation
from astropy.time import Time
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.instrument.offline import MWA_SITE, offline

# For data that do not say where they were taken. HERA, the MWA and SKA-Low lie within 4° of it.
DEFAULT_LATITUDE = -30.0
SIDEREAL_DAY = 86164.0905
# A past date, so that the Earth-orientation tables shipped with astropy cover it.
FIRST_JD = 2458116.0
# Latitude and longitude in degrees, and height in m. SKA-Low's is the array's centre in the SKA's
# own simulator, RASCIL.
SITES = {
    "hera": (-30.72152612, 21.42830383, 1051.69),
    "mwa": MWA_SITE,
    "ska_low": (-26.82472208, 116.76444824, 300.0),
}


def earth_location(latitude: float, longitude: float, height: float) -> EarthLocation:
    """A site from degrees, degrees and metres."""
    return EarthLocation.from_geodetic(
        longitude * units.deg, latitude * units.deg, height * units.m
    )


def plain_name(name: str) -> str:
    """A telescope's name as the tables here spell it, such as ska_low for SKA-Low."""
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def site_named(name: str) -> tuple[float, float, float]:
    """The arguments of `earth_location` for one of `SITES`, or a telescope that pyuvdata knows."""
    if plain_name(name) in SITES:
        return SITES[plain_name(name)]
    from pyuvdata.telescopes import KNOWN_TELESCOPES

    known = {plain_name(key): entry.get("location") for key, entry in KNOWN_TELESCOPES.items()}
    known = {key: location for key, location in known.items() if location is not None}
    if plain_name(name) not in known:
        raise InputError(
            f"There is no site '{name}'. Choose from {', '.join(sorted({*SITES, *known}))}, or "
            "give the latitude, longitude and height."
        )
    return coordinates_of(known[plain_name(name)])


def coordinates_of(location: EarthLocation) -> tuple[float, float, float]:
    """The inverse of `earth_location`."""
    return float(location.lat.deg), float(location.lon.deg), float(location.height.to_value("m"))


def geocentric_metres(location: EarthLocation) -> NDArray:
    """A site's x, y and z."""
    return np.array(location.value.tolist()) * location.unit.to("m")


def local_directions(hour_angle: NDArray, declination: NDArray, latitude: float) -> NDArray:
    """East, north and up cosines (3, ...), from angles in rad."""
    meridian = np.cos(declination) * np.cos(hour_angle)
    east = -np.cos(declination) * np.sin(hour_angle)
    north = np.sin(declination) * np.cos(latitude) - meridian * np.sin(latitude)
    up = np.sin(declination) * np.sin(latitude) + meridian * np.cos(latitude)
    return np.array([east, north, up])


def beam_axes(pointing: NDArray, latitude: float) -> NDArray:
    """The east, north and up axes (..., 3, 3) of a beam that is turned to ``pointing`` (..., 3).

    Each row is an axis in local east, north and up. The beam keeps its north towards the celestial
    pole, as on an equatorial mount, so at the zenith its axes are the local ones. ``latitude`` is
    in rad.
    """
    pole = np.array([0.0, np.cos(latitude), np.sin(latitude)])
    east = np.cross(pole, pointing)
    length = np.linalg.norm(east, axis=-1, keepdims=True)
    east = np.where(length > 1e-12, east / np.maximum(length, 1e-12), [1.0, 0.0, 0.0])
    return np.stack([east, np.cross(pointing, east), pointing], axis=-2)


def sidereal_hours(jd: NDArray, location: EarthLocation) -> NDArray:
    """The local apparent sidereal time of UTC Julian dates, in hours."""
    with offline():
        return Time(jd, format="jd", location=location).sidereal_time("apparent").hour


def drift_scan_dates(start: float, stop: float, count: int, location: EarthLocation) -> NDArray:
    """Julian dates of ``count`` evenly spaced LSTs, from ``start`` forwards to ``stop`` hours.

    The scan passes through 0 h if it must. Equal ends mean one whole turn of the sky.
    """
    span = (stop - start) % 24
    offsets = np.linspace(0, span, count) if span > 0 else np.linspace(0, 24, count, endpoint=False)
    wait = (start - sidereal_hours(np.array([FIRST_JD]), location)[0]) % 24
    return FIRST_JD + (wait + offsets) / 24 * SIDEREAL_DAY / 86400


def sun_altitude(jd: NDArray, lst: NDArray, location: EarthLocation) -> NDArray:
    """The Sun's altitude in rad, to about half a degree, at Julian dates with LSTs in hours."""
    # It moves by a degree a day, so one place serves for some hours.
    days, which = np.unique(np.round(4 * jd) / 4, return_inverse=True)
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        earth = erfa.epv00(days, 0)[0]["p"]
        ra, dec = erfa.c2s(-erfa.rxp(erfa.pmat06(days, 0), earth))
    return np.arcsin(
        local_directions(lst * np.pi / 12 - ra[which], dec[which], location.lat.rad)[2]
    )
