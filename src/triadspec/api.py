"""`estimate_power`: the estimator on a user's visibilities, wherever they come from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from astropy import units
from astropy.cosmology import FLRW, Planck18

from triadspec.errors import InputError
from triadspec.estimate.analysis import analyse
from triadspec.estimate.core.delay import Taper, using_taper
from triadspec.estimate.uncertainty.flux_scale import Origin
from triadspec.estimate.select.matching import make_schedule
from triadspec.estimate.core.motion import SkyMotion
from triadspec.estimate.options import Options
from triadspec.estimate.results.estimate import Estimate
from triadspec.estimate.select.triads import select_groups
from triadspec.estimate.core.setup import Setup
from triadspec.inputs import Inputs, Reading, open_inputs
from triadspec.instrument.beam import Beam
from triadspec.quantities import Interval, Number, in_units, positive
from triadspec.visibilities.arrays import Source, Visibilities


class UVDataLike(Protocol):
    """pyuvdata's UVData, as a type checker can know it, since pyuvdata ships no types."""

    def get_antpairs(self) -> Any: ...


Data: TypeAlias = str | Path | UVDataLike | Sequence[str | Path | UVDataLike] | Visibilities


def estimate_power(
    data: Data,
    *,
    model: Data | None = None,
    catalogue: str | Path | None = None,
    cross: Data | None = None,
    alternate: bool = False,
    band: Interval | None = None,
    pol: str | None = None,
    triads: Sequence[str | Sequence[int]] | None = None,
    shapes: Sequence[str] | None = None,
    redundant: bool = False,
    lst_bin: Number | None = None,
    lst_tolerance: Number = 60.0,
    beam: str | Path | Beam | None = None,
    omega_pp: Number | None = None,
    min_flux: Number = 0.05,
    diffuse: tuple[str | Path, Number] | None = None,
    flux_error: Number | None = None,
    taper: Taper = "paper",
    options: Options | None = None,
    reading: Reading | None = None,
    cosmology: FLRW = Planck18,
    progress: bool = False,
) -> Estimate:
    """Estimate the 21 cm power spectrum from closure phases, and from visibilities beside it.

    Numbers may be astropy quantities; plain ones have the units given below.

    Parameters
    ----------
    data
        The visibilities: a path, a UVData, a list of either, or `Visibilities`.
    model
        A foreground model or calibrated data, for V_eff and the window flags.
    catalogue
        Instead of ``model``: ``gleam`` or a catalogue file, which is simulated through ``beam``.
        With neither, V_eff comes from the data, which must then be calibrated.
    min_flux
        The faintest source of the ``catalogue`` to simulate, in Jy at 200 MHz.
    diffuse
        A HEALPix map in K and its frequency in MHz, to add to the ``catalogue``. Without one the
        model is too faint on short baselines, and the power comes out too low.
    flux_error
        The fractional 1σ error of the amplitudes that give V_eff, which enters the limits. By
        default it is 0.08 for a model or calibrated data, 0.2 for a catalogue with ``diffuse``
        and 0.3 without, or more if the data show the model to be worse.
    cross, alternate
        An independent second half, or each integration's successor, for cross-power. With
        neither, the integrations of each ``lst_bin`` are dealt into two halves.
    band
        The lowest and highest frequency to use, in MHz. By default all channels are used.
    pol
        The polarisation, such as ``ee``, ``xx`` or ``pI``. By default it is pI if
        that is present, and otherwise the first feed.
    triads, shapes
        Triads by antenna numbers, or by shape, as ``equilateral`` or ``equilateral:14.6``. By
        default, the independent set through the lowest-numbered usable antenna.
    redundant, lst_bin
        Average coherently over redundant triads, and within bins of this many seconds of LST.
    lst_tolerance
        The most by which an integration's LST may differ from its model's or other half's, in s.
    beam, omega_pp
        A beam as for `load_beam`, or just its Ω_pp in sr. HERA data default to HERA's beam.
    taper
        ``paper``, or a plain ``blackman_harris``, which has less noise and more leakage.
    options, reading
        The settings of the estimator, and which parts of the files to read.
    cosmology
        An astropy cosmology, which turns delays and baselines into wavenumbers.
    progress
        Show a progress bar.

    Returns
    -------
    Estimate
        The spectra and upper limits as tables with units, and notes on what was assumed.

    Raises
    ------
    InputError
        For any input that cannot give a sound estimate, with the cause and the cure.

    Examples
    --------
    On the tutorial's two halves of calibrated HERA data:

    >>> import triadspec
    >>> even, odd = "zen.even.xx.LST.1.28828.uvOCRSA", "zen.odd.xx.LST.1.28828.uvOCRSA"
    >>> result = triadspec.estimate_power(even, cross=odd, beam="hera")
    >>> print(result.best_limit())  # doctest: +ELLIPSIS
    Lowest 2σ upper limit: Δ² < (... mK)² at k = 0.35 h/Mpc, z = 7.56.
    """
    options, reading = options or Options(), reading or Reading()
    for clash, names in (
        (model is not None and catalogue is not None, "a model or a catalogue"),
        (cross is not None and alternate, "a second half or alternate integrations"),
        (beam is not None and omega_pp is not None, "a beam or omega_pp"),
    ):
        if clash:
            raise InputError(f"Give {names}, not both.")
    if diffuse is not None and catalogue is None:
        raise InputError("Diffuse emission is added to a catalogue. Give one, or leave it out.")
    flux_error = None if flux_error is None else _fraction(flux_error)
    lst_bin = None if lst_bin is None else positive(lst_bin, units.s, "The LST bin")
    tolerance = positive(lst_tolerance, units.s, "The LST tolerance")

    inputs = open_inputs(
        data,
        model=model,
        cross=cross,
        band=band,
        pol=pol,
        beam=beam,
        omega_pp=omega_pp,
        reading=reading,
    )
    if alternate and inputs.cross is not None:
        raise InputError("Give differences or alternate integrations, not both.")
    first, foregrounds, notes = inputs.data, inputs.model, list(inputs.notes)
    origin = Origin.DATA if model is None else Origin.MODEL
    if catalogue is not None:
        foregrounds = _simulated_model(catalogue, min_flux, diffuse, inputs, notes)
        origin = Origin.CATALOGUE if diffuse is None else Origin.CATALOGUE_AND_DIFFUSE
    notes += calibration_notes([first, inputs.cross or first], foregrounds)

    schedule = make_schedule(
        first,
        cross=inputs.cross,
        model=foregrounds,
        alternate=alternate,
        lst_bin=lst_bin,
        tolerance=tolerance,
    )
    second = first if alternate else inputs.cross
    selection = select_groups(
        schedule.in_use(first, second, foregrounds),
        [triads] if isinstance(triads, str) else triads,
        [shapes] if isinstance(shapes, str) else shapes,
        redundant=redundant,
    )
    setup = Setup(
        groups=selection.groups,
        band=first.band,
        omega_pp=inputs.omega_pp,
        options=options,
        beam=inputs.beam,
        motion=SkyMotion.of(first, inputs.omega_pp),
        cosmology=cosmology,
    )
    with using_taper(taper):
        analysis = analyse(
            first,
            setup,
            schedule,
            cross=second,
            model=foregrounds,
            origin=origin,
            flux_error=flux_error,
            progress=progress,
        )
    summary = {
        "data": first.name,
        "model": _name(foregrounds),
        "cross": "alternate integrations" if alternate else _name(second),
        "pol": inputs.pol,
        "beam": inputs.beam and inputs.beam.description,
        "lst_bin": lst_bin,
        "taper": taper,
        "reading": reading.model_dump(mode="json"),
        "dropped_triads": selection.dropped,
        **analysis.summary,
    }
    notes += schedule.notes + selection.notes + analysis.notes
    with using_taper(taper):
        return Estimate.from_spectra(analysis.spectra, list(dict.fromkeys(notes)), summary)


def _name(source: Source | None) -> str | None:
    return None if source is None else source.name


def _fraction(flux_error: Number) -> float:
    fraction = float(in_units(flux_error, units.one, "The flux error"))
    if not 0 <= fraction < 1:
        raise InputError(
            f"The flux error is a fraction from 0 up to 1, such as 0.1 for 10%, not {flux_error}."
        )
    return fraction


def _simulated_model(
    catalogue: str | Path,
    min_flux: Number,
    diffuse: tuple[str | Path, Number] | None,
    inputs: Inputs,
    notes: list[str],
) -> Source:
    from triadspec.simulate.model import SimulatedModel
    from triadspec.sky.catalogue import load_catalogue

    data = inputs.data
    if inputs.beam is None or data.location is None:
        raise InputError(
            "Simulating a catalogue needs a beam, not only omega_pp, and data that say where the "
            "telescope is: files, a UVData, or Visibilities with a location."
        )
    if str(catalogue).lower() == "synthetic":
        raise InputError("A synthetic sky cannot model real data. Give gleam or a catalogue file.")
    sources = load_catalogue(str(catalogue), min_flux=positive(min_flux, units.Jy, "The flux cut"))
    notes += sources.notes
    notes.append(
        "The model is simulated. It misses the real sky's nulls unless its sources and beam are "
        "exact, so the dynamic-range cut may let foregrounds through."
    )
    diffuse_map = None
    if diffuse is None:
        notes.append(
            "The model has no diffuse emission. On baselines below about 30 wavelengths the real "
            "sky is brighter, so V_eff and p_closure come out too low. --diffuse adds a map."
        )
    else:
        if isinstance(diffuse, str | Path) or len(diffuse) != 2:
            raise InputError(
                "Give diffuse emission as a map and its frequency, as ('a.fits', 408)."
            )
        frequency = 1e6 * positive(diffuse[1], units.MHz, "The diffuse map's frequency")
        diffuse_map = (Path(diffuse[0]).expanduser(), frequency)
    return SimulatedModel(sources, inputs.beam, data, data.location, diffuse_map)


def calibration_notes(halves: list[Source], model: Source | None) -> list[str]:
    """Refuse inputs that have no flux scale, and say what follows from the one that they have."""
    calibrated = all(half.calibrated for half in halves)
    if model is not None and not model.calibrated:
        raise InputError("The model is uncalibrated, and V_eff needs a flux scale. Give one in Jy.")
    if model is None and not calibrated:
        raise InputError(
            "The data are uncalibrated, and V_eff needs a flux scale. Give --model with a "
            "foreground model or calibrated data, or --catalogue to simulate one."
        )
    if model is None:
        return [
            "No model was given: V_eff comes from the data, and the dynamic-range cut, which "
            "needs a noise-free model, is not applied."
        ]
    return [] if calibrated else ["The data are uncalibrated, so p_vis is left empty."]
