"""The array and its beam as one file, which every stage that observes a sky reads."""

from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from triadspec.instrument.array import AntennaArray, Pair, ShortBaselines
from triadspec.instrument.band import Band
from triadspec.instrument.beam import Beam
from triadspec.simulate.track import Track
from triadspec.storage import read_arrays, write_arrays
from triadspec.visibilities.arrays import Visibilities


@dataclass(frozen=True)
class Instrument:
    """The antennas, and their beam over the band.

    ``track`` is the field that the beam follows, or None for a drift scan. ``layout`` says where
    the antennas' positions came from.
    """

    array: AntennaArray
    beam: Beam
    track: Track | None = None
    layout: str = "the given positions"

    @property
    def band(self) -> Band:
        return self.beam.band

    @property
    def pairs(self) -> list[Pair]:
        return self.array.pairs

    def axes(self, time: int) -> NDArray | None:
        """The beam's axes at the LST with this index, or None in a drift scan."""
        return None if self.track is None else self.track.axes[time]

    def pointing(self, jd: NDArray) -> NDArray | None:
        """The beam's centre (n_times, 3) at these dates, or None in a drift scan."""
        return None if self.track is None else self.track.towards(jd)

    def visibilities(self, data: NDArray, jd: NDArray, lst: NDArray) -> Visibilities:
        """Label an array (n_times, n_pairs, n_channels) that this instrument saw."""
        return Visibilities(
            data=data,
            pairs=self.pairs,
            array=self.array,
            band=self.band,
            jd=jd,
            lst=lst,
            location=None if self.track is None else self.track.location,
            pointing=self.pointing(jd),
        )

    def write(self, path: str | Path) -> None:
        optional: dict[str, Any] = {}
        if isinstance(self.array, ShortBaselines):
            optional["pairs"] = self.pairs
        if self.track is not None:
            optional |= {"field": self.track.field, "site": self.track.site, "jd": self.track.jd}
        write_arrays(
            path,
            numbers=self.array.numbers,
            positions=list(self.array.positions.values()),
            layout=self.layout,
            band=astuple(self.band),
            beam=self.beam.table,
            description=self.beam.description,
            diameter=self.beam.diameter,
            **optional,
        )

    @classmethod
    def read(cls, path: str | Path) -> Self:
        stored = read_arrays(path)
        start, channel_width, n_channels = stored["band"].tolist()
        band = Band(start, channel_width, int(n_channels))
        positions = dict(zip(stored["numbers"], stored["positions"], strict=True))
        array = AntennaArray(positions)
        if "pairs" in stored:
            array = ShortBaselines(positions, stored["pairs"])
        diameter = float(stored["diameter"])
        beam = Beam(stored["beam"], band, str(stored["description"]), diameter=diameter)
        track = None
        if "field" in stored:
            track = Track(tuple(stored["field"]), tuple(stored["site"]), stored["jd"])
        return cls(array, beam, track, str(stored["layout"]))
