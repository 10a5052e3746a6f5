"""From visibility files to a file of the store: the band, on the baselines of the wanted triads."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.instrument.array import AntennaArray, Pair, ordered
from triadspec.instrument.triads import TOLERANCE, Triad, triads_of_shape
from triadspec.season.settings import Range
from triadspec.season.store_file import Layout, Piece, Writer, writing
from triadspec.visibilities.averaged import looks_compressed
from triadspec.visibilities.dataset import open_datasets
from triadspec.visibilities.observation import Observation
from triadspec.visibilities.pointing import ZENITH
from triadspec.visibilities.polarisation import named_products, stated_orientation
from triadspec.visibilities.reading import Declared, Reading, Role
from triadspec.visibilities.recording import Recording

MAX_TRIADS = 100_000
# The visibilities that are read at a time.
_PIECE_VALUES = 2_000_000


class Wanted:
    """The triads to extract. Finding them is slow, so it is done once for each array."""

    def __init__(self, shapes: Sequence[str], names: Sequence[str]) -> None:
        self._shapes, self._names = shapes, names
        self._found: dict[bytes, list[Triad]] = {}

    def __str__(self) -> str:
        return " or ".join(self._shapes or self._names)

    def among(self, array: AntennaArray) -> list[Triad]:
        """Those whose antennas are all in the array."""
        key = np.column_stack([array.numbers, list(array.positions.values())]).tobytes()
        if key not in self._found:
            if self._shapes:
                self._found[key] = triads_of_shape(array, self._shapes, MAX_TRIADS)
            else:
                self._found[key] = [Triad.of(array, name) for name in placed(self._names, array)]
        return self._found[key]

    def baselines(self, source: Recording, role: Role) -> list[Pair]:
        """The legs of those triads, or any baselines that may have to stand for them."""
        held, n_antennas = set(source.pairs), len(source.observed)
        # Differences are stored like their sums.
        if role != "model" and n_antennas > 2 and 2 * len(held) == n_antennas * (n_antennas - 1):
            return sorted({ordered(leg) for t in self.among(source.array) for leg in t.legs})
        if not (triads := self.among(source.whole_array)):
            return []
        legs = np.unique(np.concatenate([triad.vectors for triad in triads]).round(2), axis=0)
        vectors = source.whole_array.vectors(source.pairs)
        distance = KDTree(np.concatenate([legs, -legs])).query(vectors)[0]
        return [pair for pair, off in zip(source.pairs, distance, strict=True) if off <= TOLERANCE]


def placed(names: Sequence[str], array: AntennaArray) -> list[str]:
    """The triads, among these names, whose antennas are all in the array."""
    words = (name.replace(",", " ").replace("-", " ").split() for name in names)
    found = (set(map(int, numbers)) <= array.positions.keys() for numbers in words)
    return [name for name, whole in zip(names, found, strict=True) if whole]


def store(
    source: Recording, pairs: list[Pair], role: Role, writer: Writer, orientation: str
) -> None:
    """Write these baselines, with their antennas' autocorrelations."""
    assert source.location is not None
    autos = {number for pair in pairs for number in pair} & set(source.autos)
    pairs = sorted([*pairs, *((number, number) for number in autos if role != "model")])
    layout = Layout(
        telescope=source.telescope,
        pol=source.pol,
        orientation=orientation,
        calibrated=source.calibrated,
        compressed=looks_compressed(source),
        location=np.array([axis.to_value("m") for axis in source.location.geocentric]),
        frequencies=source.band.frequencies,
        antennas=np.array(source.whole_array.numbers),
        positions=np.array(list(source.whole_array.positions.values())),
        observed=np.array(sorted(source.observed)),
        pairs=np.array(pairs),
        averaged=np.array([pair in source.averaged_pairs for pair in pairs]),
    )
    # A model's dynamic range is judged far below the round-off of single precision.
    precision = np.complex128 if role == "model" else np.complex64
    step = max(_PIECE_VALUES // (len(pairs) * source.band.n_channels), 1)
    for start in range(0, len(source.jd), step):
        times = np.arange(start, min(start + step, len(source.jd)))
        part = source.read(times, pairs)
        weights = np.ones(part.data.shape[:2]) if part.weights is None else part.weights
        piece = Piece(
            jd=part.jd,
            lst=part.lst,
            duration=source.durations[times],
            pointing=np.tile(ZENITH, (times.size, 1)) if part.pointing is None else part.pointing,
            weights=weights.astype(np.float32),
            visibilities=part.data.astype(precision, copy=False),
        )
        writer.append(layout, piece)


def extract_files(
    files: Mapping[str, str],
    output: Path,
    *,
    band: Range,
    shapes: Sequence[str] = (),
    triads: Sequence[str] = (),
    role: Role = "data",
    declared: Declared | None = None,
    flags: Mapping[str, str] | None = None,
) -> None:
    """Write one file of the store, with every polarisation that sees an unpolarised sky.

    ``files`` and ``flags`` give each name's stamp. A file that cannot be used is recorded with the
    cause, so that going on without it needs no second extraction.
    """
    reading = Reading(**dict(declared or Declared()), flags=tuple(flags or ()))
    wanted, column = Wanted(shapes, triads), reading.for_role(role).column
    with writing(output, files, flags or {}) as writer:
        for name in tqdm(files, unit="file", delay=2, mininterval=5):
            with writer.reading(name):
                datasets = open_datasets(name, column=column, prefer_model=role == "model")
                header = datasets[0].header
                orientation = stated_orientation(header)
                pols = named_products(header.polarization_array, orientation or "east")
                # With no usable polarisation, opening the file says which it has.
                for pol in pols or [None]:
                    source = Observation(
                        name, band=band, pol=pol, reading=reading, role=role, datasets=datasets
                    )
                    if pairs := wanted.baselines(source, role):
                        store(source, pairs, role, writer, orientation or "")
                    elif len(source.observed) > 2 and not source.redundantly_averaged:
                        raise InputError(f"{name} has no baseline of a triad {wanted}.")
                    writer.note(note.removeprefix(f"{source.name} ") for note in source.notes)
