"""The estimator on calibrated visibilities, which goes beside a group on its rows and channels."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from triadspec.estimate.core.delay import folded_power
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.measure.chunk import FringeStopping, combine
from triadspec.estimate.measure.filling import FilledAverages
from triadspec.estimate.measure.group import VisibilityPowers
from triadspec.estimate.measure.opening import Job
from triadspec.estimate.measure.spectra import delay_spectra, signal_response
from triadspec.estimate.select.design import Piece


class VisibilitySums:
    """A group's legs, filled and without their fringes, summed over each cell."""

    def __init__(self, job: Job, index: int) -> None:
        self._setup = job.setup
        self._index = index
        self._kept = job.kept(index, in_visibilities=True)
        chunk = job.chunk
        times = np.arange(chunk.bin.size)
        group = job.setup.groups[index]
        self._fringes = FringeStopping(chunk, chunk.data, times, group, job.setup.motion)
        self._sums: list[NDArray] = []

    def _gaps(self, flags: NDArray) -> Gaps:
        setup = self._setup
        reach = setup.visibility_reach(setup.triads[self._index])
        return Gaps.find(flags, setup.taper, reach, setup.options.max_gap)

    def add(self, piece: Piece, part: slice, flags: NDArray, to_cells: sparse.csr_array) -> None:
        """Add a ``part`` of the group's rows, whose closure quantities have these flags."""
        legs = piece.members.legs(piece.visibilities, piece.members.columns(self._index))
        self._sums.append(combine(to_cells, self._fringes.stop(self._gaps(flags).fill(legs), part)))

    def powers(
        self, to_halves: sparse.csr_array, flags: NDArray, like: FilledAverages, steady: NDArray
    ) -> VisibilityPowers:
        """P̂ = S |Ṽ|² averaged over the legs, of which the drift leaves ``steady`` (T, n_legs)."""
        setup = self._setup
        means = combine(to_halves, np.concatenate(self._sums))
        self._sums.clear()
        means = self._fringes.restore(means.reshape(-1, like.n_bins, *means.shape[1:]))
        spectra = delay_spectra(means, setup)
        kernels = replace(like, gaps=self._gaps(flags))
        response = signal_response(kernels, self._index, setup)
        power = setup.scale * folded_power(spectra[0], spectra[-1]).mean(axis=1)
        if setup.options.chromatic:
            power /= setup.taper.average(setup.beam_spectrum)
        kept = steady * self._kept
        power /= np.minimum(response, 1) * kept.mean(axis=1, keepdims=True)
        return VisibilityPowers(power=power, response=response, kernels=kernels)
