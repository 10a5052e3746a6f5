"""Looking at data by hand: visibilities from files, their closure phases, and delay spectra."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
from astropy import units
from astropy.table import QTable

from triadspec.errors import InputError
from triadspec.estimate.core.delay import Taper, squared
from triadspec.estimate.core.inpaint import Gaps
from triadspec.estimate.core.setup import wedge_edge
from triadspec.estimate.options import Method, Options
from triadspec.inputs.files import open_files
from triadspec.instrument.array import ordered
from triadspec.instrument.triads import Triad, independent_triads
from triadspec.physics.quantities import Interval
from triadspec.visibilities.arrays import Visibilities, cross_pairs
from triadspec.visibilities.loops import Loops
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.screening import exclude_antennas, exclude_baselines

# The most complex values that are held at once: 4 GB.
_MOST_VALUES = 250_000_000


class UVDataLike(Protocol):
    """pyuvdata's UVData, as a type checker can know it, since pyuvdata ships no types."""

    def get_antpairs(self) -> object: ...


Data: TypeAlias = str | Path | UVDataLike | Sequence[str | Path | UVDataLike] | Visibilities
Triads: TypeAlias = Sequence[str | Sequence[int]] | None


def read_visibilities(
    data: Data,
    *,
    band: Interval | None = None,
    pol: str | None = None,
    reading: Reading | None = None,
) -> Visibilities:
    """Load one polarisation of some files into memory, with the conventions of `Visibilities`.

    Parameters
    ----------
    data
        A path, a UVData, or a list of either.
    band
        The lowest and highest frequency to load, in MHz. By default all channels are.
    pol
        The polarisation. By default it is pI if that is present, and otherwise the first feed.
    reading
        Which parts of the files to read, and what they leave unsaid.

    Returns
    -------
    Visibilities
        Every baseline and autocorrelation, with NaN for what is flagged or excluded.

    Raises
    ------
    InputError
        If the files cannot be read, or would take more than 4 GB.

    Examples
    --------
    >>> import triadspec
    >>> data = triadspec.read_visibilities("zen.even.xx.LST.1.28828.uvOCRSA", band=(160, 170))
    >>> data.data.shape
    (10, 55, 102)
    """
    reading = reading or Reading()
    source = open_files(data, band=band, pols=[pol] if pol else None, reading=reading)[0].data
    exclude_antennas(source, reading.exclude_antennas)
    exclude_baselines(source, reading.exclude_baselines)
    pairs = [*sorted(cross_pairs(source)), *((number, number) for number in source.autos)]
    if (size := source.jd.size * len(pairs) * source.band.n_channels) > _MOST_VALUES:
        raise InputError(
            f"{source.name} would take {16e-9 * size:.0f} GB of memory. Choose a [[band]] or a "
            "[[reading.lst_range]]. `estimate_power` reads any amount, a part at a time."
        )
    return source.read(np.arange(source.jd.size), pairs)


def _triads(data: Visibilities, given: Triads) -> list[Triad]:
    names = Method.parse({"triads": given}).triads
    held = cross_pairs(data)

    def is_held(triad: Triad) -> bool:
        return held.issuperset(map(ordered, triad.legs))

    if names is None:
        triads = [triad for triad in independent_triads(data.array) if is_held(triad)]
        if not triads:
            raise InputError("No triad through the first antenna has data. Give [[triads]].")
        return triads
    triads = [Triad.of(data.array, name) for name in names]
    if lacking := [triad.name for triad in triads if not is_held(triad)]:
        raise InputError(f"The data lack a baseline of the triad {lacking[0]}. Choose another.")
    return triads


def _phasors(data: Visibilities, triads: list[Triad]) -> tuple[QTable, np.ndarray]:
    """The labels of a row for each triad and integration, and exp(i φ) (n_rows, n_channels)."""
    if len(triads) * data.jd.size * data.band.n_channels > _MOST_VALUES:
        raise InputError("These closure phases would take over 4 GB of memory. Give fewer triads.")
    loops = Loops(np.array([triad.legs for triad in triads]))
    phasors = loops.phasors(data.read(np.arange(data.jd.size), loops.pairs).data, complex)
    labels = {
        "triad": np.repeat([triad.name for triad in triads], data.jd.size),
        "jd": np.tile(data.jd, len(triads)),
        "lst": np.tile(data.lst, len(triads)) * units.hour,
    }
    return QTable(labels), phasors.swapaxes(0, 1).reshape(-1, data.band.n_channels)


def _loaded(data: Data) -> Visibilities:
    return data if isinstance(data, Visibilities) else read_visibilities(data)


def closure_phases(data: Data, triads: Triads = None) -> QTable:
    """The closure phase of each triad in each integration.

    Parameters
    ----------
    data
        `Visibilities`, or whatever `read_visibilities` takes.
    triads
        Each as ``"0-1-12"`` or ``(0, 1, 12)``. By default they are those that hold the
        lowest-numbered antenna.

    Returns
    -------
    astropy.table.QTable
        The columns ``triad``, ``jd``, ``lst`` and ``phase``. That is a spectrum in each row, with
        NaN for flagged channels. The metadata have its ``frequency``.

    Examples
    --------
    >>> import triadspec
    >>> table = triadspec.closure_phases("zen.even.xx.LST.1.28828.uvOCRSA", ["37-38-52"])
    >>> len(table), table["phase"].unit
    (10, Unit("rad"))
    """
    data = _loaded(data)
    table, phasors = _phasors(data, _triads(data, triads))
    table["phase"] = np.angle(phasors) * units.rad
    table.meta["frequency"] = data.band.frequencies / 1e6 * units.MHz
    return table


def delay_spectra(data: Data, triads: Triads = None) -> QTable:
    """The delay spectrum of exp(i φ), for each triad in each integration.

    It is the paper's transform, with its taper, after gaps of up to 4 channels are filled. It has
    no flux scale and it includes the noise. `estimate_power` gives a power in true units.

    Parameters
    ----------
    data, triads
        As in `closure_phases`.

    Returns
    -------
    astropy.table.QTable
        The columns ``triad``, ``jd``, ``lst``, the complex ``spectrum``, and its squared size as
        ``power``. They are NaN where a gap is too wide. The metadata have the ``delay``, in order.

    Examples
    --------
    >>> import triadspec
    >>> table = triadspec.delay_spectra("zen.even.xx.LST.1.28828.uvOCRSA", ["37-38-52"])
    >>> table["power"].shape[1] == table.meta["delay"].size
    True
    """
    data = _loaded(data)
    chosen = _triads(data, triads)
    table, phasors = _phasors(data, chosen)
    taper, options = Taper(data.band), Options(buffer_ns="auto")
    spectra = []
    for triad, own in zip(chosen, np.split(phasors, len(chosen)), strict=True):
        reach = wedge_edge(triad, data.band, options)
        gaps = Gaps.find(np.isnan(own), taper, reach, options.max_gap)
        spectra.append(np.where(gaps.usable[:, None], taper.transform(gaps.fill(own)), np.nan))
    order = np.argsort(data.band.delays)
    table["spectrum"] = np.concatenate(spectra)[:, order] * units.Hz
    table["power"] = squared(table["spectrum"].value) * units.Hz**2
    table.meta["delay"] = data.band.delays[order] * 1e9 * units.ns
    return table
