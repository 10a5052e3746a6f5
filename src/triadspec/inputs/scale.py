"""Where V_eff comes from: calibrated data, an SEFD, a model, or a catalogue that is simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.measure.foregrounds import ModelRows, model_rows
from triadspec.estimate.measure.raw_foregrounds import amplitude_rows
from triadspec.estimate.observables.base import RowObservable
from triadspec.estimate.options import Method
from triadspec.estimate.select.inputs import Dropped, Feed
from triadspec.estimate.select.scale import Origin, ScaleSource
from triadspec.inputs.files import Recordings
from triadspec.inputs.sefd.autocorrelations import roots_of_autocorrelations
from triadspec.inputs.sefd.build import with_sefd
from triadspec.inputs.sefd.jansky import InJansky
from triadspec.instrument.array import Pair
from triadspec.visibilities.arrays import Visibilities, part_of
from triadspec.visibilities.reading import Reading
from triadspec.visibilities.recording import Recording
from triadspec.visibilities.times import night_numbers

# A simulated integration serves those of other nights that lie this close in LST, in s.
_SAME_LST = 5.0


@dataclass(frozen=True)
class DataScale(ScaleSource):
    """Calibrated data are their own model. The other sources change what they must of this one."""

    method: Method

    origin = Origin.DATA
    # Whether the data's own flux scale enters the closure spectrum, and their autocorrelations.
    needs_calibration = True
    needs_autocorrelations = False

    @property
    def has_own_file(self) -> bool:
        """Whether a file is read besides, with a model's settings, for the data at every LST."""
        return False

    def for_feed(
        self,
        feed: Feed,
        given: Recordings,
        reading: Reading,
        notes: list[str],
        dropped: list[Dropped],
    ) -> Feed:
        """The feed with whatever the source must measure in it. ``given`` has been transformed."""
        return feed

    def for_all(self, feeds: list[Feed], notes: list[str]) -> list[Feed]:
        """The feeds with whatever they need in common. Refuses those that have no flux scale."""
        if self.needs_calibration and not feeds[0].calibrated:
            raise InputError(
                "The data are uncalibrated, and V_eff needs a flux scale. Give [[sefd]] if they "
                "have autocorrelations, [[model]] with a foreground model or calibrated data, or "
                "[[catalogue]] to simulate one. If they are calibrated, state their unit with "
                "[[reading.units]]."
            )
        notes.append("No model of the sky was given, so the flux scale is that of the data.")
        return feeds

    def normalised(
        self, half: Recording, times: NDArray, pairs: Sequence[Pair], data: NDArray
    ) -> NDArray:
        """Calibrated data as they are, and raw ones over any autocorrelations that they have."""
        if half.calibrated or not half.autos:
            return data
        with np.errstate(invalid="ignore"):
            return data / roots_of_autocorrelations(half, times, pairs, data)

    def rows(self, legs: NDArray, observable: RowObservable, index: int, setup: Setup) -> ModelRows:
        return model_rows(legs, observable, index, setup, judge_windows=self.has_model)

    def smeared_in(self, data: Recording) -> Recording | None:
        return data


@dataclass(frozen=True)
class ModelScale(DataScale):
    """A ``model`` that was given: a simulation, or calibrated data."""

    model: Recording

    origin = Origin.MODEL
    has_model = True
    needs_calibration = False

    def for_all(self, feeds: list[Feed], notes: list[str]) -> list[Feed]:
        if not self.model.calibrated:
            raise InputError(
                "The model is uncalibrated, and V_eff needs a flux scale. Give one in Jy, or state "
                "its unit with [[reading.model_units]]."
            )
        return feeds

    def smeared_in(self, data: Recording) -> Recording | None:
        # Only a simulation passes the dynamic-range cut, and simulations are of instants.
        return None if self.method.analysis.min_dynamic_range > 0 else self.model


@dataclass(frozen=True)
class SefdScale(DataScale):
    """The autocorrelations and an SEFD. ``scaled`` has each half with its amplitudes in Jy."""

    scaled: Mapping[Recording, InJansky] = field(default_factory=dict)
    error: float | None = None

    origin = Origin.SEFD
    has_phases = False
    needs_calibration = False
    needs_autocorrelations = True

    @property
    def has_own_file(self) -> bool:
        return isinstance(self.method.sefd, str)

    def for_feed(
        self,
        feed: Feed,
        given: Recordings,
        reading: Reading,
        notes: list[str],
        dropped: list[Dropped],
    ) -> Feed:
        sums = None if given.difference is None else given.data
        scaled, error = with_sefd(feed, sums, given.every_lst, self.method, reading, notes, dropped)
        by_half = dict(zip(feed.halves, scaled, strict=True))
        return replace(feed, scale=replace(self, scaled=by_half, error=error))

    def in_jansky(
        self, half: Recording, times: NDArray, pairs: Sequence[Pair], data: NDArray
    ) -> NDArray:
        scaled = self.scaled[half]
        # Halves that were formed from sums and differences take the amplitudes of the sums.
        if scaled.source is not half:
            return scaled.read(times, pairs).data
        return scaled.of(times, pairs, data)

    def normalised(
        self, half: Recording, times: NDArray, pairs: Sequence[Pair], data: NDArray
    ) -> NDArray:
        """In Jy, and NaN where there are no autocorrelations."""
        return data * self.scaled[half].factors(times, pairs, data)

    def rows(self, legs: NDArray, observable: RowObservable, index: int, setup: Setup) -> ModelRows:
        triad = setup.triads[index]
        max_gap = setup.options.max_gap
        return amplitude_rows(
            legs, triad, setup.taper, max_gap, setup.channels, observable.phasor_of
        )


@dataclass(frozen=True)
class CatalogueScale(DataScale):
    """A model that is simulated, with a map's sky on baselines up to so many wavelengths."""

    diffuse_reach: float = 0.0

    has_model = True
    needs_calibration = False

    @property
    def origin(self) -> Origin:  # type: ignore[override]
        return Origin.CATALOGUE if self.method.diffuse is None else Origin.CATALOGUE_AND_DIFFUSE

    def for_all(self, feeds: list[Feed], notes: list[str]) -> list[Feed]:
        return _with_simulated_models(feeds, self.method, notes)

    def smeared_in(self, data: Recording) -> Recording | None:
        return None

    def lacks_diffuse_sky(self, wavelengths: NDArray) -> NDArray:
        return (wavelengths > self.diffuse_reach) | (self.method.diffuse is None)


def scale_of(method: Method, model: Recording | None = None) -> DataScale:
    """The table of sources: the one that these settings and this model ask for."""
    if method.catalogue is not None:
        if model is not None:
            raise InputError("Give a model or a catalogue, not both.")
        return CatalogueScale(method)
    if method.sefd is not None:
        if model is not None:
            raise InputError("Give a model or an SEFD, not both.")
        return SefdScale(method)
    return DataScale(method) if model is None else ModelScale(method, model)


def _with_simulated_models(feeds: list[Feed], method: Method, notes: list[str]) -> list[Feed]:
    from triadspec.simulate.bright_sources import with_bright_sources
    from triadspec.simulate.model import DIFFUSE_REACH, SimulatedModel
    from triadspec.sky.catalogue import load_catalogue
    from triadspec.sky.diffuse import HASLAM_FREQUENCY, haslam_map, map_reach

    data = feeds[0].data
    if feeds[0].beam is None or data.location is None:
        raise InputError(
            "Simulating a catalogue needs a beam, not only omega_pp, and data that say where the "
            "telescope is: files, a UVData, or Visibilities with a location."
        )
    if str(method.catalogue).lower() == "synthetic":
        raise InputError("A synthetic sky cannot model real data. Give gleam or a catalogue file.")
    sources = load_catalogue(
        str(method.catalogue), min_flux=method.min_flux, centre=data.band.centre
    )
    notes.append(
        "The model is simulated. It misses the real sky's nulls unless its sources and beam are "
        "exact, so the dynamic-range cut may let foregrounds through."
    )
    if method.diffuse is None:
        notes.append(
            "The model has no diffuse emission. On baselines below about 30 wavelengths the real "
            "sky is brighter, so V_eff and p_closure come out too low. [[diffuse]] adds a map."
        )
    sky = None
    if isinstance(method.diffuse, tuple):
        sky = (Path(method.diffuse[0]).expanduser(), 1e6 * method.diffuse[1])
    elif method.diffuse is not None:
        sky = (haslam_map(), HASLAM_FREQUENCY)
    sources = with_bright_sources(sources, feeds[0].beam, data, sky)
    notes += sources.notes
    reach = 0.0 if sky is None else min(map_reach(*sky), DIFFUSE_REACH)
    like = _one_of_each_lst(data, min(_SAME_LST, method.lst_tolerance))
    modelled = []
    for feed in feeds:
        assert feed.beam is not None
        model = SimulatedModel(sources, feed.beam, like, data.location, sky)
        modelled.append(replace(feed, model=model, scale=CatalogueScale(method, reach)))
    return modelled


def _one_of_each_lst(data: Recording, tolerance: float) -> Visibilities:
    """The labels of the integrations to simulate. A drift scan sees the same sky on every night."""
    nights = night_numbers(data.jd, data.location)
    times: NDArray = np.flatnonzero((nights == nights.min()) | (data.pointing is not None))
    for night in np.unique(nights)[1:] if data.pointing is None else ():
        own = np.flatnonzero(nights == night)
        known = np.sort(data.lst[times])
        after = np.searchsorted(known, data.lst[own])
        nearest = known[np.clip([after - 1, after], 0, known.size - 1)]
        new = np.abs(nearest - data.lst[own]).min(axis=0) * 3600 > tolerance
        times = np.concatenate([times, own[new]])
    nothing = np.broadcast_to(np.nan, (times.size, len(data.pairs), data.band.n_channels))
    return part_of(data, np.sort(times), data.pairs, nothing)
