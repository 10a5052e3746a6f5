"""`forecast`: each method's noise, sample variance and limit."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable, vstack
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.errors import Advice, InputError, Spelling, as_keyword
from triadspec.estimate.core.setup import MAX_CORRELATED_TRIADS, Setup
from triadspec.estimate.fringe.prospects import LEAST_KEPT
from triadspec.estimate.options import Options
from triadspec.estimate.recipe.fitting import obstacle_in_band
from triadspec.estimate.select.scale import Origin
from triadspec.estimate.select.triads import MAX_TRIADS
from triadspec.estimate.uncertainty.flux_scale import DEFAULT_ERRORS, FluxScale
from triadspec.estimate.uncertainty.limits import invert
from triadspec.estimate.uncertainty.scatter import Scatter
from triadspec.forecasting.curves import curve_of
from triadspec.forecasting.nights import Night
from triadspec.forecasting.observation import Observation
from triadspec.forecasting.settings import Proposal
from triadspec.forecasting.variances import ClosureQuantities, Traces, of_visibilities
from triadspec.instrument.array import AntennaArray, Pair, ordered
from triadspec.instrument.redundancy import TriadGroup, redundant_groups
from triadspec.instrument.spanning import Baselines, spanning_quads, spanning_triads
from triadspec.instrument.triads import ALL, triads_of_shape
from triadspec.physics.cosmology import WAVENUMBER_UNIT
from triadspec.physics.quantities import Interval, Number

FILTERS = ("none", "notch", "main_lobe")
_IDEAL = (
    "The forecast has no flags, no systematics and steady gains. Without the fit, the foregrounds "
    "leak on the real sky and set the limit, so only the noise is given for that."
)


def forecast(
    array: str | Path | AntennaArray, *, band: Interval, hours: Number, **settings: Any
) -> QTable:
    """The noise, sample variance and limit that an observation would reach.

    It compares three methods: closure ``phases``, ``all`` closure quantities, and calibrated
    ``visibilities`` on the same baselines. Each is given with each filter that the track allows,
    and the first two with and without the fit of the foregrounds.

    Parameters
    ----------
    array
        ``hera``, ``mwa`` or ``ska_low``; a table of positions; a data file, of which only the
        header is read; or an `AntennaArray`.
    band
        The lowest and highest frequency, in MHz.
    hours
        The hours on the field, in all nights together.
    settings
        Any of ``lst_range``, ``pointing``, ``site``, ``beam``, ``omega_pp``, ``sefd``,
        ``delta_sq``, ``channel_width``, ``feeds``, ``max_baseline``, ``shapes``, ``lst_bin`` and
        ``cosmology``, which ``triadspec forecast --help`` describes. ``sefd`` may also be a
        function of MHz, and ``delta_sq`` one of k.

    Returns
    -------
    astropy.table.QTable
        A row for each ``method``, ``fit_foregrounds``, ``fringe_filter`` and ``k``. It has the
        model's ``delta_sq``, the 1σ of its ``noise`` and its ``sample_variance``, the usual 2σ
        ``limit``, and the model's ``significance`` over all k. The metadata have ``notes``.

    Raises
    ------
    InputError
        For settings that cannot give a forecast, with the cause and the cure.

    Examples
    --------
    >>> import triadspec
    >>> table = triadspec.forecast(
    ...     "zen.even.xx.LST.1.28828.uvOCRSA", band=(152, 167), hours=300, lst_range=(2, 3),
    ...     beam="hera", sefd=5900, max_baseline=15,
    ... )
    >>> sorted(set(table["method"].tolist()))
    ['all', 'phases', 'visibilities']
    """
    return forecast_of(Proposal.parse({"array": array, "band": band, "hours": hours, **settings}))


def forecast_of(
    proposal: Proposal,
    *,
    filters: Sequence[str] = FILTERS,
    spelling: Spelling = as_keyword,
    progress: bool = False,
) -> QTable:
    """`forecast`, once its settings are parsed."""
    model = curve_of(proposal.delta_sq, "delta_sq", ("h/Mpc", "mK²"), may_be_zero=True)
    observation = Observation.of(proposal)
    notes = [*observation.notes, _IDEAL]
    lengths = np.linalg.norm(observation.array.vectors(observation.pairs), axis=1)
    fits = [True, False]
    if obstacle := obstacle_in_band(observation.taper.band, lengths.min()):
        notes.append(f"The foregrounds cannot be fitted, since {obstacle}.")
        fits = [False]
    shapes = None if proposal.shapes in (None, [ALL]) else proposal.shapes
    selections: dict[bytes, list[list[TriadGroup]]] = {}
    parts = []
    for name in tqdm(filters, unit="filter", disable=not progress, delay=2):
        if name != "none" and observation.motion.tracking:
            notes.append("A tracked field cannot be filtered in fringe rate.")
            continue
        night = Night.of(observation, name)
        used = night.kept[night.kind] >= LEAST_KEPT
        if used.tobytes() not in selections:
            pairs = [observation.pairs[index] for index in np.flatnonzero(used)]
            selections[used.tobytes()] = _groups(observation.array, pairs, shapes)
        every, of_shapes = selections[used.tobytes()]
        if not (every and of_shapes):
            if name == "none":
                raise InputError(
                    "The baselines close no such triad. Raise [[max_baseline]], or choose other "
                    "[[shapes]]."
                )
            notes.append(f"The track is too short for [[fringe_filter={name}]].")
            continue

        setup = _setup(observation, every, combined=True)
        closure = ClosureQuantities(observation, night, setup).traces(fits)
        phases = closure
        if shapes:
            alone = _setup(observation, of_shapes, combined=False)
            phases = ClosureQuantities(observation, night, alone).traces(fits)
        methods = {("phases", fit): phases[fit, False] for fit in fits}
        methods |= {("all", fit): closure[fit, True] for fit in fits}
        methods["visibilities", False] = of_visibilities(observation, night, used, setup)
        k_perp = setup.distances.k_perpendicular(lengths[used].min())
        k = np.hypot(k_perp, setup.distances.k_parallel(setup.delays))
        for (method, fit), traces in methods.items():
            part = _rows(traces, night, observation.feeds, k, model, method, fit)
            part.add_columns(
                [method, fit, name], [0, 0, 0], ["method", "fit_foregrounds", "fringe_filter"]
            )
            parts.append(part)
    table = vstack(parts)
    if np.isnan(table["delta_sq"]).all():
        raise InputError("The table of [[delta_sq]] has none of these k. They are in h/Mpc.")
    table.meta["redshift"] = float(observation.distances.redshift)
    table.meta["notes"] = [str(Advice(note, spelling)) for note in dict.fromkeys(notes)]
    return table


def _groups(
    array: AntennaArray, pairs: list[Pair], shapes: list[str] | None
) -> list[list[TriadGroup]]:
    """Every closure quantity as `estimate` chooses them, and the triads of the shapes."""
    if not pairs or not (triads := spanning_triads(Baselines(array, pairs))):
        return [[], []]
    legs = {ordered(leg) for triad in triads for leg in triad.legs}
    every = redundant_groups(triads) + spanning_quads(Baselines(array, legs), redundant=True)
    if len(every) > MAX_CORRELATED_TRIADS:
        raise InputError(
            f"These baselines give {len(every)} kinds of closure quantity, and an estimate handles "
            f"at most {MAX_CORRELATED_TRIADS}. Lower [[max_baseline]]."
        )
    if shapes is None:
        return [every, every]
    held = set(pairs)
    triads = triads_of_shape(array, shapes, 10 * MAX_TRIADS)
    triads = [triad for triad in triads if held.issuperset(map(ordered, triad.legs))]
    return [every, redundant_groups(triads) if triads else []]


def _setup(observation: Observation, groups: list[TriadGroup], *, combined: bool) -> Setup:
    return Setup(
        groups=groups,
        taper=observation.taper,
        omega_pp=observation.omega_pp,
        options=Options(buffer_ns="auto"),
        motion=observation.motion,
        combined=combined,
        cosmology=observation.cosmology,
    )


def _rows(
    traces: Traces,
    night: Night,
    feeds: int,
    k: NDArray,
    model: Callable[[NDArray], NDArray],
    method: str,
    fit: bool,
) -> QTable:
    """At the delays that have any weight. The feeds see one sky, each with its own noise."""
    bins = traces.kept > 0
    k, kept = k[bins], traces.kept[bins]
    per_log_k = k**3 / (2 * np.pi**2)
    repeats = feeds * night.repeats
    noise = traces.noise[bins] * night.noise_power**2 / 2 / repeats / kept**2
    mixed = traces.mixed[bins] * night.noise_power / repeats / kept**2
    shared = traces.signal[bins] / kept**2
    # The noise's power is that of as many equal modes as give this variance, or more.
    scatter = Scatter.of_noise(noise, mixed, np.sqrt(2 * noise / shared))
    scatter = Scatter(**vars(scatter) | {"shared": shared, "separate": shared})

    delta_sq = model(k)
    power = np.nan_to_num(delta_sq) / per_log_k
    origin = Origin.DATA if method == "visibilities" else Origin.SEFD
    limit = invert(power, scatter, FluxScale(DEFAULT_ERRORS[origin]).log_power_error)
    is_set_by_noise = fit or method == "visibilities"
    unit = per_log_k * units.mK**2
    return QTable(
        {
            "k": k * WAVENUMBER_UNIT,
            "delta_sq": delta_sq * units.mK**2,
            "noise": np.sqrt(noise) * unit,
            "sample_variance": np.sqrt(scatter.variance(power) - noise) * unit,
            "limit": (limit if is_set_by_noise else np.nan) * unit,
            "significance": np.full(k.size, np.sqrt(np.sum(power**2 / noise))),
        }
    )
