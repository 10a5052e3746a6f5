"""A transform and an observable are added from outside the package, as docs/architecture.md shows.

No code but their own modules and tables asks which observable or flux scale it holds.
"""

import copy
import re
from dataclasses import replace
from pathlib import Path

import golden
import numpy as np
import pytest

import triadspec
from triadspec import InputError, Options, estimate_power
from triadspec.estimate.core import closure
from triadspec.estimate.core.delay import folded_power
from triadspec.estimate.core.transform import Transform
from triadspec.estimate.core.unwrap import PhaseSeries
from triadspec.estimate.measure import opening
from triadspec.estimate.measure.chunk import FringeStopping
from triadspec.estimate.measure.filling import Kernels
from triadspec.estimate.measure.group import GroupResult, same_modes
from triadspec.estimate.measure.spectra import bin_powers
from triadspec.estimate.observables.base import Accumulator
from triadspec.estimate.observables.phases import UnwrappedPhase
from triadspec.estimate.observables.table import OBSERVABLES
from triadspec.inputs import prepare
from triadspec.inputs.transforms import TRANSFORMS
from triadspec.visibilities.times import night_numbers

SETTINGS = {"recipe": "paper", "shapes": ["equilateral:14.6"], "redundant": True, "lst_bin": 40}


class NightlyMean(Transform):
    """Each integration becomes the mean of its whole night, which all bins then share."""

    shares_noise = True
    coherence_time = 86400.0

    def applied(self, source):
        nights = night_numbers(source.jd, source.location)

        def fetch(times, pairs):
            means = {
                night: source.read(np.flatnonzero(nights == night), pairs).data.mean(axis=0)
                for night in set(nights[times])
            }
            return np.array([means[night] for night in nights[times]]), None

        filtered = copy.copy(source)
        filtered._fetch = fetch
        return filtered


def still_nights(seed):
    """Two nights of a sky that stands still, so that a mean over time takes nothing from it."""
    data = golden.observed(2, seed=seed, noise=2, n_times=34)
    drift = golden.model(34).data - golden.model(1).data
    return replace(data, data=data.data - np.tile(drift, (2, 1, 1)))


def test_a_transform_along_time_is_applied_and_its_responses_are_used(monkeypatch):
    settings = SETTINGS | {"omega_pp": 0.02, "halves": "nights", "fringes_stopped": True}
    settings |= {"channel_response": "point", "workers": 2}
    data = still_nights(0)
    # The same mean, made by hand, is one bin that holds everything.
    means = data.data.reshape(2, 34, *data.data.shape[1:]).mean(axis=1)
    by_hand = replace(data, data=means, jd=data.jd[::34], lst=data.lst[::34])
    expected = estimate_power(by_hand, model=golden.model(1), **settings).averaged

    monkeypatch.setattr(prepare, "TRANSFORMS", [*TRANSFORMS, NightlyMean])
    model = replace(golden.model(34), data=np.tile(golden.model(1).data, (34, 1, 1)))
    found = estimate_power(data, model=model, **settings)
    assert found.summary["n_lst_bins"] == 9
    np.testing.assert_allclose(found.averaged["p_closure"], expected["p_closure"], rtol=0.02)
    # Nine bins that were taken for independent would give a third of this.
    noise = found.averaged["p_closure_noise"]
    np.testing.assert_allclose(noise, expected["p_closure_noise"], rtol=0.1)

    monkeypatch.setattr(NightlyMean, "signal_kept", lambda _, b, motion: np.full(len(b), 0.5))
    halved = estimate_power(data, model=model, **settings).averaged
    for name in ("p_closure", "p_vis"):
        np.testing.assert_allclose(halved[name], 2 * found.averaged[name], rtol=1e-9)

    # Integrations that are dealt into halves afterwards have the same noise.
    with pytest.raises(InputError, match="same noise"):
        estimate_power(data, model=model, **settings | {"halves": "integrations"})


class TripleProduct(UnwrappedPhase):
    """The phase of the summed triple product, with legs from the data's own |V|²."""

    def accumulator(self, job, indices):
        return TripleSums(job, self, indices)


class TripleSums(Accumulator):
    def __init__(self, job, observable, indices):
        self.job = job
        self.observable = observable
        self.triples = {index: [] for index in indices}
        self.powers = {index: [] for index in indices}

    def add(self, some, piece):
        visibilities = self.job.reader.normalised(piece)
        for index, triples in self.triples.items():
            legs = piece.legs(index, visibilities)
            triple = legs.prod(axis=1)
            if piece.signal is not None:
                added = piece.signal[:, piece.members.groups[index]]
                triple *= np.exp(1j * added.reshape(triple.shape).astype(float))
            triples.append(triple)
            self.powers[index].append(np.abs(legs) ** 2)

    def results(self):
        return {index: self.result(index) for index in self.triples}

    def spectra(self, phase, model, index):
        setup = self.job.setup
        series = PhaseSeries.exact(phase - setup.taper.average(phase)[..., None])
        kernels = Kernels(taper=setup.taper, step=setup.step, n_bins=len(model))
        return bin_powers(series, model, kernels, np.ones(len(model)), index, setup), kernels

    def result(self, index):
        rows = self.job.chunk.rows(index)
        count = rows.total(np.ones(rows.bin.size), 1).astype(int)
        share = 1 / count.ravel()[rows.slot]
        mean = (rows.slot == np.arange(count.size)[:, None]) * share
        triple = (mean @ np.concatenate(self.triples[index])).reshape(*count.shape, -1)
        power = np.tensordot(mean, np.concatenate(self.powers[index]), 1)
        chunk = self.job.chunk
        setup = self.job.setup
        times = np.arange(chunk.bin.size)
        fringes = FringeStopping(chunk, chunk.data, times, setup.groups[index], setup.motion)
        model = np.sqrt(power.reshape(*count.shape, 3, -1).mean(axis=0)) * fringes.of_centre()
        spectra, kernels = self.spectra(np.unwrap(np.angle(triple)), model, index)
        nothing = np.zeros(rows.n_bins, dtype=int)
        return GroupResult(
            observable=self.observable,
            model=model,
            spectra=spectra,
            kernels=kernels,
            carrier=self.observable.carrier(model),
            smooth_carrier=self.observable.carrier(model),
            share=share,
            count=count,
            weight=count,
            leg_steadiness=same_modes(chunk, rows, share, index, setup),
            leg_coherence=np.ones((rows.n_bins, 3)),
            reason=nothing,
            dynamic_range=nothing * np.nan,
            n_inpainted=nothing,
            gap=nothing * 0.0,
            agreement=nothing * np.nan,
        )

    def residuals(self, index, nights, members):
        job = self.job
        triples = np.concatenate(self.triples[index]).reshape(job.times.size, members.shape[1], -1)
        # Which rows (n_subsets, n_times, n_members) each subset has.
        by_night = np.repeat(nights[:, job.cells.night, None], members.shape[1], axis=2)
        has = np.concatenate([by_night, np.repeat(members[:, None], job.times.size, axis=1)])
        found = np.zeros((job.chunk.starts.size, 2, len(has), triples.shape[-1]))
        for number, fold in np.ndindex(found.shape[:2]):
            own = (job.chunk.bin == number) & (job.cells.fold == fold)
            whole = closure.direction(triples[own].sum(axis=(0, 1)))
            found[number, fold] = (np.tensordot(has[:, own], triples[own]) * whole.conj()).imag
            found[number, fold, has[:, own].all(axis=(1, 2))] = 0
        return found

    def injected(self, index, result, added):
        amplitude = self.spectra(np.array([added, added]), result.model, index)[0].amplitude
        return folded_power(amplitude[:, 0], amplitude[:, 1]), amplitude


def test_an_observable_with_sums_of_its_own_goes_through_every_stage(monkeypatch):
    settings = SETTINGS | {"omega_pp": 1e-3, "sefd": golden.SEFD, "halves": "nights"}
    settings |= {"null_tests": True, "injection": True, "options": Options(estimator="unwrapped")}
    data = golden.observed(4, raw=True)
    usual = estimate_power(data, **settings)

    monkeypatch.setitem(OBSERVABLES["unwrapped"], "phases", TripleProduct())
    # It asks for no row's foregrounds, so none are worked out.
    monkeypatch.delattr(opening, "JobModel")
    toy = estimate_power(data, **settings)
    for name in ("p_closure", "p_closure_noise", "delta_sq_upper"):
        np.testing.assert_allclose(toy.averaged[name], usual.averaged[name], rtol=0.1)
    assert (toy.averaged["p_closure"] != usual.averaged["p_closure"]).all()
    assert abs(toy.summary["signal_loss"]["loss"]) < 1e-6
    assert {"night", "antenna"} <= set(toy.null_tests["test"])
    assert toy.null_tests["passed"].all()


_ASKS_THE_KIND = re.compile(
    r"is_amplitude|is_linear|shape\[-2\] == 4|\.kind [=!]= KINDS"
    r"|\.(estimator|closure) (==|!=|in) "
    r"|(method|settings|self)\.(sefd|catalogue) is |isinstance\(\w+\.sefd"
    r"|origin (is|==) |isinstance\([\w.]+, (\w*Scale|\w*Rows|Quad|Triad|\w*Phas\w+|\w*Amplitude)\)"
)
_MAY_ASK = {
    # The table of flux scales, and the SEFD's own module.
    "inputs/scale.py",
    "inputs/sefd/build.py",
    # These hold none. They check the settings, choose loops or a store from them, or suggest them.
    "estimate/options.py",
    "estimate/select/design.py",
    "estimate/select/triads.py",
    "inspection/command.py",
    "inspection/scale.py",
    "season/costs.py",
    "season/settings.py",
    "validate/settings.py",
}


def test_no_other_code_asks_which_observable_or_flux_scale_it_holds():
    package = Path(triadspec.__file__).parent
    asking = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if _ASKS_THE_KIND.search(path.read_text(encoding="utf-8"))
    }
    assert "inputs/scale.py" in asking
    assert asking <= _MAY_ASK
