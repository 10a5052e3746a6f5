"""Keep astropy and pyuvdata off the network."""

from collections.abc import Iterator
from contextlib import contextmanager

from astropy.coordinates import EarthLocation
from astropy.coordinates.sites import SiteRegistry
from astropy.utils import data, iers

# The array's centre: latitude and longitude in degrees, and height in m.
MWA_SITE = (-26.70331941, 116.67081524, 377.827)


@contextmanager
def _local_sites() -> Iterator[None]:
    """Stand in for astropy's list of observatories, which it can only download.

    pyuvdata consults that list before its own, and relies on it for the MWA alone. astropy has
    no public way to replace it.
    """
    sites = SiteRegistry()
    latitude, longitude, height = MWA_SITE
    sites.add_site(["mwa", "MWA"], EarthLocation.from_geodetic(longitude, latitude, height))
    earlier = vars(EarthLocation).get("_site_registry")
    EarthLocation._site_registry = sites
    try:
        yield
    finally:
        EarthLocation._site_registry = earlier


@contextmanager
def offline() -> Iterator[None]:
    """Use the Earth-orientation tables that astropy ships, and download nothing.

    Dates beyond those tables get a sidereal time that is wrong by under a second, which no
    result here depends on.
    """
    with (
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        _local_sites(),
    ):
        yield
