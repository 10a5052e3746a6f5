"""The system-equivalent flux density (SEFD): what an autocorrelation reads once it is in Jy.

V_ij / √(V_ii V_jj) has the same magnitude whatever the gains, and times the SEFD that is |V| in Jy.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from numpy.typing import NDArray

from triadspec.errors import InputError, marked
from triadspec.estimate.core.motion import ZENITH
from triadspec.estimate.select.inputs import Origin
from triadspec.estimate.uncertainty.flux_scale import DEFAULT_ERRORS
from triadspec.instrument.array import Pair
from triadspec.instrument.site import DEFAULT_LATITUDE
from triadspec.visibilities.arrays import Source, Visibilities
from triadspec.visibilities.channels import distinct_frequencies
from triadspec.visibilities.health import spread
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.times import night_numbers

# The autocorrelations are sampled this often, in hours of LST. Twice as far is still the same sky.
_STEP = 5 / 60
_TIMES_OF_A_FILE = 12
# A smaller rise of the autocorrelations, in their logarithm, may be the gains' own.
_STEADY = 0.05
# So far from the Galactic plane, in degrees, two skies differ in HERA's system temperature by at
# most this factor: hera_sim's model has 146 to 332 K at 160 MHz, and the receiver adds 100 K.
_COLD_LATITUDE, _COLD_RANGE = 35.0, 1.76


@dataclass(frozen=True, kw_only=True)
class Sefd:
    """An SEFD in Jy: the ``usual`` one, or an antenna's ``own``, times a factor that follows LST.

    ``log_error`` is the 1σ error of its logarithm, and ``notes`` say what was assumed.
    """

    usual: float
    log_error: float
    notes: list[str]
    own: dict[int, float] = field(default_factory=dict)
    lst: NDArray = field(default_factory=lambda: np.zeros(1))
    log_factor: NDArray = field(default_factory=lambda: np.zeros(1))

    def at(self, lst: NDArray, antennas: Sequence[int]) -> NDArray:
        """Shape (n_times, n_antennas), at LSTs in hours."""
        factor = np.exp(np.interp(lst, self.lst, self.log_factor, period=24))
        return np.outer(factor, [self.own.get(number, self.usual) for number in antennas])


class InJansky:
    """A `Source`: ``data`` with amplitudes in Jy, but with the phases of the gains left in."""

    calibrated = False

    def __init__(self, data: Source, sefd: Sefd) -> None:
        self.name, self.pairs, self.array, self.band = data.name, data.pairs, data.array, data.band
        self.jd, self.lst = data.jd, data.lst
        self.location, self.pointing = data.location, data.pointing
        self._data, self._sefd = data, sefd

    def read(self, times: NDArray, pairs: Sequence[Pair]) -> Visibilities:
        """The integrations with these indices, on these baselines."""
        antennas, ends = np.unique(pairs, return_inverse=True)
        powers = _autocorrelations(self._data, times, antennas.tolist())
        scale = np.sqrt(self._sefd.at(self.lst[times], antennas.tolist())[..., None] / powers)
        found = self._data.read(times, pairs)
        data = found.data * scale[:, ends[:, 0]] * scale[:, ends[:, 1]]
        return replace(found, data=data, calibrated=False)


def _autocorrelations(source: Source, times: NDArray, antennas: Sequence[int]) -> NDArray:
    """Shape (n_times, n_antennas, n_channels); NaN where there is none."""
    powers = source.read(times, [(number, number) for number in antennas]).data.real
    return np.where(powers > 0, powers, np.nan)


def _medians(values: NDArray) -> NDArray:
    """Each antenna's, of values (n_times, n_antennas, n_channels); masked if it has none."""
    return np.ma.median(np.ma.masked_invalid(values).swapaxes(0, 1).reshape(values.shape[1], -1), 1)


def antennas_with_autocorrelations(data: Recording) -> list[int]:
    """Those that have any which are unflagged, in a sample of the integrations."""
    if not data.autos:
        return []
    powers = _autocorrelations(data, spread(np.arange(data.jd.size), _TIMES_OF_A_FILE), data.autos)
    return np.array(data.autos)[np.isfinite(powers).any(axis=(0, 2))].tolist()


def _apart(lst: NDArray, other: float) -> NDArray:
    return np.abs((lst - other + 12) % 24 - 12)


def _sky_curves(data: Recording) -> tuple[NDArray, NDArray]:
    """Some LSTs, and the logarithm of each antenna's autocorrelation there, less that at the first.

    Each step is the median change of all channels, within each night that spans it.
    """
    ascending = np.unique(data.lst % 24)
    start = ascending[np.diff(ascending, prepend=ascending[-1] - 24).argmax()]
    hours = (data.lst % 24 - start) % 24
    distinct = np.unique(hours)
    knots = np.union1d(distinct[np.unique(distinct // _STEP, return_index=True)[1]], distinct[-1:])
    nights, found, steps, last = night_numbers(data.jd, data.location), [], [], None
    for knot in knots:
        near = np.flatnonzero(np.abs(hours - knot) <= _STEP / 2)
        near = near[np.argsort(np.abs(hours[near] - knot), kind="stable")]
        seen, first = np.unique(nights[near], return_index=True)
        levels = np.log(_autocorrelations(data, near[first], data.autos))
        step = 0 * _medians(levels)
        if last is not None:
            _, ours, theirs = np.intersect1d(seen, last[0], return_indices=True)
            step = _medians(levels) - _medians(last[1])
            if np.isfinite(changes := levels[ours] - last[1][theirs]).any():
                step = _medians(changes)
        if np.ma.count(step):
            found.append(knot)
            steps.append(np.ma.filled(step, np.ma.median(step)))
            last = (seen, levels)
    if not found:
        return data.lst[:1], np.zeros((1, 1))
    return (start + np.array(found)) % 24, np.cumsum(steps, axis=0)


def _log_error(origin: Origin) -> float:
    return float(-np.log1p(-DEFAULT_ERRORS[origin]))


def given_sefd(jansky: float, data: Recording) -> Sefd:
    """One value for every antenna and LST, so that no change of the gains can alter a power."""
    curves = _sky_curves(data)[1]
    curve = np.median(curves, axis=1)
    # If the value is that of the coldest sky, the power is too low by the square of this.
    rise = float(np.log(np.mean(np.exp(2 * (curve - curve.min())))) / 2)
    notes = [f"V_eff comes from the autocorrelations, with an SEFD of {jansky:g} Jy at every LST."]
    error = _log_error(Origin.SEFD)
    # The sky changes all antennas alike.
    if rise > _STEADY and curve.std() > 2 * np.median((curves - curve[:, None]).std(axis=0)):
        error = float(np.hypot(error, rise / 2))
        notes.append(
            f"The autocorrelations change by a factor of {np.exp(np.ptp(curve)):.2f} with LST, as "
            "the SEFD may do, so its default error is raised. With a calibrated file as [[sefd]], "
            "it follows them."
        )
    return Sefd(usual=jansky, log_error=error, notes=notes)


def _open_calibrated(path: str, data: Recording, reading: Reading) -> Recording:
    """On the channels that lie evenly about the centre of the data's band."""
    # Arrays and stores should not wait for pyuvdata.
    from triadspec.visibilities.dataset import open_datasets
    from triadspec.visibilities.observation import Observation

    declared = reading.for_role("model")
    try:
        datasets = open_datasets(Path(path).expanduser(), column=declared.column)
        held, centre = distinct_frequencies(datasets), data.band.centre
        reach = min(centre - held[0], held[-1] - centre, data.band.bandwidth / 2)
        if reach <= 0:
            raise InputError(
                f"It covers {held[0] / 1e6:.1f}-{held[-1] / 1e6:.1f} MHz, and must cover the "
                f"centre of the band, {centre / 1e6:.1f} MHz."
            )
        band = ((centre - reach) / 1e6, (centre + reach) / 1e6)
        file = Observation([], band=band, pol=data.pol, reading=declared, datasets=datasets)
        if not file.calibrated:
            raise InputError("It is uncalibrated, unless [[reading.units]] says otherwise.")
        if not antennas_with_autocorrelations(file):
            raise InputError("It has no unflagged autocorrelations.")
    except InputError as error:
        cause = re.sub(
            r"reading\.(units|pol_convention|column)", r"reading.model_\1", marked(error)
        )
        raise InputError(
            f"No SEFD can be measured from {path}. {cause} Give [[sefd]] a number in Jy, "
            "or a calibrated file with its autocorrelations."
        ) from None
    return file


def beam_centre(source: Source, time: int) -> SkyCoord:
    """Where the beam points in an integration, to within the precession since 2000."""
    east, north, up = ZENITH if source.pointing is None else source.pointing[time]
    latitude = np.radians(DEFAULT_LATITUDE if source.location is None else source.location.lat.deg)
    hour_angle = np.arctan2(-east, up * np.cos(latitude) - north * np.sin(latitude))
    declination = np.arcsin(up * np.sin(latitude) + north * np.cos(latitude))
    return SkyCoord(source.lst[time] * np.pi / 12 - hour_angle, declination, unit="rad")


def measured_sefd(path: str, data: Recording, reading: Reading) -> Sefd:
    """Each antenna's in a calibrated file, carried to other LSTs by the data's autocorrelations."""
    file = _open_calibrated(path, data, reading)
    times = spread(np.arange(file.jd.size), _TIMES_OF_A_FILE)
    lst, curves = _sky_curves(data)
    curve = np.median(curves, axis=1)
    # A long file is measured only where it is nearest to what the data saw.
    distance = np.array([_apart(lst, own).min() for own in file.lst[times]])
    anchor = int(times[distance.argmin()])
    times = times[_apart(file.lst[times], file.lst[anchor]) <= _STEP / 2]
    levels = _medians(_autocorrelations(file, times, file.autos)).tolist()
    own = {n: jansky for n, jansky in zip(file.autos, levels, strict=True) if jansky is not None}
    if not own:
        raise InputError(f"{path} is flagged at the LSTs nearest to the data's. Give another.")
    usual, at = float(np.median(list(own.values()))), float(file.lst[anchor])
    notes = [
        *file.notes,
        f"V_eff comes from the autocorrelations, with the SEFD of {file.name}: {usual:.0f} Jy in "
        f"{data.pol} at LST {at:.2f} h. The data's autocorrelations carry it to other LSTs, which "
        "takes the gains to be steady through a night.",
    ]
    errors = [_log_error(Origin.DATA), _STEADY]
    nearest = int(_apart(data.lst, at).argmin())
    ours, theirs = beam_centre(data, nearest), beam_centre(file, anchor)
    if ours.separation(theirs).hour > 2 * _STEP:
        if min(abs(ours.galactic.b.deg), abs(theirs.galactic.b.deg)) < _COLD_LATITUDE:
            raise InputError(
                f"The SEFD of {file.name}, at LST {at:.2f} h, cannot be carried to the data, which "
                "never see that sky. Near the Galactic plane it changes severalfold. Give "
                "[[sefd]] a number in Jy, or a calibrated file at an LST that the data have."
            )
        at = float(data.lst[nearest])
        errors.append(np.log(_COLD_RANGE) / 2)
        notes.append(
            f"The data never see that sky, so the SEFD is taken to be the same at {at:.2f} h, and "
            "its default error is raised."
        )
    return Sefd(
        usual=usual,
        own=own,
        lst=lst,
        log_factor=curve - np.interp(at, lst, curve, period=24),
        log_error=float(np.linalg.norm(errors)),
        notes=notes,
    )
