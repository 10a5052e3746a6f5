"""What a slab's depth and its lower oversampling do to the 21 cm power spectrum.

Coeval boxes with the paper's cells are compared in the modes that the estimator sees: those along
the line of sight, with k_⊥ below 0.1 / Mpc.
"""

from dataclasses import replace

import numpy as np
from common import parser, report
from numpy.typing import NDArray
from tqdm import trange

from triadspec.sky.astrophysics import Astrophysics
from triadspec.sky.cube import CylindricalPower, low_modes, mode_power
from triadspec.sky.reionisation import Reionisation

CELL, REDSHIFT, SEED = 1.5625, 7.907, 2026
EDGES = np.array([0.2, 0.4, 0.7, 1.0, 1.4, 1.8])


def spectrum(box: Reionisation, index: int) -> NDArray:
    """P in the bins of k_∥ between `EDGES`, in 1 / Mpc, and then the mean temperature."""
    field = np.moveaxis(box.coeval(SEED, index, REDSHIFT).temperature, 2, 0)
    modes, depth = np.array([low_modes(layer, 15) for layer in field]), len(field) * CELL
    found = CylindricalPower.from_modes(mode_power(modes, box.width, depth), box.width, depth)
    k, power = np.abs(found.k_parallel), found.power[found.k_perp < 0.1]
    # A ring's modes grow with its radius.
    along = np.average(power, axis=0, weights=np.maximum(8 * np.arange(len(power)), 1))
    which = np.digitize(k, EDGES)
    # Dividing by a power law first keeps the boxes' different grids of k from mattering.
    return np.array([*((along * k**2)[which == n].mean() for n in range(1, 6)), field.mean()])


def mean_of(box: Reionisation, indices: range) -> tuple[NDArray, NDArray]:
    """The mean `spectrum`, and its relative error."""
    each = np.array([spectrum(box, n) for n in trange(indices.start, indices.stop, unit="box")])
    return each.mean(axis=0), each.std(axis=0, ddof=1) / each.mean(axis=0) / np.sqrt(len(each))


def main() -> None:
    given = parser(__doc__).parse_args()
    cells, count = (32, 2) if given.quick else (96, 6)
    slab = Reionisation(
        cells=cells,
        width=cells * CELL,
        depth=168,
        oversampling=1,
        astrophysics=Astrophysics(zeta=20, t_vir=1e4),
    )
    ours, our_error = mean_of(slab, range(3 * count))
    results: dict[str, object] = {"k_edges": EDGES.tolist()}
    for name, other, indices in (
        ("slab_over_deep_box", replace(slab, depth=1008), range(100, 100 + count)),
        ("slab_over_oversampled", replace(slab, oversampling=3), range(200, 200 + count)),
    ):
        theirs, error = mean_of(other, indices)
        ratio = ours / theirs
        results[name] = [
            f"{x:.3f} ± {dx:.3f}"
            for x, dx in zip(ratio, ratio * np.hypot(our_error, error), strict=True)
        ]
    report(results, given.json)


if __name__ == "__main__":
    main()
