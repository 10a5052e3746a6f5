"""Small seasons of seven antennas, built without the package's own simulation."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from observing import LATTICE, dates, foregrounds
from support import OMEGA_PP, SITE, white_noise

from triadspec import Options
from triadspec.instrument.redundancy import vector_classes
from triadspec.instrument.triads import triads_of_shape
from triadspec.estimate.clean.search import clean
from triadspec.season.field import open_field
from triadspec.season.reduction import reduce_field
from triadspec.season.settings import Cleaning, Method, Selecting
from triadspec.season.trials import store_arrays

SIDEREAL_DAY = 0.99726957


@dataclass
class SmallSeason:
    """Five equilateral triads, with bins of 40 s and integrations ``step`` s apart."""

    directory: Path
    rng: np.random.Generator
    step: float = 10.0

    def __post_init__(self):
        self.triads = triads_of_shape(LATTICE, ["equilateral:14.6"], 100)

    def model(self, n_times=22):
        return replace(foregrounds(dates(n_times, self.step)), location=SITE)

    def nights(self, count, *, noise=1.0, signal=0.0, n_times=22):
        """Raw nights of one sky. The noise and the white signal are RMS values in Jy."""
        model = self.model(n_times)
        classes = vector_classes(LATTICE.vectors(model.pairs))
        sky = white_noise(self.rng, (classes.max(), model.band.n_channels), signal)
        sky = np.where(classes[:, None] > 0, sky[abs(classes) - 1], sky[abs(classes) - 1].conj())
        return [
            replace(
                model,
                data=model.data + sky + white_noise(self.rng, model.data.shape, noise),
                jd=model.jd + night * SIDEREAL_DAY,
                calibrated=False,
            )
            for night in range(count)
        ]

    def field(self, nights, other_pol=None):
        paths = []
        for number, night in enumerate(nights):
            by_pol = {"ee": night} | ({"nn": other_pol[number]} if other_pol else {})
            paths.append(store_arrays(self.directory / f"{number}.h5", by_pol, self.triads))
        model = store_arrays(self.directory / "model.h5", {"pI": self.model(len(night.jd))}, [])
        return open_field(paths, model=[model], hours=(0, 24), selecting=Selecting(lst_bin=40))

    def clean(self, nights, **settings):
        field = self.field(nights)
        return clean(field, field.store.phases, Cleaning(**settings))

    def reduce(self, nights, other_pol=None, cleaning=None, **settings):
        field, cleaning = self.field(nights, other_pol), cleaning or Cleaning()
        usual = {"omega_pp": OMEGA_PP, "injection": False, "analysis": Options(min_dynamic_range=0)}
        cuts = clean(field, field.store.phases, cleaning).cuts
        return reduce_field(field, cuts, Method(**usual | settings), cleaning)


@pytest.fixture
def season(tmp_path, rng):
    return SmallSeason(tmp_path, rng)
