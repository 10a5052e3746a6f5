"""The time, memory and noise of the shape `all` on HERA-350, with simulated raw data.

Usage: python benchmarks/whole_array.py [BINS] [MAX_BASELINE]. The recipe is `auto`, which also
chooses the longest baseline if that is 0. Each bin of LST has one integration in each half.
The data are made as they are read, and the time of that is included.
"""

import resource
import sys
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from triadspec import Band, Reading, Visibilities
from triadspec.engine import run_stages
from triadspec.estimate.options import Method
from triadspec.inputs.files import Recordings
from triadspec.instrument.array import Pair
from triadspec.instrument.beam_models import load_beam
from triadspec.instrument.redundancy import vector_classes
from triadspec.instrument.site import drift_scan_dates, sidereal_hours
from triadspec.instrument.spanning import no_longer_than
from triadspec.physics.cosmology import Distances
from triadspec.simulate.foregrounds import foreground_visibilities
from triadspec.simulate.observatory import SITE, hera_350, white_noise
from triadspec.simulate.scene import Scene
from triadspec.sky.synthetic import synthetic_sky
from triadspec.visibilities.arrays import part_of
from triadspec.visibilities.recording import Recorded

BAND, SIGMA = Band(152e6, 97656.25, 154), 0.5


class Sky:
    """A synthetic sky on each class of baseline, as a `Source`: the model, or a ``night``."""

    name, band, location, pointing = "simulated", BAND, SITE, None

    def __init__(self, n_bins: int, longest: float) -> None:
        self.array, self.beam, self.night = hera_350(), load_beam("hera", BAND), 0
        self.pairs = no_longer_than(self.array, self.array.pairs, longest)
        labels = vector_classes(self.array.vectors(self.pairs))
        _, first, self.copies = np.unique(np.abs(labels), return_index=True, return_counts=True)
        self._column = {pair: index for index, pair in enumerate(self.pairs)}
        self._labels = labels
        self._jd = drift_scan_dates(21.5, 6.0, n_bins, SITE)
        self.lst = sidereal_hours(self._jd, SITE)
        scene = Scene(
            sources=synthetic_sky(1.0, seed=1),
            beam=self.beam,
            array=self.array,
            pairs=[self.pairs[index] for index in first],
            location=SITE,
            jd=self._jd,
        )
        self._foregrounds = foreground_visibilities(scene, engine="direct")

    @property
    def jd(self) -> NDArray:
        return self._jd + 0.99726957 * self.night

    @property
    def calibrated(self) -> bool:
        return self.night == 0

    def on_night(self, night: int) -> Recorded:
        copy = object.__new__(Sky)
        vars(copy).update(vars(self), night=night)
        return Recorded(copy)

    def read(self, times: NDArray, pairs: Sequence[Pair]) -> Visibilities:
        columns = np.array([self._column.get(pair, -1) for pair in pairs])
        labels = self._labels[columns]
        data = self._foregrounds[times][:, np.abs(labels) - 1]
        np.conjugate(data, out=data, where=labels[:, None] < 0)
        for row, index in zip(data, times if self.night else (), strict=False):
            rng = np.random.default_rng([self.night, index])
            row += SIGMA * white_noise(rng, (len(self.pairs), BAND.n_channels))[columns]
            gains = np.exp(2j * np.pi * rng.uniform(size=max(self.array.numbers) + 1))
            first, second = np.transpose(pairs)
            row *= (gains[first] * gains[second].conj())[:, None]
        data[:, columns < 0] = np.nan
        return part_of(self, times, pairs, data)


def main(n_bins: int = 100, longest: float = 60) -> None:
    sky = Sky(n_bins, longest or 60)
    method = Method(
        beam=sky.beam,
        max_baseline=longest or None,
        fringes_stopped=True,
        keep_daytime=True,
        lst_bin=0,
    )
    opened = Recordings(data=sky.on_night(1), cross=sky.on_night(2), model=sky.on_night(0))
    start = time.monotonic()
    result = run_stages([opened], method, Reading(), workers=2, progress=True)
    seconds = time.monotonic() - start
    uses = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    cpu = sum(use.ru_utime + use.ru_stime for use in uses)
    parent, worker = (use.ru_maxrss / 1e6 for use in uses)
    summary = result.summary
    print(
        f"{len(sky.pairs)} baselines of {sky.copies.size} classes; {summary['n_triads']} triads "
        f"and {summary['n_quads']} closure amplitudes in {len(summary['n_members'])} groups"
    )
    print(f"{n_bins} bins: {seconds:.0f} s on two workers, and {cpu:.0f} CPU s")
    print(f"{parent:.2f} GB in the parent, and {worker:.2f} GB in a worker with what it inherits")
    # The noise power of one baseline in one half.
    scale = Distances.at(BAND.centre).power_scale(summary["omega_pp"], 1.0)
    one = scale * SIGMA**2 * BAND.channel_width
    ideal = one / np.sqrt(4 * n_bins * np.sum(sky.copies**2.0))
    table = result.averaged[result.averaged["k"].value > 0.8]
    power, noise = table["p_closure"].value, table["p_closure_noise"].value
    print(
        f"The noise is {noise.mean() / ideal:.2f} times that of calibrated visibilities. "
        f"P / noise has the median {np.median(power / noise):.2f}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
