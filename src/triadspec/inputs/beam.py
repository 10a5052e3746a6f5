"""The beam of an estimate: the one that is given, or the one that the telescope implies."""

from triadspec.errors import InputError
from triadspec.estimate.options import Method
from triadspec.instrument.beam import Beam
from triadspec.instrument.beam_models import load_beam
from triadspec.visibilities.channels import require_same_band
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.recording import Recording

# The Julian date in October 2018 by which HERA had ended its seasons with the Phase I dipoles.
_END_OF_PHASE_ONE = 2458400


def default_beam_note(data: Recording) -> str | None:
    """What is assumed when no beam is given, or None if there is no beam to assume."""
    if data.telescope.upper() == "HERA" and data.jd.max() < _END_OF_PHASE_ONE:
        return "No beam was given: using the HERA dipole's, of Fagnoni et al. (2021)."
    return None


def choose_beam(data: Recording, method: Method, reading: Reading, notes: list[str]) -> Beam | None:
    """None if only Ω_pp is given. What is assumed is added to ``notes``."""
    if method.omega_pp is not None:
        return None
    if method.beam is None:
        assumed = default_beam_note(data)
        if assumed is None and data.telescope.upper() == "HERA":
            raise InputError(
                "These data date from HERA's Phase II, whose Vivaldi feeds have another beam than "
                "the Phase I dipole that triadspec carries. Give the Vivaldi beam's file with "
                "[[beam]], or its [[omega_pp]]."
            )
        if assumed is None:
            raise InputError(
                "The power's scale needs the primary beam. Give [[beam]] (a file, hera, mwa, "
                "ska_low, airy:D, gaussian:D or station:D) or [[omega_pp]]."
            )
        notes.append(assumed)
    if isinstance(method.beam, Beam):
        beam = method.beam
        require_same_band(beam.band, data.band, "beam")
    else:
        name = str(method.beam or "hera")
        beam = load_beam(name, data.band, pol=data.pol, normalisation=reading.beam_norm)
    if beam.normalisation_note:
        notes.append(beam.normalisation_note)
    return beam
