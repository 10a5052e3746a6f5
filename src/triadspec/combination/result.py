"""`combine`: several estimates of a band as one."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable, vstack
from numpy.typing import ArrayLike, NDArray

from triadspec.combination.mean import Mean, natural_edges
from triadspec.combination.parts import Part, usable_parts
from triadspec.errors import InputError, counted
from triadspec.estimate.results.estimate import Estimate
from triadspec.export.results import is_simulated, read_several
from triadspec.physics.cosmology import POWER_UNIT, WAVENUMBER_UNIT

# The estimates are said to disagree if chance would part them so far this rarely.
_UNLIKELY = 0.001


def combine(
    results: Sequence[Estimate | str | Path], *, k_edges: ArrayLike | None = None
) -> Estimate:
    """One limit from several fields, polarisations or seasons of a band.

    The results are weighted by their noise. Those that see the same sky share their sample
    variance, and all are taken to share the error of their flux scale.

    Parameters
    ----------
    results
        Estimates, or the directories of estimates or seasons. No two may share any data.
    k_edges
        The edges of the bins of k, in h/Mpc. By default the bins are those of the results.

    Returns
    -------
    Estimate
        It has ``averaged``, ``covariance``, ``window_matrix`` and all the results' null tests.

    Raises
    ------
    InputError
        If the results share data, are of different bands, or have no two halves.

    Examples
    --------
    One result alone, in wider bins:

    >>> import triadspec
    >>> wide = triadspec.combine(["first"], k_edges=[0.3, 0.5, 1.0, 2.0])
    >>> len(wide.averaged)
    3
    """
    edges = None if k_edges is None else _checked_edges(k_edges)
    return combine_named(_named(results), edges)


def _checked_edges(given: ArrayLike) -> NDArray:
    try:
        edges = units.Quantity(given, WAVENUMBER_UNIT).value
    except (TypeError, ValueError, units.UnitsError):
        edges = np.zeros(0)
    if edges.ndim != 1 or edges.size < 2 or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise InputError(
            f"[[k_edges]] needs at least two wavenumbers in h/Mpc, in rising order, not {given!s}."
        )
    return edges


def _named(results: Sequence[Estimate | str | Path]) -> dict[str, Estimate]:
    if isinstance(results, Estimate | str | Path):
        results = [results]
    if not results:
        raise InputError("There is nothing to combine. Give one result or more.")
    named = {}
    for number, result in enumerate(results, 1):
        if isinstance(result, Estimate):
            found = {f"result {number}": result}
        else:
            found = read_several([Path(result)])
        for name, estimate in found.items():
            if name in named:
                raise InputError(
                    f"{name} is given twice, so it would share its data. Give it once."
                )
            named[name] = estimate
    return named


def combine_named(estimates: Mapping[str, Estimate], edges: NDArray | None = None) -> Estimate:
    """`combine`, for estimates by the names that its notes give them."""
    parts, notes = usable_parts(estimates)
    mean = Mean(parts, natural_edges(parts) if edges is None else edges)
    chi_squared, freedom, p_value = mean.disagreement()
    notes.insert(
        0, f"Combined {counted(len(parts), 'result')}: {', '.join(p.name for p in parts)}."
    )
    if p_value < _UNLIKELY:
        notes.append(
            f"The results disagree by more than their errors: χ² = {chi_squared:.0f} for {freedom} "
            "degrees of freedom. Some of them hold a systematic. The limit holds as long as that "
            "only adds power, but the mean is no measurement of the sky."
        )
    tests = _null_tests(parts)
    if tests is not None and not tests["passed"].all():
        failed = dict.fromkeys(map(str, tests["result"][~tests["passed"].astype(bool)]))
        notes.append(f"Null tests failed in {', '.join(failed)}.")
    summary = _summary(parts)
    summary["agreement"] = {"chi_squared": chi_squared, "dof": freedom, "p_value": p_value}
    if summary["simulated"]:
        notes.insert(0, "These data are simulated.")
    return Estimate(**_tables(mean), null_tests=tests, notes=notes, summary=summary)


def _tables(mean: Mean) -> dict[str, QTable]:
    k = mean.of("k") * WAVENUMBER_UNIT
    power = mean.of("p_closure") * POWER_UNIT
    error = np.sqrt(np.diag(mean.covariance)) * POWER_UNIT
    per_log_k = k**3 / (2 * np.pi**2)
    averaged = {
        "k": k,
        "p_closure": power,
        "p_closure_err": error,
        "p_vis": mean.of("p_vis") * POWER_UNIT,
        "p_closure_noise": np.sqrt(mean.scatter.noise) * POWER_UNIT,
        "delta_sq": per_log_k * power,
        "delta_sq_err": per_log_k * error,
        "delta_sq_upper": per_log_k * mean.limits * POWER_UNIT,
        "k_low": mean.bounds[:, 0] * WAVENUMBER_UNIT,
        "k_high": mean.bounds[:, 1] * WAVENUMBER_UNIT,
    }
    windows = {
        "k": np.repeat(k, mean.k_true.size),
        "k_true": np.tile(mean.k_true, k.size) * WAVENUMBER_UNIT,
        "closure": mean.windows.ravel(),
    }
    covariance = {
        "k": np.repeat(k, k.size),
        "k_other": np.tile(k, k.size),
        "closure": mean.covariance.ravel() * POWER_UNIT**2,
    }
    meta = {
        "scatter": {name: part.tolist() for name, part in asdict(mean.scatter).items()},
        "linearity": mean.linearity.tolist(),
        "lost": mean.lost.tolist(),
        "flux_scale": {
            "error": np.asarray(mean.flux.error).tolist(),
            "ratio": np.asarray(mean.flux.ratio).tolist(),
        },
    }
    return {
        "averaged": QTable(averaged, meta={"includes_noise": False}),
        "window_matrix": QTable(windows),
        "covariance": QTable(covariance, meta=meta),
    }


def _null_tests(parts: list[Part]) -> QTable | None:
    tables = []
    for part in parts:
        if part.estimate.null_tests is not None and len(part.estimate.null_tests):
            table = QTable(part.estimate.null_tests)
            table.meta.clear()
            table.add_column(part.name, 0, "result")
            tables.append(table)
    return vstack(tables) if tables else None


def _summary(parts: list[Part]) -> dict[str, Any]:
    first = parts[0].summary
    telescopes = dict.fromkeys(filter(None, (part.summary.get("telescope") for part in parts)))
    pols = dict.fromkeys(pol for part in parts for pol in part.summary["pol"].split(" and "))
    return {
        "combined_from": [
            {"name": part.name, "run": part.estimate.averaged.meta.get("run")} for part in parts
        ],
        **{key: first[key] for key in ("redshift", "band_mhz", "cosmology")},
        "telescope": " and ".join(telescopes) or None,
        "pol": " and ".join(pols),
        "simulated": any(is_simulated(part.estimate) for part in parts),
        "includes_noise": False,
        "options": {},
    }
