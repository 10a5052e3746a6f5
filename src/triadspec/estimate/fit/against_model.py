"""What the fit needs of a given model: each leg's brightness, and its closure quantities."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import squared
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.fit import losses
from triadspec.estimate.fit.rows import GroupRows
from triadspec.estimate.measure.chunk import combine, summing
from triadspec.estimate.measure.foregrounds import filter_to_wedge
from triadspec.estimate.measure.opening import Job
from triadspec.visibilities.health import spread

# So many members of a group are looked at.
_MEMBERS = 8


class ModelLegs:
    """The model of a job, on the scale of Jy."""

    def __init__(self, job: Job) -> None:
        self._job = job

    @cached_property
    def _spectra(self) -> tuple[NDArray, NDArray]:
        """V and |V|² (n_model_times, n_pairs, n_channels), filled and less any noise; else NaN."""
        setup, data = self._job.setup, self._job.model.visibilities.data
        rows = data.reshape(-1, data.shape[-1])
        reach = max(setup.visibility_reach(triad) for triad in setup.triads)
        gaps = Gaps.find(np.isnan(rows), setup.taper, reach, setup.options.max_gap)
        smooth, noise = filter_to_wedge(gaps.fill(rows)[:, None], gaps, setup.channels)
        smooth = np.where(gaps.usable[:, None], smooth[:, 0], np.nan)
        return smooth.reshape(data.shape), (squared(smooth) - noise[:, 0]).reshape(data.shape)

    def equalised(self, some: slice, visibilities: NDArray) -> NDArray:
        """Raw rows, each scaled to the model's mean power. That changes no closure quantity."""
        taper = self._job.setup.taper
        wanted = np.abs(taper.average(self._spectra[1][self._job.model.time[some]]))
        known = ~np.isnan(visibilities)
        found = taper.average(np.where(known, squared(visibilities), 0))
        found /= np.maximum(taper.average(known), 1e-300)
        return visibilities * np.sqrt(wanted / np.maximum(found, 1e-300))[..., None]

    def of_group(self, rows: GroupRows) -> tuple[NDArray, NDArray]:
        """Each bin's |V̄|² (T, n_legs) over the band, and its mean exp(i x) (T, n_channels).

        The first is 0 where the model has no data.
        """
        job, taper = self._job, self._job.setup.taper
        members = spread(np.arange(len(rows.columns)), _MEMBERS)
        n_bins = job.chunk.starts.size
        # Integrations that share their bin and their model's time are taken together.
        (bins, times), count = np.unique(
            [job.chunk.bin, job.model.time], axis=1, return_counts=True
        )
        place = (times[:, None, None], rows.columns[members])
        legs, power = (each[place] for each in self._spectra)
        legs = np.where(rows.backwards[members, :, None], legs.conj(), legs)
        weight = (count[:, None] * ~np.isnan(power).any(axis=(2, 3))).ravel().astype(float)
        label = np.repeat(bins, members.size)
        weight /= np.maximum(np.bincount(label, weight, n_bins), 1e-300)[label]
        to_bins = summing(label, n_bins, weight)

        def mean(values: NDArray) -> NDArray:
            return combine(to_bins, values.reshape(label.size, *values.shape[2:]))

        noisy = squared(legs)
        level, sky = mean(noisy), mean(power)
        # The model's noise is out of its power already. It also scatters the amplitudes, most at
        # the band's edges. How much is uncertain, so only a variance beyond twice what is expected
        # is taken for the sky's drift.
        variance = mean(taper.average(noisy**2)) - taper.average(level**2)
        from_noise = taper.average(level**2 - np.maximum(sky, 0) ** 2)
        mean_square = taper.average(sky**2) + variance - 2 * from_noise
        drift = np.maximum(losses.scatter_of_amplitudes(sky, mean_square, taper), 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            phasor = np.exp(1j * (rows.triad.coefficients @ np.log(legs)).imag)
        return np.maximum(taper.average(sky) - drift, 0), closure.direction(mean(phasor))
