"""What closure phases survive, and what they do not."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.cosmology import WAVENUMBER_UNIT
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.scene import Scene
from triadspec.studies import Findings
from triadspec.validate.comparison import Comparison
from triadspec.visibilities.arrays import Visibilities

# matvis, with a beam for each antenna, is run on about this many LSTs.
_BEAM_LSTS = 60


def with_differing_beams(
    clean: Comparison, bright: Scene, scatter: float, rng: np.random.Generator
) -> tuple[Comparison, Visibilities]:
    """Some LSTs of ``clean``, and the same with the ``bright`` sources seen by unequal beams.

    The signal and the faint sources keep the common beam.
    """
    times = np.arange(0, len(bright.jd), max(len(bright.jd) // _BEAM_LSTS, 1))
    scene = replace(bright, jd=bright.jd[times])
    beams = [scene.beam.widened(rng.normal(1, scatter)) for _ in scene.array.numbers]
    change = foreground_visibilities(scene, antenna_beams=beams)
    change -= foreground_visibilities(scene, engine="direct")
    total, model = (v.read(times, scene.pairs) for v in (clean.total, clean.model))
    return replace(clean, total=total, model=model, blocks=None), replace(
        total, data=total.data + change
    )


def _largest_shift(before: Comparison, after: Comparison, field: str) -> float:
    """The largest fractional change of any triad's power outside its wedge."""
    old, new = (c.spectra.per_triad(getattr(c.spectra.samples, field)) for c in (before, after))
    return float(np.nanmax(np.abs(new.over(old).value - 1)[~before.setup.in_wedge]))


def study(cases: Mapping[str, tuple[Comparison, Visibilities]]) -> Findings:
    """``cases`` gives, for each kind of error, the clean comparison and the corrupted data."""
    columns: dict[str, NDArray] = {}
    metrics = {}
    for name, (clean, corrupted) in cases.items():
        after = replace(clean, total=corrupted)
        for estimator in ("closure", "vis"):
            ratio = np.full(clean.setup.delays.size, np.nan)
            ratio[clean.spectra.bins] = (
                getattr(after, estimator).over(getattr(clean, estimator)).value
            )
            columns[f"{name}_{estimator}"] = ratio
            metrics[f"{name}_shift_{estimator}"] = _largest_shift(clean, after, f"p_{estimator}")
    k = clean.setup.distances.k_parallel(clean.setup.delays) * WAVENUMBER_UNIT
    return QTable({"k": k, **columns}), metrics
