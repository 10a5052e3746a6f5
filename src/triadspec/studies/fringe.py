"""`fringe_filter` against hera_sim's crosstalk and mutual coupling, on matvis visibilities.

The paper's simulation has a new signal at each LST, which no filter along time would pass. So this
study has its own observation: two raw nights of seven dishes, under a sky that drifts.
"""

from collections.abc import Sequence

import numpy as np
from astropy.table import QTable, vstack
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.estimate.core.averaging import average
from triadspec.estimate.options import Method
from triadspec.estimate.results.estimate import Estimate
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.simulate.corruptions import Corruption, Gains
from triadspec.simulate.coupling import MutualCoupling, over_the_air
from triadspec.simulate.observatory import Observatory, hexagon, white_noise
from triadspec.studies import Findings
from triadspec.studies.campaign import Trial
from triadspec.studies.coverage import estimate_of
from triadspec.studies.raw_campaign import hera_sefd
from triadspec.studies.regimes import HERA_BAND
from triadspec.validate.comparison import with_error

_CADENCE = 180.0
# The noise of one channel in one integration, in Jy, is that of thousands of nights.
_SIGMA = 0.01
# The gains wander by this share in amplitude, and by as many rad in phase.
_WANDER = 0.01
# The signal that is to come back has so many times the noise power of one integration.
_STRENGTH = 20.0
# Each systematic, and the filter that is made for it.
_CURES = {"crosstalk": "notch", "coupling": "main_lobe"}


class _Nights:
    def __init__(self, hours: float, crosstalk: float, coupling: float, seed: int) -> None:
        self._rng = rng = np.random.default_rng(seed)
        seconds = np.arange(0, 3600 * hours, _CADENCE) * SIDEREAL_DAY / 86400
        self.observatory = observatory = Observatory(
            hexagon(1),
            HERA_BAND,
            first_lst=0.0,
            seconds=seconds,
            seed=seed,
            ripple=0.005,
            diffuse=True,
            every_baseline=True,
            engine="matvis",
        )
        like = observatory.model("ee")
        self._sefd = hera_sefd(like.lst)
        self.faults: dict[str, list[Corruption]] = {
            "none": [],
            "crosstalk": [over_the_air(like, self._sefd, crosstalk, rng)],
            "coupling": [MutualCoupling.of(like, self._sefd, coupling)],
        }
        self._gains = Gains.wandering(np.tile(seconds, (2, 1)), 7, _WANDER, _WANDER, rng)
        self._noise = _SIGMA * white_noise(rng, (2, *like.data.shape))

    def signal(self, power: float) -> NDArray:
        return self.observatory.draw_signal(lambda k: np.full(k.shape, power), self._rng)

    def estimate(self, signal: NDArray, systematic: str, fringe_filter: str) -> Estimate:
        """The noise and the gains are the same each time."""
        observatory = self.observatory
        sky = observatory.sky("ee", signal, faults=self.faults[systematic])
        data = observatory.record(
            "ee", sky, self._noise, days=[0, 1], sefd=self._sefd, faults=[self._gains]
        )
        method = Method(
            sefd=float(self._sefd.mean()),
            flux_error=0,
            beam=observatory.beam,
            fringe_filter=fringe_filter,  # type: ignore[arg-type]
            fringes_stopped=True,
            channel_response="point",
            keep_daytime=True,
            clean=False,
            null_tests=False,
            injection=False,
        )
        return estimate_of(Trial(data=data, method=method))


def _recovered(
    nights: _Nights, skies: Sequence[NDArray], power: float, case: tuple[str, str]
) -> NDArray:
    """Each sky's power over the windowed truth (n_skies, n_bins)."""
    results = (nights.estimate(sky, *case) for sky in skies)
    return np.array([r.averaged["p_closure"] / r.expected_power(lambda _: power) for r in results])


def study(*, hours: float, crosstalk: float, coupling: float, trials: int, seed: int) -> Findings:
    """The excess without a signal, and the share of a signal that comes back in so many trials."""
    nights = _Nights(hours, crosstalk, coupling, seed)
    power = _STRENGTH * nights.observatory.noise_power(_SIGMA**2)
    skies = [nights.signal(power) for _ in range(trials)]
    parts = []
    numbers = dict[str, float]()
    for systematic, cure in tqdm(_CURES.items(), unit="systematic", mininterval=10):
        excess = {}
        for name in ("none", *dict.fromkeys([cure, "main_lobe"])):
            table = nights.estimate(0 * skies[0], systematic, name).averaged
            part = QTable(table["k", "p_closure", "p_closure_noise"], meta={})
            part.meta.clear()
            part.add_columns([systematic, name], [0, 0], ["systematic", "fringe_filter"])
            part["recovered"] = part["recovered_err"] = np.nan
            # Noise is left in, so what the filter leaves is overstated.
            excess[name] = float(np.abs(table["p_closure"].value).mean())
            if name == cure:
                ratios = _recovered(nights, skies, power, (systematic, cure))
                each = average(ratios, np.ones(ratios.shape))
                part["recovered"], part["recovered_err"] = each.value, each.error
                numbers |= with_error(f"fringe_{systematic}_recovered", each.mean())
            parts.append(part)
        numbers[f"fringe_{systematic}_suppression"] = excess["none"] / excess[cure]
    table = vstack(parts)
    table.meta["made_from"] = f"simulated, 7 dishes, two nights of {hours:g} h, a synthetic sky"
    return table, numbers
