"""Choosing a polarisation, and putting it on one flux scale."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from triadspec.cosmology import jansky_per_millikelvin
from triadspec.errors import InputError

_STOKES_I = 1
# pyuvdata's numbers of the products that see an unpolarised sky, in order of preference.
_TOTAL_INTENSITY = {_STOKES_I: "pi", -5: "xx", -6: "yy", -1: "rr", -2: "ll"}
_COMPASS = {"east": {-5: "ee", -6: "nn"}, "north": {-5: "nn", -6: "ee"}}


def choose_polarisation(
    header: Any, wanted: str | None, name: str, *, accept_stokes_i: bool = False
) -> tuple[int, str]:
    """The pyuvdata number and the name of the polarisation to read from a UVData.

    A file that gives no feed orientation is taken to have x pointing east.
    """
    compass = _COMPASS[header.telescope.get_x_orientation_from_feeds() or "east"]
    present = [number for number in _TOTAL_INTENSITY if number in header.polarization_array]
    asked = wanted and wanted.strip().lower()
    asked = "pi" if asked == "i" else asked
    fits = [n for n in present if asked in (None, _TOTAL_INTENSITY[n], compass.get(n))]
    if not fits and accept_stokes_i and _STOKES_I in present:
        fits = [_STOKES_I]
    if not fits:
        raise InputError(
            f"{name} has no usable polarisation{f' {wanted!r}' if wanted else ''}. It holds "
            f"{', '.join(header.get_pols())}; choose pI or a parallel-hand product among them."
        )
    return fits[0], compass.get(fits[0], _TOTAL_INTENSITY[fits[0]].replace("pi", "pI"))


def flux_scale(header: Any, number: int, frequencies: NDArray) -> NDArray:
    """The factor, per channel, that takes a UVData's values to Jy in the ``avg`` convention."""
    scale = np.ones(len(frequencies))
    if header.vis_units.lower() == "k str":
        scale *= 1e3 * jansky_per_millikelvin(frequencies)
    # With I = XX + YY, one product holds half of the flux. Stokes I is the same either way.
    return scale * (2 if header.pol_convention == "sum" and number != _STOKES_I else 1)


def convention_is_assumed(header: Any, number: int) -> bool:
    """Whether the flux scale rests on taking an unset ``pol_convention`` to be ``avg``."""
    return is_calibrated(header) and header.pol_convention is None and number != _STOKES_I


def is_calibrated(header: Any) -> bool:
    """Whether a UVData has a flux scale."""
    return header.vis_units.lower() != "uncalib"
