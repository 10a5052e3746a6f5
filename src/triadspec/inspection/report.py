"""The text that `triadspec inspect` prints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from triadspec.errors import Advice, InputError, as_flag, counted, marked
from triadspec.estimate.options import Method
from triadspec.inspection.command import Command
from triadspec.inspection.scale import Suggestion, suggest_flux_scale
from triadspec.inspection.survey import Survey, survey
from triadspec.visibilities.channels import distinct_frequencies
from triadspec.visibilities.dataset import Dataset, open_datasets
from triadspec.visibilities.halves import separate_differences
from triadspec.visibilities.reading import Reading, date_of_night
from triadspec.visibilities.screening import listed
from triadspec.visibilities.times import DAY, SAME_TIME, lst_span, merge, night_numbers


def _distinct(words: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(words))


def _telescope(datasets: list[Dataset]) -> str:
    pairs = {(min(p), max(p)) for d in datasets for p in d.header.get_antpairs() if p[0] != p[1]}
    return (
        f"{_distinct([str(d.header.telescope.name) for d in datasets])}, with "
        f"{counted(len(pairs), 'baseline')} among {len({n for p in pairs for n in p})} antennas"
    )


def _nights(datasets: list[Dataset], found: Survey) -> list[str]:
    if found.data is not None:
        jd, lst, durations = found.data.jd, found.data.lst, found.data.durations
    else:
        jd = np.concatenate([dataset.header.time_array for dataset in datasets])
        first = merge(jd, SAME_TIME / DAY)[0]
        jd, durations = jd[first], np.concatenate([d.durations for d in datasets])[first]
        lst = np.concatenate([d.lst for d in datasets])[first]
    nights, lines = night_numbers(jd, datasets[0].header.telescope.location), []
    for night in np.unique(nights).tolist():
        own = nights == night
        start, stop = lst_span(lst[own])
        lines.append(
            f"{night} ({date_of_night(night)}): LST {start:.3f}-{stop:.3f} h, "
            f"{counted(own.sum(), 'integration')} of {np.median(durations[own]):.1f} s"
        )
    return lines


def _channels(datasets: list[Dataset]) -> str:
    nu, width = distinct_frequencies(datasets), np.median(datasets[0].header.channel_width)
    return f"{nu.size} of {abs(width) / 1e3:.1f} kHz, {nu[0] / 1e6:.2f}-{nu[-1] / 1e6:.2f} MHz"


def _units(dataset: Dataset) -> str:
    if dataset.units.lower() == "uncalib":
        return "uncalibrated"
    return f"{dataset.units}, pol_convention {dataset.convention or 'not set'}"


def _suspects(found: Survey) -> list[str]:
    dead, lines = found.dead or {}, []
    throughout = [number for number, nights in dead.items() if not nights]
    if throughout:
        lines.append(f"only noise: {listed(throughout)}")
    lines += [f"only noise on {listed(nights)}: {n}" for n, nights in dead.items() if nights]
    if found.flagged:
        lines.append(f"flagged: {listed(found.flagged)}")
    return lines or ["not judged" if found.dead is None else "none"]


def _findings(found: Survey) -> dict[str, list[str]]:
    rows = {}
    if found.clean is not None:
        bands = [f"{c.band}, {c.band.n_channels} channels" for c in found.clean]
        rows["Clean bands"] = bands or ["none"]
        rows["Suspect antennas"] = _suspects(found)
    if found.shapes and found.averaged:
        rows["Smallest triads"] = [
            f"{t[0].description}, redundantly averaged" for t in found.shapes
        ]
    elif found.shapes:
        rows["Smallest triads"] = [f"{len(t)} {t[0].description}" for t in found.shapes]
    return rows


def describe(
    files: Sequence[str],
    *,
    reading: Reading,
    settings: Mapping[str, Any],
    passed_on: Sequence[str] = (),
    pol: str | None = None,
) -> str:
    """What the files hold, ending with an ``estimate`` command or with what is missing for one.

    ``settings`` are the user's own for `Method`. ``passed_on`` is all of their options as they were
    typed, which the command repeats.
    """
    settings = {**settings, **({} if pol is None else {"pols": [pol]})}
    method = Method.parse(settings)
    sums, differences = separate_differences(files)
    differences += reading.diff
    datasets = open_datasets(sums or differences, column=reading.column)
    found = survey(
        datasets,
        differences if sums else [],
        pol=pol,
        beam=method.beam,
        has_omega_pp=method.omega_pp is not None,
        reading=reading,
    )
    if not sums:
        found.missing.append("The sum files. These are differences, which hold no sky.")
    scale = Suggestion() if found.missing else suggest_flux_scale(found, method)
    found.missing += scale.missing

    kinds = f"{counted(len(datasets), 'data set')} ({_distinct([d.file_type for d in datasets])})"
    if sums and differences:
        kinds += f", and {counted(len(differences), 'difference')}"
    rows = {
        "Files": [kinds],
        "Telescope": [_telescope(datasets)],
        "Nights": _nights(datasets, found),
        "Channels": [_channels(datasets)],
        "Polarisations": [_distinct([pol for d in datasets for pol in d.header.get_pols()])],
        "Units": list(dict.fromkeys(_units(dataset) for dataset in datasets)),
    } | _findings(found)
    lines = [
        f"{'' if number else title:<18}{text}"
        for title, texts in rows.items()
        for number, text in enumerate(texts)
    ]
    lines += ["", *found.notes]
    if not found.missing:
        command = Command(sums, differences, passed_on, settings, reading)
        try:
            lines += command.lines(found, scale, distinct_frequencies(datasets).size)
        except InputError as error:
            found.missing.append(marked(error))
    if found.missing:
        lines += ["", "No estimate is possible yet:", *(f"- {text}" for text in found.missing)]
    return Advice("\n".join(lines).replace("\n\n\n", "\n\n"), as_flag)
