"""What a season's jobs will cost. docs/performance.md has the measurements behind them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import h5py
import numpy as np

from triadspec.instrument.array import HERA_SPACING
from triadspec.season.files import date_in_name, size_of
from triadspec.season.settings import Range, Season
from triadspec.workflows.costs import Cost, estimator_seconds

# CPU seconds: to start a job that reads visibilities, and any other job.
_START_READING = 6.0
_START = 4.0
# CPU seconds for each row of a file, and for each of its values within the band.
_PER_ROW = 1.5e-6
_PER_VALUE = 33e-9
# CPU seconds for each three antennas among which a job looks for its shapes.
_PER_TRIPLE = 0.3e-6
# CPU seconds to search each closure phase of a field for bad data.
_CLEANING = 100e-9
# CPU seconds to filter each visibility, as `benchmarks/engine.py fringes` finds for small arrays.
_FILTERING = 700e-9
# The bytes of a night's modes in each channel of a baseline: two folds of a dozen complex numbers.
_BYTES_OF_MODES = 400
# CPU seconds to judge one antenna in one polarisation on one night, as a field is opened.
_JUDGING = 1.3e-3
# The bytes that a job's libraries take, and those of each row in a file's header.
_LIBRARIES = 0.45e9
_HEADER_ROW = 400
# With the shape `all`: the triads for each baseline, and the most that the larger chunks add.
_LOOPS_FOR_A_BASELINE = 4.2
_LARGER_CHUNKS = 1.2e9
# The CPU seconds of one share of a field, so that a queue's wait and a job's start count little.
_SHARE = 600.0
# The most threads for the cleaning of a field, which any node of a cluster has.
_MOST_THREADS = 8
# What `recipe: auto` is taken to choose before the data are seen: the seconds of a bin of LST and
# of steady gains, and the most baselines that it uses and that are stored for it.
_CHOSEN_BIN = 700.0
_CHOSEN_GAIN_TIME = 170.0
_MOST_CHOSEN = 3000
_MOST_STORED = 6000


@dataclass(frozen=True, kw_only=True)
class Shape:
    """What a season's files are like. The defaults are those of HERA Phase I.

    ``n_integrations`` is that of all nights together. ``integration`` is in s, and
    ``channel_width`` in Hz. ``held_whole`` marks the formats that are read into memory whole.
    """

    n_antennas: int = 48
    n_baselines: int = 48 * 49 // 2
    n_autos: int = 48
    n_channels: int = 1024
    n_pols: int = 2
    channel_width: float = 97656.25
    integration: float = 10.7
    n_nights: int = 1
    n_integrations: float = 0
    integrations_per_file: float = 60
    calibrated: bool = False
    held_whole: bool = False

    @property
    def bytes_per_integration(self) -> float:
        return 8.0 * self.n_baselines * self.n_channels * self.n_pols

    @classmethod
    def of(cls, settings: Season, files: Sequence[str], n_archived: int = 0) -> Self:
        """From the header of the first file, if that is uvh5. Archived ones are taken as alike."""
        if (simulation := settings.simulation) is not None:
            n_antennas = 1 + 3 * simulation.rings * (simulation.rings + 1)
            return cls(
                n_antennas=n_antennas,
                n_baselines=3 * n_antennas,
                n_autos=0,
                n_channels=154,
                n_nights=simulation.n_nights,
                n_integrations=simulation.n_nights * simulation.n_integrations,
                integrations_per_file=simulation.n_integrations,
            )
        try:
            shape = cls._of_header(files[0]) if files else cls()
        except (OSError, KeyError, ValueError):
            shape = cls(held_whole=True)
            size = max(size_of(files[0]), 1)
            shape = replace(shape, integrations_per_file=size / shape.bytes_per_integration)
        return replace(
            shape,
            n_nights=len({date_in_name(name) or name for name in files}) + n_archived,
            n_integrations=shape.integrations_per_file * (len(files) + n_archived),
        )

    @classmethod
    def _of_header(cls, name: str) -> Self:
        with h5py.File(name) as file:
            header = file["Header"]
            n_times = int(header["Ntimes"][()])
            return cls(
                n_antennas=int(header["Nants_data"][()]),
                n_baselines=int(header["Nblts"][()]) // n_times,
                n_autos=int(np.sum(header["ant_1_array"][()] == header["ant_2_array"][()]))
                // n_times,
                n_channels=int(header["Nfreqs"][()]),
                n_pols=min(int(header["Npols"][()]), 2),
                channel_width=abs(float(np.median(header["channel_width"][()]))) or 1.0,
                integration=max(float(header["integration_time"][0]), 1.0),
                integrations_per_file=n_times,
                calibrated=b"uncalib" not in bytes(header["vis_units"][()]).lower(),
            )


class SeasonCosts:
    """The cost of one job of each stage."""

    def __init__(self, settings: Season, shape: Shape) -> None:
        self._settings = settings
        self.shape = shape
        n = shape.n_antennas
        # A compact hexagon has this many triads of one small shape, and more of all its sizes.
        each = max(2 * n - 3.7 * np.sqrt(n), 1)
        guesses = [each if ":" in name else each * np.sqrt(n) for name in settings.shapes or ()]
        self.n_triads = len(settings.triads or ()) + round(sum(guesses))
        # Such triads have about 1.7 baselines each.
        self._n_baselines = 1.7 * self.n_triads
        self._uses_all = settings.uses_all or settings.leaves_the_shapes_open
        if self._uses_all:
            reach = (settings.max_baseline or np.inf) / HERA_SPACING
            self._n_baselines = n * min(n - 1, 2 * np.pi / np.sqrt(3) * reach**2) / 2
            used = self._n_baselines
            if settings.leaves_the_shapes_open and settings.max_baseline is None:
                used = min(self._n_baselines, _MOST_CHOSEN)
                self._n_baselines = min(self._n_baselines, _MOST_STORED)
            self.n_triads = round(_LOOPS_FOR_A_BASELINE * used)
        both = settings.closure == "both" or settings.chooses("closure")
        self._n_loops = self.n_triads * (2.2 if both else 1)

    def _channels(self, band: Range) -> float:
        return min(abs(band[1] - band[0]) * 1e6 / self.shape.channel_width, self.shape.n_channels)

    def simulate(self) -> Cost:
        size = self.shape.n_integrations * self.shape.bytes_per_integration
        return Cost(10 + 40e-9 * size, 1.2e9, size)

    def extract(self, band: Range, n_files: float, *, model: bool = False) -> Cost:
        """A model's files are taken to be like the data's."""
        shape = self.shape
        channels = self._channels(band)
        rows = shape.integrations_per_file * shape.n_baselines
        seconds = n_files * rows * (_PER_ROW + _PER_VALUE * channels * shape.n_pols)
        memory = _LIBRARIES + _HEADER_ROW * rows
        if shape.held_whole:
            memory += 6 * shape.integrations_per_file * shape.bytes_per_integration
        each = 16 * self._n_baselines if model else 8 * (self._n_baselines + shape.n_autos)
        values = n_files * shape.integrations_per_file * shape.n_pols * channels
        return Cost(
            _START_READING + _PER_TRIPLE * shape.n_antennas**3 / 6 + seconds, memory, each * values
        )

    def _in_field(self, band: Range, hours: Range) -> tuple[float, float, float]:
        """The integrations in one night and in all, and the closure phases in each."""
        shape = self.shape
        one_night = ((hours[1] - hours[0]) % 24 or 24) * 3600 / shape.integration
        all_nights = min(one_night * shape.n_nights, shape.n_integrations)
        each = shape.n_pols * self._n_loops * self._channels(band)
        return min(one_night, all_nights), all_nights, each

    @property
    def _opening(self) -> float:
        return _JUDGING * self.shape.n_antennas * self.shape.n_pols * self.shape.n_nights

    def clean(self, band: Range, hours: Range) -> Cost:
        _, times, each = self._in_field(band, hours)
        flags = times * self.shape.n_pols * self._channels(band)
        search = _CLEANING * times * each
        if self._injects:
            search *= 2
        memory = _LIBRARIES + 0.35e9 + 6 * flags
        threads = min(ceil(search / _SHARE), _MOST_THREADS) or 1
        return Cost(_START + self._opening + search, memory, 1.3 * flags, threads, memory)

    def filter(self, band: Range, hours: Range) -> Cost:
        """The fringe filter reads every baseline once, and keeps a few modes of each night."""
        one_night, times, _ = self._in_field(band, hours)
        spectra = self.shape.n_pols * self._n_baselines * self._channels(band)
        seconds = _FILTERING * times * spectra
        modes = _BYTES_OF_MODES * spectra
        # A worker holds a block of baselines, and those that show each antenna's gains.
        shown = 16 * one_night * 2.5 * self.shape.n_antennas * self._channels(band)
        memory = _LIBRARIES + 0.5e9 + shown + 2 * modes
        threads = min(ceil(seconds / _SHARE), _MOST_THREADS) or 1
        disk = modes * self.shape.n_nights
        return Cost(_START + self._opening + seconds, memory, disk, threads, memory)

    def n_shares(self, band: Range, hours: Range) -> int:
        """How many jobs measure a field. Each opens all of it, and takes whole bins of LST."""
        if self._settings.jobs_per_field is not None:
            return self._settings.jobs_per_field
        seconds = self._measuring(band, hours)[0]
        n_bins = self._in_field(band, hours)[0] * self.shape.integration / self._lst_bin
        return max(ceil(min(seconds / max(_SHARE, 10 * self._opening), n_bins)), 1)

    def measure(self, band: Range, hours: Range) -> Cost:
        """Of one share."""
        seconds, memory = self._measuring(band, hours)
        seconds /= self.n_shares(band, hours)
        return Cost(_START + self._opening + seconds, memory, 0, memory_of_a_thread=memory)

    def estimate(self, band: Range, hours: Range) -> Cost:
        """It merges the shares, or else measures the whole field."""
        seconds, memory = self._measuring(band, hours)
        if self.n_shares(band, hours) > 1:
            seconds = 0
        return Cost(2 * _START + self._opening + seconds, memory, 1e6, memory_of_a_thread=memory)

    @property
    def _injects(self) -> bool:
        return self._settings.injection or self._settings.chooses("injection")

    @property
    def _lst_bin(self) -> float:
        lst_bin = _CHOSEN_BIN if self._settings.chooses("lst_bin") else self._settings.lst_bin
        return lst_bin or self.shape.integration

    def _measuring(self, band: Range, hours: Range) -> tuple[float, float]:
        """The CPU seconds for a whole field, and the memory of one worker."""
        one_night, times, each = self._in_field(band, hours)
        settings = self._settings
        seconds = estimator_seconds(
            each * times, each * one_night, calibrated=self.shape.calibrated
        )
        if settings.disjoint_triads:
            seconds *= 2
        if self._injects:
            seconds *= 2
        lst_bin = self._lst_bin
        gain_time = _CHOSEN_GAIN_TIME if settings.chooses("gain_time") else settings.gain_time
        in_bin = min(lst_bin / self.shape.integration * self.shape.n_nights, times)
        memory = _LIBRARIES + 0.3e9 + 3 * in_bin * each / self.shape.n_pols
        if self.shape.calibrated:
            memory += 0.5e9
        if self._uses_all:
            # One night's part of a bin is closed at once.
            rows = lst_bin / max(gain_time or 0, self.shape.integration)
            memory += min(_LARGER_CHUNKS, 1000 * each) + 32 * rows * each / self.shape.n_pols
        return seconds, memory

    def report(self) -> Cost:
        n_fields = len(self._settings.bands) * len(self._settings.fields)
        return Cost(_START + 2 * n_fields, _LIBRARIES + 0.2e9, 1e6 * n_fields)
