"""The flux scale that `triadspec inspect` suggests."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from triadspec.estimate.core.delay import Taper
from triadspec.estimate.core.response import ChannelResponse
from triadspec.estimate.measure.foregrounds import LOST_IN_NOISE, relative_noise
from triadspec.estimate.measure.raw_foregrounds import amplitude_rows
from triadspec.estimate.options import Method
from triadspec.inputs.sefd.autocorrelations import has_autocorrelations
from triadspec.inputs.sefd.curve import RECEIVER_K, sky_at, sky_kelvin
from triadspec.inputs.sefd.jansky import InJansky, Sefd
from triadspec.inspection.survey import Survey, suggested_triads
from triadspec.instrument.beam_models import load_beam
from triadspec.visibilities.channels import channels_in_band
from triadspec.visibilities.flux_scale import without_convention
from triadspec.visibilities.health import spread

# With more than this, averages lift the amplitudes above the noise, and the cut does no harm.
_FEW_INTEGRATIONS = 12
_IN_JANSKY = "If they are in Jy, give --units Jy."


@dataclass(frozen=True)
class Suggestion:
    """``options`` for the command and ``lines`` that explain them, or what is ``missing``."""

    options: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)


def suggest_flux_scale(found: Survey, method: Method) -> Suggestion:
    """For a survey that lacks nothing else. ``method`` has the user's own choices."""
    assert found.data is not None
    if method.sefd is not None and not has_autocorrelations(found.data):
        return Suggestion(missing=["Autocorrelations, without which --sefd gives no flux scale."])
    if method.sefd is not None:
        return _allowing_for_noise(found, Suggestion())
    if method.catalogue is None and found.data.calibrated:
        if without_convention(found.data):
            lack = "The pol_convention, which is not set: give --pol-convention avg or sum."
            return Suggestion(missing=[lack])
        # Three legs of equal amplitude have an effective visibility of 1 / √3 of it.
        if found.amplitude < np.sqrt(3) * found.options.min_veff:
            lack = (
                f"Foregrounds. The visibilities are about {found.amplitude:.2g} Jy, so V_eff would "
                "fall below its cut. Check the unit, which --units can state."
            )
            return Suggestion(missing=[lack])
        return Suggestion()
    if method.catalogue is None and has_autocorrelations(found.data):
        return _from_autocorrelations(found, method)
    if method.omega_pp is not None:
        return Suggestion(missing=["A --beam in place of --omega-pp, to simulate the flux scale."])
    if method.catalogue is None:
        line = (
            "The data are uncalibrated and have no autocorrelations, so the flux scale comes from "
            "GLEAM and the Haslam map, which are downloaded on first use. A --model can replace "
            f"them. {_IN_JANSKY}"
        )
        return Suggestion({"catalogue": "gleam", "diffuse": "haslam"}, [line])
    if method.diffuse is None:
        line = "On short baselines a catalogue alone gives no limit. Add --diffuse haslam."
        return Suggestion(lines=[line])
    return Suggestion()


def _from_autocorrelations(found: Survey, method: Method) -> Suggestion:
    data = found.data
    assert data is not None and found.band is not None
    if method.omega_pp is not None:
        lack = (
            "The flux scale. The data are uncalibrated, and have autocorrelations: give --sefd "
            f"with their system-equivalent flux density in Jy, or a calibrated file. {_IN_JANSKY}"
        )
        return Suggestion(missing=[lack])
    beam = load_beam(method.beam or "hera", found.band.band, pol=data.pol)
    sky = sky_at(data.location, beam.band.centre, float(beam.omega_pp()), beam)
    times = spread(np.arange(data.jd.size), 24)
    kelvin = np.mean([sky_kelvin(sky, data, time) for time in times]) + RECEIVER_K
    jansky = float(f"{kelvin * sky.jansky_per_kelvin:.2g}")
    line = (
        "The data are uncalibrated, so the flux scale comes from their autocorrelations. The SEFD "
        f"below is a guess, from the beam and a system temperature of {kelvin:.0f} K, and the "
        f"power goes as its square: give --sefd your own, or a calibrated file. {_IN_JANSKY}"
    )
    return _allowing_for_noise(found, Suggestion({"sefd": f"{jansky:.0f}"}, [line]))


def _allowing_for_noise(found: Survey, suggestion: Suggestion) -> Suggestion:
    """Turn off the cut on V_eff, if noise hides the amplitudes and there is nothing to average."""
    assert found.data is not None and found.band is not None and found.shapes is not None
    if found.data.jd.size > _FEW_INTEGRATIONS:
        return suggestion
    triad, taper = suggested_triads(found.shapes)[0], Taper(found.band.band)
    source = InJansky(found.data, Sefd(usual=1))
    sample = source.read(np.arange(source.jd.size), triad.legs).data
    legs = sample[..., channels_in_band(source.band.frequencies, taper.band)[0]]
    rows = amplitude_rows(legs, triad, taper, found.options.max_gap, ChannelResponse())
    each = sparse.csr_array(np.eye(len(legs))[rows.usable])
    if rows.usable.any():
        clean, variance = rows.power(each, np.ones(1), taper)
        lost = relative_noise(clean, variance, triad, taper)[0] > LOST_IN_NOISE
        if np.mean(lost | rows.hidden(each, np.ones(1), taper)) > 0.5:
            line = (
                "Noise hides V_eff in so few integrations. Without its cut the limits hold, but "
                "the power is itself only an upper limit."
            )
            return Suggestion(suggestion.options | {"min_veff": "0"}, [*suggestion.lines, line])
    return suggestion
