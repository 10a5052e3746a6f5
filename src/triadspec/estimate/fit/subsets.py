"""Sets of nights and of members, for the null tests and the diagnosis."""

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.fit.quantities import QuantitySums
from triadspec.estimate.measure.opening import Job


def _by_night(job: Job, sums: QuantitySums, n_nights: int) -> tuple[NDArray, NDArray]:
    """The sums (T, 2 folds, n_nights, ...), and their weights."""
    rows, cells = sums.rows, job.cells
    first = np.repeat(cells.starts, 2)
    place = (cells.bin[first], np.arange(first.size) % 2, cells.night[first])
    weights = np.zeros((rows.labels.n_bins, 2, n_nights))
    totals = np.zeros((*weights.shape, *sums.by_cell.shape[1:]), dtype=sums.by_cell.dtype)
    np.add.at(weights, place, rows.in_cells)
    np.add.at(totals, place, sums.by_cell)
    return totals, weights


def _by_member(sums: QuantitySums) -> tuple[NDArray, NDArray]:
    """The same for the members."""
    n_bins = sums.rows.labels.n_bins
    totals, weights = (
        each.reshape(-1, n_bins, *each.shape[1:]).sum(axis=0)
        for each in (sums.by_member(), sums.rows.in_members)
    )
    return totals, weights


def _changes(subsets: NDArray | None, sums: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Each subset's sums less its share of the whole, and its weights.

    ``subsets`` (n, m) are of sums (T, 2, m, ...) with ``weights`` (T, 2, m). None takes each alone.
    """
    flat = sums.reshape(*weights.shape, -1)
    counts = weights if subsets is None else weights @ subsets.T
    own = flat if subsets is None else subsets.astype(float) @ flat
    share = counts / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
    changes = own - share[..., None] * flat.sum(axis=2, keepdims=True)
    return changes.reshape(*counts.shape, *sums.shape[3:]), counts


def _scaled(changes: NDArray, factors: NDArray) -> NDArray:
    return (changes.T * factors.T).T


def subset_changes(job: Job, sums: QuantitySums, nights: NDArray, members: NDArray) -> NDArray:
    """Each subset's sums less its share of the whole: (T, 2 folds, n + m, ...).

    The subsets are as in `Accumulator.residuals`. The changes are still band-limited.
    """
    parts = []
    for subsets, (totals, weights) in (
        (nights, _by_night(job, sums, nights.shape[1])),
        (members, _by_member(sums)),
    ):
        changes, counts = _changes(subsets, totals, weights)
        whole = weights.sum(axis=2, keepdims=True)
        partial = ((counts > 0) & (counts < whole * (1 - 1e-9))).all(axis=1, keepdims=True)
        parts.append(_scaled(changes, partial))
    return np.concatenate(parts, axis=2)


def subset_offsets(
    job: Job, sums: QuantitySums, nights: NDArray, *, each_member: bool
) -> tuple[NDArray, NDArray]:
    """Each subset's mean less that of the whole, and its weight, as in `Accumulator.subsets`."""
    parts = [_changes(nights, *_by_night(job, sums, nights.shape[1]))] if len(nights) else []
    if each_member:
        parts.append(_changes(None, *_by_member(sums)))
    changes, counts = (np.concatenate(each, axis=2) for each in zip(*parts, strict=True))
    return _scaled(changes, 1 / np.where(counts > 0, counts, np.inf)), counts
