"""Keep astropy and pyuvdata off the network."""

from collections.abc import Iterator
from contextlib import contextmanager

from astropy.utils import data, iers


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
    ):
        yield
