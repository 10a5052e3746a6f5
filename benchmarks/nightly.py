"""Raw nights of seven dishes under a diffuse sky, for the benchmarks that need many trials."""

import numpy as np
from numpy.typing import NDArray

from triadspec import Estimate, Visibilities, estimate_power
from triadspec.instrument.site import SIDEREAL_DAY
from triadspec.simulate.observatory import Observatory, hexagon, white_noise
from triadspec.studies.raw_campaign import hera_sefd, irregular_core
from triadspec.studies.regimes import HERA_BAND

# The seconds of one integration, and its noise in one channel in Jy.
CADENCE, SIGMA = 180.0, 0.1


class Nights:
    """So many ``hours`` from an LST of 1 h, on a ``hexagon`` or an irregular ``core``."""

    def __init__(self, layout: str, hours: float) -> None:
        array = hexagon(1) if layout == "hexagon" else irregular_core(7, np.random.default_rng(0))
        self.observatory = Observatory(
            array,
            HERA_BAND,
            first_lst=1.0,
            seconds=np.arange(0, 3600 * hours, CADENCE) * SIDEREAL_DAY / 86400,
            seed=0,
            ripple=0.005,
            diffuse=True,
            every_baseline=True,
        )
        self.model = self.observatory.model("ee")
        self.sefd = hera_sefd(self.model.lst)
        self.noise_power = self.observatory.noise_power(SIGMA**2)

    @property
    def rms_sefd(self) -> float:
        """The SEFD in Jy that would give so little noise."""
        return SIGMA * np.sqrt(HERA_BAND.channel_width * CADENCE)

    def signal(self, rng: np.random.Generator, strength: float) -> NDArray:
        """A white one, with so many times the noise power of one integration."""
        power = strength * self.noise_power
        return self.observatory.draw_signal(lambda k: np.full(k.shape, power), rng)

    def observed(
        self, rng: np.random.Generator, count: int, added: NDArray | float = 0.0, first: int = 0
    ) -> Visibilities:
        """``added`` broadcasts to (count, n_times, n_pairs, n_channels), and precedes the gains."""
        sky = self.model.data + added
        # It is added before the gains, so that each baseline has the noise that its SEFD says.
        sky = sky + SIGMA * white_noise(rng, (count, *self.model.data.shape))
        days = range(first, first + count)
        return self.observatory.record("ee", sky, 0 * sky, days=days, sefd=self.sefd)

    def estimate(self, data: Visibilities, *, checks: bool = True, **options: object) -> Estimate:
        """The default recipe, told of instants, point channels, no Sun and an exact SEFD."""
        facts = {"fringes_stopped": True, "keep_daytime": True, "channel_response": "point"}
        facts |= {"sefd": float(self.sefd.mean()), "flux_error": 0, "beam": self.observatory.beam}
        if not checks:
            facts |= {"null_tests": False, "injection": False, "clean": False}
        return estimate_power(data, workers=1, **facts | options)
