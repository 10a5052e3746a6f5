"""The account that comes with an estimate: what was flagged or filled in, and what to distrust."""

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.core.response import LEAST_KEPT
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.phases import Reason
from triadspec.estimate.options import PAPER_BANDWIDTH, PAPER_BUFFER_NS
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.uncertainty.flux_scale import NO_DIFFUSE_SKY
from triadspec.estimate.uncertainty.limits import power_law_responses

_CAUSES = {
    Reason.UNSTEADY: (
        "the foregrounds' closure phase differs between the spectra that are averaged",
        "Use a shorter [[lst_bin]], or turn off [[redundant]].",
    ),
    Reason.LOW_DYNAMIC_RANGE: (
        "the delay window's dynamic range is too low",
        "That cut needs a noise-free model; [[options.min_dynamic_range=0]] turns it off.",
    ),
    Reason.LOW_V_EFF: (
        "V_eff is too low, or lost in noise",
        "Check the flux scale, average more ([[redundant]], [[lst_bin]]), or give "
        "[[options.min_veff=0]].",
    ),
    Reason.WIDE_GAP: (
        "too many of their channels are flagged to in-paint",
        "Choose a cleaner band, or use [[triads]] to avoid an antenna that is mostly flagged.",
    ),
    Reason.NO_DATA: (
        "a baseline has no data",
        "Choose another band, or use [[triads]] to avoid an antenna that is mostly flagged.",
    ),
}
_NO_HALVES = (
    "There are no two halves, so p_closure includes the noise power. It is no detection, and gives "
    "only an upper limit. Halves need two integrations of the same sky in one [[lst_bin]], or a "
    "second half in [[cross]]."
)
_MAY_BE_SMOOTHED = (
    "The channels may have been smoothed, so each limit is raised to hold for Hann smoothing too. "
    "[[channel_response]] states what they really are."
)
_FEW_LEAKS = (
    "Foregrounds leak like this near nulls that the flags miss, so read those bins as upper "
    "limits. [[fit_foregrounds]] or a higher [[options.min_veff]] may help."
)
_FEW_SYSTEMATICS = "A signal would be in all of them, so read those bins as upper limits."
# A power of so many times its noise is no accident among a few dozen bins.
_ABOVE_THE_NOISE = 4.0
# The mean magnitude of Gaussian modes' powers is at most 1.7 times their median.
_DOMINATED = 5.0
# Losses of signal that leave more than this are divided out without remark.
_SLIGHT_LOSS = 0.95


def flag_counts(spectra: Spectra) -> dict[Reason, int]:
    """How many samples are flagged for each reason."""
    return {reason: int((spectra.samples.reason == reason).sum()) for reason in _CAUSES}


def _buffer_advice(setup: Setup) -> str:
    enough = 0.9 * PAPER_BUFFER_NS * 1e-9 * PAPER_BANDWIDTH / setup.band.bandwidth
    if setup.options.buffer(setup.band) >= enough:
        return ""
    return (
        f"The buffer is narrow for a band of {setup.band.bandwidth / 1e6:.1f} MHz, so foregrounds "
        "leak beyond the wedge. [[options.buffer_ns=auto]] scales it with the band."
    )


def _cure(spectra: Spectra, reason: Reason) -> str:
    samples = spectra.samples
    if reason == Reason.LOW_DYNAMIC_RANGE and (advice := _buffer_advice(spectra.setup)):
        return advice
    if reason == Reason.WIDE_GAP:
        needed = np.sort(samples.gap[samples.reason == reason])
        usual = needed[needed.size // 2]
        if spectra.setup.options.max_gap < usual < np.inf:
            return (
                f"Their gaps are {usual:g} channels wide: [[options.max_gap={usual:g}]] fills them."
            )
        if usual == np.inf and spectra.setup.in_wedge.mean() > 0.5:
            return (
                "The wedge fills most delays, which leaves too few channels to fit it. Use finer "
                "channels, or a lower [[options.buffer_ns]]."
            )
    return _CAUSES[reason][1]


def require_samples(spectra: Spectra) -> None:
    """Refuse spectra in which every sample is flagged."""
    if spectra.samples.flagged.all():
        counts = flag_counts(spectra)
        worst = max(counts, key=lambda reason: counts[reason])
        raise InputError(
            f"Every sample is flagged, most because {_CAUSES[worst][0]}. {_cure(spectra, worst)}"
        )


def _flag_notes(spectra: Spectra) -> list[str]:
    total = spectra.samples.reason.size
    advice = _buffer_advice(spectra.setup)
    notes = [advice] if advice else []
    for reason, count in flag_counts(spectra).items():
        note = f"Flagged {count} of {total} samples: {_CAUSES[reason][0]}."
        if count > 0.75 * total and (cure := _cure(spectra, reason)) != advice:
            note += f" {cure}"
        if count:
            notes.append(note)
    return notes


def _inpainting_notes(spectra: Spectra) -> list[str]:
    samples = spectra.samples
    if not samples.n_inpainted.any() or spectra.window is None:
        return []
    responses = power_law_responses(spectra.window.closure, spectra.window.k_true, spectra.bin_k)
    note = (
        f"In-painted {samples.n_inpainted.sum()} flagged values. For any spectrum from flat to "
        f"k^-3, the windows keep at least {responses.min():.0%} of the true power. The limits "
        "allow for the rest."
    )
    if responses[:, 0].max() > 1.5:
        note += " Gaps this wide inflate the spectrum: lower [[options.max_gap]] if the data allow."
    return [note]


def _loss_notes(spectra: Spectra) -> list[str]:
    powers, _ = spectra.averaged
    notes = []
    if (powers.coherence < _SLIGHT_LOSS).any():
        notes.append(
            f"Noise leaves {max(powers.coherence.min(), 0):.0%} of the signal's power in the "
            "closure phases, and the loss is divided out. Averaging more of them coherently "
            "([[redundant]], [[lst_bin]]) would keep more."
        )
    if (powers.steadiness < _SLIGHT_LOSS).any():
        causes = "drift of the sky and differences between redundant copies"
        if spectra.setup.fitted:
            causes = "noise, " + causes
        notes.append(
            f"In the averages, {causes} take {1 - powers.steadiness.min():.0%} of the signal's "
            "power. That loss is divided out."
        )
    for transform in spectra.setup.transforms:
        notes += transform.notes(spectra.setup.class_vectors, spectra.setup.motion)
    if (powers.linearity < _SLIGHT_LOSS).any():
        cause = "Power that is common to both halves" if spectra.samples.crossed else "Noise"
        notes.append(
            f"{cause} scatters the closure phases widely, so p_closure may lack up to "
            f"{1 - powers.linearity.min():.0%} of a signal. The limits allow for that."
        )
    return notes


def _some_bins(spectra: Spectra, mask: NDArray) -> str:
    k = spectra.bin_k[mask]
    where = f"at k = {k[0]:.2f}" if k.size == 1 else f"from k = {k.min():.2f} to {k.max():.2f}"
    return f"{k.size} of {mask.size} bins, {where} h/Mpc"


def _excess_notes(spectra: Spectra) -> list[str]:
    if spectra.excess is None or not (clear := spectra.excess.clear).any():
        return []
    return [
        f"The halves differ by more than their noise in {_some_bins(spectra, clear)}. That is a "
        "systematic, such as crosstalk that changes between them. It lowers p_closure, even below "
        "zero, so the limits there come from the power of the halves' mean."
    ]


def withheld(spectra: Spectra) -> dict[str, NDArray]:
    """Each reason for which a limit is withheld, with a mask of its bins."""
    if spectra.bins.size == 0:
        return {}
    lossy = f"less than {LEAST_KEPT:.0%} of a signal would be left, which is too little to correct."
    negative = (
        "the power is far below zero. A systematic that changes between the halves, such as "
        "crosstalk, makes it negative and may hide a signal. Try halves that are closer in time."
    )
    unknown = (
        "these data cannot show whether their channels were smoothed, which would leave almost no "
        "signal there. If you know, give [[channel_response]]."
    )
    reasons = {
        unknown: spectra.least_passed < LEAST_KEPT,
        NO_DIFFUSE_SKY: ~np.broadcast_to(spectra.flux.covered, spectra.bins.size),
        "the noise is not finite. Check the data's weights and flags.": spectra.without_noise,
        lossy: spectra.limits.too_lossy,
        negative: spectra.limits.negative,
    }
    return {why: bins for why, bins in reasons.items() if bins.any()}


def smoothing_notes(setup: Setup, *, declared: bool) -> list[str]:
    """Sentences on channels that were smoothed."""
    if (smoothing := setup.channels.smoothing) == 0:
        return []
    found = (
        f"The data show that the channels were smoothed, with a weight of {smoothing / 4:.2f} on "
        "each neighbour, where Hann smoothing has 0.25. [[channel_response]] overrides that."
    )
    return [
        f"{'The channels were smoothed.' if declared else found} The loss is divided out, and "
        f"delays that keep less than {LEAST_KEPT:.0%} of their power are left out like the wedge."
    ]


def _dominated_bins(spectra: Spectra) -> list[int]:
    """The positions, among the bins of k, of those whose power comes from a few samples."""
    samples = spectra.samples
    powers, _ = spectra.averaged
    found = []
    for position, delay in enumerate(spectra.bins):
        used = samples.joint_weight[..., delay] > 0
        sizes = np.abs(samples.p_closure[..., delay][used])
        if samples.crossed:
            # A sample that is only noisier than the others is no leak.
            expected = samples.noise[..., delay][used] + np.median(sizes)
            sizes = sizes / np.maximum(expected, 1e-100)
        detected = not powers.closure[position] < 2 * powers.noise_error[position]
        if detected and sizes.size >= 10 and sizes.mean() > _DOMINATED * np.median(sizes):
            found.append(position)
    return found


def _leakage_notes(spectra: Spectra) -> list[str]:
    """Whatever stands above the noise where nothing has stopped the foregrounds from leaking."""
    setup = spectra.setup
    judged = (
        setup.options.min_dynamic_range > 0 and np.isfinite(spectra.samples.dynamic_range).any()
    )
    if setup.fitted or judged or spectra.includes_noise:
        return []
    powers, _ = spectra.averaged
    if not (above := powers.closure > _ABOVE_THE_NOISE * powers.noise_error).any():
        return []
    return [
        f"The power lies above the noise in {_some_bins(spectra, above)}. Read that as leakage, "
        "and not as a detection: the foregrounds leak wherever a visibility nears zero, and no "
        "null test can see it. Where the data allow it, [[fit_foregrounds]] removes such leakage."
    ]


def spectrum_notes(spectra: Spectra) -> list[str]:
    """Sentences on the flags and the averaged spectrum."""
    notes = _flag_notes(spectra)
    if spectra.includes_noise and spectra.samples.crossed:
        notes.insert(0, "The two halves are identical, so their cross-power keeps the noise bias.")
    elif spectra.includes_noise:
        notes.insert(0, _NO_HALVES)
    if spectra.bins.size == 0:
        return [*notes, "No unflagged sample has a delay outside its wedge: nothing is averaged."]
    notes += _inpainting_notes(spectra) + _loss_notes(spectra) + _excess_notes(spectra)
    notes += _leakage_notes(spectra)
    if spectra.may_be_smoothed:
        notes.append(_MAY_BE_SMOOTHED)
    for why, bins in withheld(spectra).items():
        notes.append(f"There is no limit in {_some_bins(spectra, bins)}: {why}")
    if dominated := _dominated_bins(spectra):
        k = spectra.bin_k[dominated]
        cause = _FEW_SYSTEMATICS if spectra.setup.fitted else _FEW_LEAKS
        notes.append(
            f"A few samples dominate p_closure in {len(dominated)} bins, from k = {k.min():.2f} to "
            f"{k.max():.2f} h/Mpc. {cause}"
        )
    return notes
