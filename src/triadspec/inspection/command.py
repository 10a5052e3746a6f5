"""The shortest `triadspec estimate` that works on some files, and what its recipe would choose."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from glob import glob
from itertools import count
from os.path import commonprefix
from pathlib import Path
from typing import Any

import numpy as np

from triadspec.estimate.options import Method, Options
from triadspec.inspection.choices import Choices
from triadspec.inspection.scale import Suggestion
from triadspec.inspection.survey import Survey
from triadspec.instrument.band import Band
from triadspec.visibilities.halves import FileList
from triadspec.visibilities.reading import Reading

_MOST_LISTED = 3
_TOO_FEW_DELAYS = (
    "The band has too few delays beyond the wedge to show whether its channels were smoothed. The "
    "command below states that they were not. If they were smoothed, these data allow no limit."
)


def _limits(band: Band) -> list[str]:
    """In MHz, with just the digits that take in the band's channels and no others."""
    digits = max(0, int(np.ceil(-np.log10(band.channel_width / 4e6))))
    margin = min(band.channel_width / 4, 0.4e6)
    return [f"{edge / 1e6:.{digits}f}" for edge in (band.start - margin, band.stop + margin)]


def _shortened(files: FileList) -> list[str]:
    """As they are typed: with one pattern, if that matches many files and no others."""
    names = list(map(str, files))
    start = commonprefix(names)  # noqa: RUF071
    end = commonprefix([name.removeprefix(start)[::-1] for name in names])[::-1]  # noqa: RUF071
    pattern = f"{start}*{end}"
    is_plain = shlex.quote(start + end) == start + end
    if len(names) > _MOST_LISTED and is_plain and sorted(glob(pattern)) == sorted(names):  # noqa: PTH207
        return [pattern]
    return list(map(shlex.quote, names))


def _unused_directory() -> str:
    names = ("spectrum" if number == 1 else f"spectrum-{number}" for number in count(1))
    return next(name for name in names if not Path(name).exists())


@dataclass(frozen=True)
class Command:
    """The user's files, and their options: as ``typed``, and parsed into the last two fields."""

    sums: FileList
    differences: FileList
    typed: Sequence[str]
    settings: Mapping[str, Any]
    reading: Reading

    def lines(self, found: Survey, scale: Suggestion, n_channels: int) -> list[str]:
        """They end with the command. ``n_channels`` are those that the files have."""
        assert found.band is not None
        band = found.band.band
        options = dict(scale.options)
        if found.options.max_gap > Options().max_gap:
            options["max_gap"] = str(found.options.max_gap)
        lines = list(scale.lines)
        method = self._method(options)
        if method.catalogue is not None:
            lines.append("The recipe lists its choices once it has simulated the catalogue.")
        else:
            low, high = map(float, _limits(band))
            reading = self.reading.model_copy(update={"diff": tuple(map(str, self.differences))})
            choices = Choices.of(self.sums, (low, high), method, reading)
            if choices.needs_channels:
                options["channel_response"] = "boxcar"
                lines.append(_TOO_FEW_DELAYS)
            lines += ["", *(note.replace(" chose ", " would choose ") for note in choices.notes)]

        words = list(self.typed)
        if band.n_channels < n_channels:
            words += ["--band", *_limits(band)]
        for name, value in (options | {"out": _unused_directory()}).items():
            words += [f"--{name.replace('_', '-')}", value]
        files = _shortened(self.sums)
        if self.differences:
            files += ["--diff", *_shortened(self.differences)]
        return [
            *lines,
            "",
            "To estimate:",
            f"triadspec estimate {' '.join(files)} {shlex.join(words)}",
        ]

    def _method(self, options: dict[str, str]) -> Method:
        analysis = {name: value for name, value in options.items() if name in Options.model_fields}
        others = {name: value for name, value in options.items() if name not in analysis}
        return Method.parse({**self.settings, **others, "analysis": analysis})
