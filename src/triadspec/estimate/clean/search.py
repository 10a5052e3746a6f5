"""Stage 2: two passes over a field's closure phases, one bin of one night at a time.

The first finds bad triads and antennas. The second compares what is left between integrations and
between nights, which shows interference and bad nights.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.estimate.core.inpaint import smooth_modes
from triadspec.estimate.storable import Storable
from triadspec.instrument.redundancy import TriadGroup, redundant_groups
from triadspec.instrument.triads import Triad
from triadspec.estimate.clean.bad_channels import passing_interference, steady_interference
from triadspec.estimate.clean.bad_nights import FEWEST_NIGHTS, NightScores
from triadspec.estimate.clean.bad_triads import TriadScores, antennas_to_blame
from triadspec.estimate.clean.cuts import Cuts, Dropped, night_ranges
from triadspec.season.field import Field
from triadspec.estimate.select.members import Members
from triadspec.estimate.core.robust import ratio
from triadspec.season.settings import Cleaning
from triadspec.season.store import Phases, codes
from triadspec.visibilities.health import spread

# The largest groups, up to so many, show the interference and the bad nights for all.
_WITNESSES = 8
# The bins of LST in which steady interference is sought.
_BINS_FOR_LINES = 16
# The closure phases that are read at a time.
_PIECE_VALUES = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Waterfall(Storable):
    """The largest group's mean closure phase in rad, and what was flagged, for a figure.

    Attributes
    ----------
    pols, nights, lst, frequencies : the axes; LSTs are in hours, and frequencies in Hz
    before : (P, n_nights, n_bins, n_channels) with only the bad triads left out
    after : (P, n_bins, n_channels) of all nights, with every cut
    flagged : (P, n_nights, n_channels) the share of that night's integrations without data
    """

    triad: str
    pols: NDArray
    nights: NDArray
    lst: NDArray
    frequencies: NDArray
    before: NDArray
    after: NDArray
    flagged: NDArray


@dataclass(frozen=True)
class Cleaned:
    """All that `clean` finds."""

    cuts: Cuts
    dropped: list[Dropped]
    waterfall: Waterfall


def redundant_classes(field: Field) -> list[TriadGroup]:
    """Every stored triad in its redundant group, the largest first."""
    triads = [Triad.of(field.store.array, antennas) for antennas in field.store.triads.tolist()]
    return sorted(redundant_groups(triads), key=lambda group: -len(group.members))


def clean(field: Field, phases: Phases, settings: Cleaning, *, progress: bool = False) -> Cleaned:
    """Find what to drop from a field, whose closure phases ``phases`` reads."""
    classes = redundant_classes(field)
    members, store = Members.of(classes), field.store
    n_pols, n_times = len(field.pols), store.jd.size
    order = np.argsort(codes(members.triads))
    cuts = Cuts(
        triads=members.triads[order],
        bad_night=np.isin(field.nights, settings.exclude_nights),
        bad_triad=np.zeros((n_pols, field.nights.size, order.size), dtype=bool),
        bad_time=np.tile(np.isin(store.night, settings.exclude_nights), (n_pols, 1)),
        bad_channel=np.zeros((n_pols, n_times, store.band.n_channels), dtype=bool),
    )
    dropped = _excluded(field, settings)
    cuts.bad_triad[:] = np.isin(cuts.triads, settings.exclude_antennas).any(axis=1)

    comparisons = []
    with tqdm(total=2 * n_pols * n_times, unit="integration", disable=not progress, delay=2) as bar:
        for number, pol in enumerate(field.pols):
            scores = TriadScores.empty(field.nights.size, order.size)
            read = cuts.applied(field, phases)
            for times in field.bins:
                for night, values in _nights_of(field, read, pol, times, members):
                    scores.add(night, values, members)
                bar.update(times.size)
            bad, rows = _judge_triads(field, pol, scores, members, settings)
            cuts.bad_triad[number], dropped = bad[:, order], dropped + rows
            comparisons.append(_Comparison(field, pol, classes[:_WITNESSES], settings))
            for index, times in enumerate(field.bins):
                cuts.bad_channel[number, times] = comparisons[-1].add(index, read)
                bar.update(times.size)
    if settings.enabled:
        dropped += _judge_nights(field, comparisons, cuts, settings)
        dropped += _judge_channels(field, comparisons, cuts, settings)
    if (np.take(cuts.bad_triad.all(axis=2), field.night, axis=1) | cuts.bad_time).all():
        raise InputError(
            "No closure phase is left in this band and field: all are flagged, excluded or bad. "
            "Choose another band or field, or exclude less."
        )
    return Cleaned(cuts, dropped, _waterfall(field, classes[0].triad, comparisons, cuts))


def _nights_of(
    field: Field, read: Phases, pol: str, times: NDArray, members: Members
) -> Iterator[tuple[int, NDArray]]:
    """Each night's phases among ``times``, in pieces if they are many."""
    most = max(_PIECE_VALUES // (len(members.triads) * field.store.band.n_channels), 1)
    for part in np.split(times, np.flatnonzero(np.diff(field.night[times])) + 1):
        for piece in np.array_split(part, -(-part.size // most)):
            yield int(field.night[piece[0]]), read(pol, piece, members.triads)


class _Comparison:
    """The second pass, for one polarisation."""

    def __init__(
        self, field: Field, pol: str, groups: list[TriadGroup], settings: Cleaning
    ) -> None:
        self._field, self._pol, self._settings = field, pol, settings
        self._members, band = Members.of(groups), field.store.band
        self.modes = []
        if settings.enabled:
            # The taper would spread the wedge by about this much more.
            self.modes = [smooth_modes(band, g.triad.horizon + 3 / band.bandwidth) for g in groups]
        shape = (len(field.bins), field.nights.size)
        self.scores = NightScores.empty(*shape)
        # The first group's sums of phasors, before and after its channels are cut.
        self.before, self.after = np.zeros((2, *shape, band.n_channels), dtype=np.complex64)
        self.n_after = np.zeros(self.after.shape, dtype=np.float32)
        self.seen = np.zeros((field.store.jd.size, band.n_channels), dtype=bool)

    def add(self, number: int, read: Phases) -> NDArray:
        """Compare the spectra of a bin, and return a mask of their bad channels."""
        field, threshold = self._field, self._settings.threshold
        times = field.bins[number]
        nights, starts, night = np.unique(
            field.night[times], return_index=True, return_inverse=True
        )
        sums, counts = self._group_sums(times, read)
        self.seen[times] = counts.any(axis=1)
        self.before[number, nights] = np.add.reduceat(sums[:, 0], starts)

        def nightly(bad: NDArray) -> tuple[NDArray, NDArray]:
            total, count = (np.add.reduceat(a * ~bad[:, None], starts) for a in (sums, counts))
            return ratio(total, count), count

        bad = np.zeros((times.size, sums.shape[2]), dtype=bool)
        if self._settings.enabled:
            bad = passing_interference(ratio(sums, counts), counts, threshold)
            bad |= passing_interference(*nightly(bad), threshold)[night]
            self.scores.add(number, nights, *nightly(bad), self.modes)
        self.after[number, nights] = np.add.reduceat(sums[:, 0] * ~bad, starts)
        self.n_after[number, nights] = np.add.reduceat(counts[:, 0] * ~bad, starts)
        return bad & self.seen[times]

    def _group_sums(self, times: NDArray, read: Phases) -> tuple[NDArray, NDArray]:
        """Sums of phasors over members, and their terms: (n_times, n_groups, n_channels)."""
        sums, counts = [], []
        for _, values in _nights_of(self._field, read, self._pol, times, self._members):
            known, phasors = ~np.isnan(values), self._members.phasors(values)
            phasors[~known] = 0
            groups = self._members.groups
            sums.append(np.stack([phasors[:, group].sum(axis=1) for group in groups], axis=1))
            counts.append(np.stack([known[:, g].sum(axis=1, dtype="f4") for g in groups], axis=1))
        return np.concatenate(sums), np.concatenate(counts)


def _excluded(field: Field, settings: Cleaning) -> list[Dropped]:
    """The rows for what the user left out, or let be skipped."""
    unreadable = field.store.unreadable | (field.model.unreadable if field.model else {})
    rows = [Dropped("file", name, "all", "all", cause) for name, cause in unreadable.items()]
    for night in sorted(set(settings.exclude_nights) & set(field.nights.tolist())):
        rows.append(Dropped("night", str(night), "all", str(night), "the settings exclude it"))
    for antenna in sorted(set(settings.exclude_antennas) & set(field.store.array.numbers)):
        rows.append(Dropped("antenna", str(antenna), "all", "all", "the settings exclude it"))
    return rows


def _judge_triads(
    field: Field, pol: str, scores: TriadScores, members: Members, settings: Cleaning
) -> tuple[NDArray, list[Dropped]]:
    """A mask (n_nights, n_members) of the triads that are bad or have no data, and their rows."""
    bad = scores.n_values == 0
    if not settings.enabled:
        return bad, []
    noise = scores.only_noise(settings)
    faulty = noise | scores.unlike_their_group(members, settings)
    found: dict[tuple[str, str, bool], list[int]] = defaultdict(list)
    for night in np.flatnonzero(faulty.any(axis=1)):
        present = ~bad[night]
        for antenna in antennas_to_blame(members.triads[present], faulty[night, present]):
            own = (members.triads == antenna).any(axis=1) & present
            found["antenna", str(antenna), noise[night, own].mean() > 0.5].append(night)
            bad[night] |= own
        for index in np.flatnonzero(faulty[night] & ~bad[night]):
            name = "-".join(map(str, members.triads[index]))
            found["triad", name, noise[night, index]].append(night)
    reasons = {
        True: "its closure phases hold only noise",
        False: "its closure phases differ from those of redundant triads",
    }
    return bad | faulty, [
        Dropped(kind, name, pol, night_ranges(field.nights[nights]), reasons[bool(is_noise)])
        for (kind, name, is_noise), nights in found.items()
    ]


def _judge_nights(
    field: Field, comparisons: list[_Comparison], cuts: Cuts, settings: Cleaning
) -> list[Dropped]:
    """Cut the bad nights from every polarisation, and the bad bins of others from their own."""
    rows = []
    for pol, comparison in zip(field.pols, comparisons, strict=True):
        whole = comparison.scores.of_whole_nights()
        noisy, foreign = whole.too_noisy(settings)[0], whole.another_sky(settings)[0]
        for night in np.flatnonzero((noisy | foreign) & ~cuts.bad_night):
            reason = f"in {pol} it agrees with the other nights {whole.agreement[0, night]:.0%} "
            reason += "as well as they do"
            if noisy[night]:
                reason = f"in {pol} it has {whole.excess[0, night]:.1f} times the usual variance"
            name = str(field.nights[night])
            rows.append(Dropped("night", name, "all", name, reason))
        cuts.bad_night[noisy | foreign] = True
    cuts.bad_time[:, cuts.bad_night[field.night]] = True

    for number, (pol, comparison) in enumerate(zip(field.pols, comparisons, strict=True)):
        bad = comparison.scores.too_noisy(settings) | comparison.scores.another_sky(settings)
        for index, night in np.argwhere(bad & ~cuts.bad_night):
            times = field.bins[index][field.night[field.bins[index]] == night]
            cuts.bad_time[number, times] = True
            first, last = field.store.lst[times[[0, -1]]]
            reason = f"it has {comparison.scores.excess[index, night]:.1f} times the usual variance"
            if not comparison.scores.too_noisy(settings)[index, night]:
                reason = "it disagrees with the other nights"
            name = f"{first:.3f}-{last:.3f} h"
            rows.append(Dropped("lst", name, pol, str(field.nights[night]), reason))
    return rows


def _judge_channels(
    field: Field, comparisons: list[_Comparison], cuts: Cuts, settings: Cleaning
) -> list[Dropped]:
    """Add the steady interference to the cuts, and list every channel that has any."""
    rows = []
    for number, (pol, comparison) in enumerate(zip(field.pols, comparisons, strict=True)):
        some = np.ix_(spread(np.arange(len(field.bins)), _BINS_FOR_LINES), ~cuts.bad_night)
        spectra = ratio(comparison.after[some].sum(axis=1), comparison.n_after[some].sum(axis=1))
        lines = steady_interference(spectra, comparison.modes[0], settings.threshold)
        cuts.bad_channel[number, :, lines] = True
        kept = ~cuts.bad_time[number]
        bad, nights = cuts.bad_channel[number, kept], field.store.night[kept]
        for channel in np.flatnonzero(bad.any(axis=0)):
            name = f"{field.store.band.frequencies[channel] / 1e6:.3f} MHz"
            reason = f"it stands out in {bad[:, channel].sum()} of {len(bad)} integrations"
            if lines[channel]:
                reason = "it stands out from its neighbours throughout"
            when = night_ranges(np.unique(nights[bad[:, channel]]))
            rows.append(Dropped("channel", name, pol, when, reason))
    return rows


def _waterfall(field: Field, triad: Triad, comparisons: list[_Comparison], cuts: Cuts) -> Waterfall:
    def angle(sums: NDArray) -> NDArray:
        return np.where(sums == 0, np.nan, np.angle(sums)).astype(np.float32)

    after, flagged = [], []
    for number, comparison in enumerate(comparisons):
        kept = comparison.seen & ~cuts.bad_channel[number] & ~cuts.bad_time[number, :, None]
        sums = np.zeros_like(comparison.after[:, 0])
        for index, times in enumerate(field.bins):
            nights = np.unique(field.night[times[~cuts.bad_time[number, times]]])
            sums[index] = comparison.after[index, nights].sum(axis=0) * kept[times].any(axis=0)
        after.append(angle(sums))
        flagged.append([1 - kept[field.night == n].mean(axis=0) for n in range(field.nights.size)])
    return Waterfall(
        triad=triad.description,
        pols=np.array(field.pols),
        nights=field.nights,
        lst=np.array([field.store.lst[times[0]] for times in field.bins]),
        frequencies=field.store.band.frequencies,
        before=np.array([angle(comparison.before.swapaxes(0, 1)) for comparison in comparisons]),
        after=np.array(after),
        flagged=np.array(flagged),
    )


def cleaning_notes(field: Field, settings: Cleaning) -> list[str]:
    """What the cleaning could not look for."""
    absent = sorted(set(settings.exclude_nights) - set(field.nights.tolist()))
    notes = [f"The field has no night {night} to exclude." for night in absent]
    absent = sorted(set(settings.exclude_antennas) - set(field.store.array.numbers))
    notes += [f"No triad has the antenna {number} that is to be excluded." for number in absent]
    if not settings.enabled:
        notes.append("The closure phases were not searched for bad data.")
    elif 1 < field.nights.size < FEWEST_NIGHTS:
        notes.append(f"With fewer than {FEWEST_NIGHTS} nights, none can be found to be bad.")
    return notes
