"""Opening what a user gives: the data, a second half, a model and a beam."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy import units

from triadspec.errors import InputError
from triadspec.estimate.select.triads import require_same_array, require_three_antennas
from triadspec.instrument.band import Band
from triadspec.instrument.beam import Beam
from triadspec.instrument.beam_models import load_beam
from triadspec.quantities import Interval, Number, in_units, positive
from triadspec.visibilities import halves, screening
from triadspec.visibilities.arrays import Source, Visibilities
from triadspec.visibilities.averaged import Inflated, looks_compressed
from triadspec.visibilities.health import spread
from triadspec.visibilities.observation import Files, Observation
from triadspec.visibilities.reading import Reading, Role

__all__ = ["Inputs", "Reading", "default_beam_note", "open_inputs", "recognise_averages"]

Opened = Observation | Visibilities

# The Julian date in October 2018 by which HERA had ended its seasons with the Phase I dipoles.
_END_OF_PHASE_ONE = 2458400
# The settings that arrays cannot follow: any that bear on values, and the data's selections.
_FOR_VALUES = ("units", "pol_convention", "column", "flags")
_FOR_DATA = ("lst_range", "nights", "exclude_antennas", "redundantly_averaged", "pointing")


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Sources of one polarisation and band. ``omega_pp`` is in sr; ``notes`` lists assumptions.

    ``cross`` is also set where the halves are formed from sums and differences.
    """

    data: Source
    cross: Source | None
    model: Source | None
    pol: str
    beam: Beam | None
    omega_pp: float
    notes: list[str]


def open_inputs(
    data: Files | Visibilities,
    *,
    model: Files | Visibilities | None,
    cross: Files | Visibilities | None,
    band: Interval | None,
    pol: str | None,
    beam: str | Path | Beam | None,
    omega_pp: Number | None,
    reading: Reading,
) -> Inputs:
    """Open the arguments of `estimate_power` that have these names."""
    data, cross, differences = _sort_halves(data, cross, reading)
    first = _open_data(data, band, pol, reading)
    require_three_antennas(first)
    pol = first.pol if isinstance(first, Observation) else pol or "ee"
    second = _open_companion(cross, first, pol, reading, "second half")
    foregrounds = _open_companion(model, first, pol, reading, "model")
    difference = None
    if differences:
        # The sums carry the external flags into both halves.
        unflagged = reading.model_copy(update={"flags": ()})
        difference = Observation(differences, band=first.band, pol=pol, reading=unflagged)
        require_same_array(first, difference, "differences")

    notes: list[str] = []
    chosen = None
    if omega_pp is None:
        chosen = _choose_beam(beam, first, pol, reading, notes)
        omega_pp = float(chosen.omega_pp())
    omega_pp = positive(omega_pp, units.sr, "omega_pp")

    averaged = recognise_averages(first)
    if isinstance(first, Observation):
        notes += screening.exclude_antennas(first, reading.exclude_antennas)
    for half in (first, second):
        if isinstance(half, Observation):
            screening.leave_out_smeared(half, omega_pp)
            _read_a_little(half)
    if not averaged:
        first, second = _check_health(first, second, difference, reading, notes)
    opened = [source for source in (first, second, foregrounds) if isinstance(source, Observation)]
    notes = [note for source in opened for note in source.notes] + notes

    if difference is not None:
        assert isinstance(first, Observation)
        notes.append(f"The halves are the sums plus and minus the differences, {difference.name}.")
        first, second = first.half(difference, 1), first.half(difference, -1)
    # A model may hold one baseline of each redundant group, whatever the data hold.
    sparse_model = foregrounds is not None and (averaged or looks_compressed(foregrounds))
    return Inputs(
        data=first,
        cross=Inflated(second, first) if second is not None and averaged else second,
        model=Inflated(foregrounds, first) if foregrounds and sparse_model else foregrounds,
        pol=pol,
        beam=chosen,
        omega_pp=omega_pp,
        notes=notes,
    )


def _sort_halves(
    data: Files | Visibilities, cross: Files | Visibilities | None, reading: Reading
) -> tuple[Files | Visibilities, Files | Visibilities | None, halves.FileList]:
    """The data, the second half and the differences, wherever among them those were given."""
    differences = list(reading.diff)
    if not isinstance(data, Visibilities):
        data, named = halves.separate_differences(data)
        differences += named
        if named and not data:
            raise InputError(
                f"{named[0]} is a difference of two halves, and holds no sky. Give its sum file "
                "as the data, and this one as --diff."
            )
    if cross is not None and not isinstance(cross, Visibilities):
        others, named = halves.separate_differences(cross)
        differences += named
        cross = others if others or not named else None
    if differences and cross is not None:
        raise InputError("Give a second half or differences, not both.")
    if differences and isinstance(data, Visibilities):
        raise InputError("Differences go only with files or a UVData. Form the arrays' halves.")
    return data, cross, differences


def _require_no_file_settings(reading: Reading, role: Role) -> None:
    ours, usual = dict(reading.for_role(role)), dict(Reading())
    names = _FOR_VALUES + _FOR_DATA if role == "data" else _FOR_VALUES
    given = [name for name in names if ours[name] != usual[name]]
    if given:
        name = ("model_" if role == "model" else "") + given[0]
        raise InputError(
            f"The setting {name} holds only for files or a UVData, and the {role} came as arrays. "
            "Prepare the arrays instead."
        )


def _open_data(
    data: Files | Visibilities, band: Interval | None, pol: str | None, reading: Reading
) -> Opened:
    if isinstance(data, Visibilities):
        if band is not None:
            raise InputError(
                "A band can be selected only from files or a UVData. Slice the arrays."
            )
        _require_no_file_settings(reading, "data")
        return data
    if band is None:
        return Observation(data, pol=pol, reading=reading)
    limits = in_units(band, units.MHz, "The band")
    if limits.shape != (2,):
        raise InputError(f"The band is two limits in MHz, not {band!r}.")
    return Observation(data, band=(float(limits[0]), float(limits[1])), pol=pol, reading=reading)


def _open_companion(
    given: Files | Visibilities | None, data: Source, pol: str, reading: Reading, role: Role
) -> Opened | None:
    if given is None:
        if role == "model" and reading.for_role(role) != Reading():
            raise InputError("A model's unit, convention or column needs a model. Give --model.")
        return None
    source: Opened
    if isinstance(given, Visibilities):
        source = given
        _require_same_band(given.band, data.band, role)
        _require_no_file_settings(reading, role)
    else:
        source = Observation(given, band=data.band, pol=pol, reading=reading, role=role)
    require_same_array(data, source, role)
    return source


def _require_same_band(band: Band, wanted: Band, label: str) -> None:
    offset = max(abs(band.start - wanted.start), abs(band.stop - wanted.stop))
    if band.n_channels != wanted.n_channels or offset > 1e-3 * wanted.channel_width:
        raise InputError(
            f"The {label} has {band.n_channels} channels over {band}, and the data "
            f"{wanted.n_channels} over {wanted}. Give the same channels."
        )


def recognise_averages(data: Opened) -> bool:
    """Whether one baseline stands for each redundant group, as declared or as the pairs show."""
    declared = data.redundantly_averaged if isinstance(data, Observation) else None
    averaged = data.calibrated and looks_compressed(data) if declared is None else declared
    if averaged and isinstance(data, Observation):
        data.take_as_averaged()
    return averaged


def _read_a_little(data: Observation) -> None:
    """Bring to light, before the notes are gathered, what only the values show."""
    pairs = [data.pairs[index] for index in spread(np.arange(len(data.pairs)), 100)]
    data.read(spread(np.arange(data.jd.size), 3), pairs)


def _check_health(
    first: Opened,
    second: Opened | None,
    difference: Observation | None,
    reading: Reading,
    notes: list[str],
) -> tuple[Opened, Opened | None]:
    """Refuse halves that are none, and return them without their dead antennas."""
    if difference is not None:
        halves.require_no_sky(difference.name, screening.health_of(difference))
    examined = [(half, screening.health_of(half)) for half in (first, second) if half is not None]
    if second is not None:
        halves.require_two_skies([(half.name, nights) for half, nights in examined])
    if reading.keep_dead_antennas:
        return first, second
    screened = [screening.without_dead_antennas(half, nights) for half, nights in examined]
    notes += [note for _, said in screened for note in said]
    return screened[0][0], None if second is None else screened[1][0]


def default_beam_note(data: Source) -> str | None:
    """What is assumed when no beam is given, or None if there is no beam to assume."""
    if not isinstance(data, Observation):
        return None
    return assumed_beam_note(data.telescope, float(data.jd.max()))


def assumed_beam_note(telescope: str, last_jd: float) -> str | None:
    """`default_beam_note` for a telescope's name, and the date of its last integration."""
    if telescope.upper() != "HERA":
        return None
    if last_jd < _END_OF_PHASE_ONE:
        return "No beam was given: using the HERA dipole's, of Fagnoni et al. (2021)."
    return (
        "Warning: these data date from HERA's Phase II, with Vivaldi feeds, but no beam was "
        "given, so the Phase I dipole's is used. The power is wrong by the ratio of their Ω_pp: "
        "give the Vivaldi beam's file with --beam."
    )


def _choose_beam(
    given: str | Path | Beam | None, data: Source, pol: str, reading: Reading, notes: list[str]
) -> Beam:
    if given is None:
        assumed = default_beam_note(data)
        if assumed is None:
            raise InputError(
                "The power's scale needs the primary beam. Give --beam (a file, hera, airy:D or "
                "gaussian:D) or --omega-pp."
            )
        notes.append(assumed)
    if isinstance(given, Beam):
        beam = given
        _require_same_band(beam.band, data.band, "beam")
    else:
        beam = load_beam(given or "hera", data.band, pol=pol, normalisation=reading.beam_norm)
    if beam.normalisation_note:
        notes.append(beam.normalisation_note)
    return beam
