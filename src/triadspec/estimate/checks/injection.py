"""The loss of signal, measured by cleaning and averaging again with a known signal added.

The signal is white, and is the same on every night and in redundant triads, as the sky's is. It is
added to the stored closure phases, before any cut, so it meets every choice that the data steer.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from triadspec.estimate.core.averaging import average
from triadspec.estimate.core.delay import folded_power
from triadspec.estimate.measure.samples import Samples
from triadspec.estimate.measure.spectra import delay_spectra
from triadspec.estimate.clean.search import clean, redundant_classes
from triadspec.estimate.clean.cuts import Cuts
from triadspec.estimate.measure.passes import Design
from triadspec.estimate.measure.parts import Part, measured_parts
from triadspec.estimate.select.members import Members
from triadspec.season.settings import Cleaning
from triadspec.season.store import codes, columns_of

# The RMS of the added phase, in rad, lies between the store's round-off and where it saturates.
_WEAKEST, _STRONGEST = 1e-4, 0.05


@dataclass(frozen=True)
class SignalLoss:
    """The share of the added power that is lost, its 1σ error, and the added phase's RMS in rad.

    ``steered`` says whether the data steered anything that could take signal: channels that were
    cut, cuts that the signal drew, or the weights of a median.
    """

    loss: float
    error: float
    phase_rms: float
    steered: bool


class InjectedSignal:
    """A phase of ``rms`` rad in each channel, for each polarisation, bin and redundant group."""

    def __init__(self, design: Design, rms: float) -> None:
        field, self._store = design.field, design.field.store
        members = Members.of(redundant_classes(field))
        order = np.argsort(codes(members.triads))
        sizes = [columns.stop - columns.start for columns in members.groups]
        self._triads, self._sign = members.triads[order], members.sign[order]
        self._class = np.repeat(np.arange(len(sizes)), sizes)[order]
        self._bin = np.empty(field.store.jd.size, dtype=int)
        self._bin[field.schedule.time] = field.schedule.bin
        shape = (len(field.bins), len(sizes), field.store.band.n_channels)
        rng = np.random.default_rng(0)
        self._phases = {pol: rms * rng.standard_normal(shape, np.float32) for pol in field.pols}

    def alone(self, pol: str, times: NDArray, triads: NDArray) -> NDArray:
        """The signal, with the shape and the sign of `Store.phases`."""
        columns = columns_of(self._triads, triads)
        return (
            self._phases[pol][np.ix_(self._bin[times], self._class[columns])]
            * self._sign[columns, None]
        )

    def with_data(self, pol: str, times: NDArray, triads: NDArray) -> NDArray:
        """`Store.phases` with the signal added."""
        return self._store.phases(pol, times, triads) + self.alone(pol, times, triads)


def _turned_amplitudes(part: Part, index: int, phasors: NDArray, phase: NDArray) -> NDArray:
    """What turning a group's ``phasors`` by ``phase`` adds to its amplitudes, with no gaps."""
    group = part.groups[index]
    no_gaps = replace(group.filling, gaps=replace(group.filling.gaps, rows={}))
    after, before = (
        delay_spectra(replace(group.mean, phasor=each), group.model, no_gaps, index, part.run.setup)
        for each in (phasors * np.exp(1j * phase), phasors)
    )
    return (after.amplitude - before.amplitude).astype(complex)


def _ideal_amplitudes(
    design: Design, signal: InjectedSignal, part: Part
) -> tuple[NDArray, NDArray]:
    """What the signal would add to `Samples.amplitude` if no cut or gap took any of it.

    The first is for phasors without noise, and the second for those that the halves have.
    """
    members, smooth, noisy = design.members, [], []
    for index, (group, columns) in enumerate(zip(part.groups, members.groups, strict=True)):
        added = signal.alone(part.run.pol, part.times, members.triads[[columns.start]])[:, 0]
        added = added * members.sign[columns.start]
        carrier = group.smooth_carrier(index, part.run.setup)
        smooth.append(_turned_amplitudes(part, index, carrier[None], added)[:, 0])
        noisy.append(-_turned_amplitudes(part, index, group.mean.phasor, -added))
    return np.stack(smooth, axis=1), np.stack(noisy, axis=1)


def measure_loss(
    design: Design,
    cuts: Cuts,
    base: Samples,
    cleaning: Cleaning,
    *,
    median: bool,
    progress: bool = False,
) -> SignalLoss:
    """The loss. ``base`` is what the same design and ``cuts`` give without the signal."""
    # A cut is most likely to bite on a signal that is as strong as the scatter already there.
    scatter = (np.nan_to_num(1 - base.coherence) + np.abs(base.floor))[~base.flagged]
    rms = float(np.clip(np.sqrt(np.nanmedian(np.abs(scatter))), _WEAKEST, _STRONGEST))
    signal = InjectedSignal(design, rms)
    # Interference that the signal hid would come back, and pass for a gain that masks a loss.
    both = cuts | clean(design.field, signal.with_data, cleaning, progress=progress).cuts
    more = any((mask != vars(cuts)[name]).any() for name, mask in vars(both).items())
    parts, amplitudes = [], []
    for part in measured_parts(
        design, both, signal.with_data, median=median, powers_only=True, progress=progress
    ):
        parts.append(part.samples)
        amplitudes.append(_ideal_amplitudes(design, signal, part))
        del part
    samples = Samples.concatenate(parts)
    ideal, in_halves = (np.concatenate(each) for each in zip(*amplitudes, strict=True))

    # The product of the signal with the data has a mean of zero, and would only add scatter. It is
    # taken off as it should be, so that any pull of the cuts on it still counts as a loss.
    assert base.amplitude is not None
    cross = 2 * folded_power(base.amplitude[:, :, ::-1], in_halves).mean(axis=2)
    recovered = samples.p_closure - base.p_closure - cross
    # The estimator divides out the loss to noise.
    expected = folded_power(ideal, ideal) * np.nan_to_num(samples.coherence, nan=1)[..., None]
    weights = np.minimum(base.joint_weight, samples.joint_weight)
    weights = weights / np.nan_to_num(base.v_eff, nan=1)[..., None] ** 2
    # Each polarisation of each bin has a signal of its own.
    n_bins, pols = design.schedule.n_bins, [design.field.pols.index(p.pol) for p in design.passes]
    blocks = np.add.outer(n_bins * np.array(pols), np.arange(n_bins)).ravel()
    found, wanted = (
        average(
            values.reshape(blocks.size, -1),
            weights.reshape(blocks.size, -1),
            blocks,
            over_triads=True,
        )
        for values in (recovered, expected)
    )
    kept, steered = found.over(wanted), median or more or bool(cuts.bad_channel.any())
    return SignalLoss(1 - float(kept.value), float(kept.error), rms, steered)
