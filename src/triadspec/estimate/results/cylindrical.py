"""The power against k_⊥ and k_∥."""

import numpy as np
from astropy import units
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import average
from triadspec.estimate.core.response import LEAST_KEPT
from triadspec.estimate.uncertainty.incoherent import Averager
from triadspec.estimate.uncertainty.sharing import NoiseDraws
from triadspec.physics.cosmology import POWER_UNIT, WAVENUMBER_UNIT

# Each bin of k_⊥ is this many times the one before.
_RATIO = 1.2


def cylindrical_table(averages: Averager) -> QTable:
    """A row for each bin of k_⊥ and each delay. A group goes by its mean b_eff.

    A cell has the groups that are clear of their wedges there. If none is, it has them all, and is
    marked ``in_wedge``. The metadata have each bin's nearest horizon and edge of the wedge.
    """
    samples, setup = averages.samples, averages.setup
    distances = setup.distances
    used = np.flatnonzero(samples.weight.any(axis=0))
    k_perp = distances.k_perpendicular(average(samples.b_eff, samples.weight).value[used])
    labels = np.floor(np.log(k_perp / k_perp.min()) / np.log(_RATIO))
    horizons = np.array([triad.horizon for triad in setup.triads])
    rows: list[tuple[float, ...]] = []
    wedge: dict[str, list[float]] = {"horizon": [], "edge": []}
    for label in np.unique(labels):
        groups = used[labels == label]
        middle = np.average(k_perp[labels == label], weights=samples.weight[:, groups].sum(axis=0))
        wedge["horizon"].append(float(distances.k_parallel(horizons[groups].min())))
        wedge["edge"].append(float(distances.k_parallel(setup.wedge_edges[groups].min())))
        clear = ~setup.in_wedge[groups]
        cells = np.empty((2, setup.delays.size))
        selections, which = np.unique((clear | ~clear.any(axis=0)).T, axis=0, return_inverse=True)
        for number, selection in enumerate(selections):
            cells[:, which == number] = _mean_of(averages, groups[selection])[:, which == number]
        each = zip(setup.delays, *cells, ~clear.any(axis=0), strict=True)
        rows += [(middle, *cell) for cell in each]
    middle, delay, power, noise, in_wedge = np.transpose(rows)
    return QTable(
        {
            "k_perp": middle * WAVENUMBER_UNIT,
            "k_par": distances.k_parallel(delay) * WAVENUMBER_UNIT,
            "p_closure": power * POWER_UNIT,
            "p_closure_noise": noise * POWER_UNIT,
            "delay": delay * 1e9 * units.ns,
            "in_wedge": in_wedge.astype(bool),
        },
        meta={"k_par_of_horizon": wedge["horizon"], "k_par_of_wedge": wedge["edge"]},
    )


def _mean_of(averages: Averager, groups: NDArray) -> NDArray:
    """The mean power of some groups, and its noise: (2, D)."""
    samples, setup = averages.samples, averages.setup
    weight = samples.weight[:, groups]

    def mean(values: NDArray) -> NDArray:
        own = np.where(weight[..., None] > 0, values[:, groups], 0)
        return np.tensordot(weight, own, 2) / weight.sum()

    kept = np.maximum(mean(averages.kept[..., None]), LEAST_KEPT)
    share = np.nan
    if samples.crossed:
        clear = np.flatnonzero(~setup.in_wedge[groups].any(axis=0))
        draws = NoiseDraws.of(samples.amplitude[:, groups], weight, clear, setup.options.delay_step)
        gain = setup.taper.variance_of_bin(setup.options.delay_bin)
        share = np.nan if draws is None else np.sqrt(gain * draws.together / 2)
    return np.array([mean(samples.p_closure), share * mean(samples.noise)]) / kept
