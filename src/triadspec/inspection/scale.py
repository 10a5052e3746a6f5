"""The flux scale that `triadspec inspect` suggests."""

from dataclasses import dataclass, field

import numpy as np
from astropy.coordinates import SkyCoord
from scipy import sparse

from triadspec.cosmology import jansky_per_millikelvin
from triadspec.estimate.core.delay import Taper
from triadspec.estimate.core.response import ChannelResponse
from triadspec.estimate.measure.amplitudes import amplitude_rows
from triadspec.estimate.measure.foregrounds import relative_noise
from triadspec.estimate.measure.group import LOST_IN_NOISE
from triadspec.estimate.options import Method
from triadspec.inputs.sefd import InJansky, Sefd, antennas_with_autocorrelations, beam_centre
from triadspec.inspection.survey import Survey, suggested_triads
from triadspec.instrument.beam_models import load_beam
from triadspec.visibilities.channels import channels_in_band
from triadspec.visibilities.health import spread

# The usual figures for planning: a cold sky of 180 K at 180 MHz, and a receiver of 100 K.
_SKY_K, _SKY_HZ, _SKY_INDEX, _RECEIVER_K = 180.0, 180e6, -2.5, 100.0
# Within so many degrees of the Galactic centre, the sky is too hot for them.
_INNER_GALAXY = 60.0
_IN_JANSKY = "If they are in Jy, give --units Jy."


@dataclass(frozen=True)
class Suggestion:
    """``words`` for the command and ``lines`` that explain them, or what is ``missing``."""

    words: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)


def suggest_flux_scale(found: Survey, method: Method) -> Suggestion:
    """For a survey that lacks nothing else. ``method`` has the user's own choices."""
    assert found.data is not None
    if method.sefd is not None and not antennas_with_autocorrelations(found.data):
        return Suggestion(missing=["Autocorrelations, without which --sefd gives no flux scale."])
    if method.sefd is not None:
        return _allowing_for_noise(found, Suggestion())
    if method.catalogue is None and found.data.calibrated:
        # Three legs of equal amplitude have an effective visibility of 1 / √3 of it.
        if found.amplitude < np.sqrt(3) * found.options.min_veff:
            lack = (
                f"Foregrounds. The visibilities are about {found.amplitude:.2g} Jy, so V_eff would "
                "fall below its cut. Check the unit, which --units can state."
            )
            return Suggestion(missing=[lack])
        return Suggestion()
    if method.catalogue is None and antennas_with_autocorrelations(found.data):
        return _from_autocorrelations(found, method)
    if method.omega_pp is not None:
        return Suggestion(missing=["A --beam in place of --omega-pp, to simulate the flux scale."])
    if method.catalogue is None:
        line = (
            "The data are uncalibrated and have no autocorrelations, so the flux scale comes from "
            "GLEAM and the Haslam map, which are downloaded on first use. A --model can replace "
            f"them. {_IN_JANSKY}"
        )
        return Suggestion(["--catalogue", "gleam", "--diffuse", "haslam"], [line])
    if method.diffuse is None:
        line = "On short baselines a catalogue alone gives no limit. Add --diffuse haslam."
        return Suggestion(lines=[line])
    return Suggestion()


def _from_autocorrelations(found: Survey, method: Method) -> Suggestion:
    data, centre = found.data, SkyCoord(0, 0, unit="deg", frame="galactic")
    assert data is not None and found.band is not None
    times = spread(np.arange(data.jd.size), 24)
    nearest = min(beam_centre(data, time).separation(centre.icrs).deg for time in times)
    if method.omega_pp is not None or nearest < _INNER_GALAXY:
        lack = (
            "The flux scale. The data are uncalibrated, and have autocorrelations: give --sefd "
            f"with their system-equivalent flux density in Jy, or a calibrated file. {_IN_JANSKY}"
        )
        return Suggestion(missing=[lack])
    band = found.band.band
    beam = load_beam(method.beam or "hera", band, pol=data.pol)
    kelvin = _SKY_K * (band.centre / _SKY_HZ) ** _SKY_INDEX + _RECEIVER_K
    area = beam.omega_p(np.array([band.centre]))[0]
    jansky = float(f"{1e3 * kelvin * jansky_per_millikelvin(band.centre) * area:.2g}")
    line = (
        "The data are uncalibrated, so the flux scale comes from their autocorrelations. The SEFD "
        f"below is a guess, from the beam and a system temperature of {kelvin:.0f} K, and the "
        f"power goes as its square: give --sefd your own, or a calibrated file. {_IN_JANSKY}"
    )
    return _allowing_for_noise(found, Suggestion(["--sefd", f"{jansky:.0f}"], [line]))


def _allowing_for_noise(found: Survey, suggestion: Suggestion) -> Suggestion:
    """Turn off the cut on V_eff, if noise hides the amplitudes of single integrations."""
    assert found.data is not None and found.band is not None and found.shapes is not None
    triad, taper = suggested_triads(found.shapes)[0], Taper(found.band.band)
    source = InJansky(found.data, Sefd(usual=1, log_error=0, notes=[]))
    sample = source.read(spread(np.arange(source.jd.size), 12), triad.legs).data
    legs = sample[..., channels_in_band(source.band.frequencies, taper.band)[0]]
    rows = amplitude_rows(legs, triad, taper, found.options.max_gap, ChannelResponse())
    each = sparse.csr_array(np.eye(len(legs))[rows.usable])
    if rows.usable.any():
        clean, variance = rows.power(each, np.ones(1), taper)
        if np.median(relative_noise(clean, variance, triad, taper)[0]) > LOST_IN_NOISE:
            line = (
                "Noise hides V_eff in one integration, so its cut is turned off, and the power "
                "errs on the high side. With more data, give --lst-bin instead."
            )
            return Suggestion([*suggestion.words, "--min-veff", "0"], [*suggestion.lines, line])
    return suggestion
