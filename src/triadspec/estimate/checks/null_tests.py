"""Tests that sound data pass, whatever their signal."""

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray
from scipy import ndimage

from triadspec.estimate.checks.null_statistics import (
    NullOutcome,
    Products,
    flipped_signs,
    shared_sky_variance,
)
from triadspec.estimate.core.inpaint import plain_kernel
from triadspec.estimate.core.smooth import smooth_modes
from triadspec.estimate.diagnose.sums import independent_delays
from triadspec.estimate.measure.jobs import JobResult
from triadspec.estimate.observables.table import observable_of
from triadspec.estimate.plan import Plan
from triadspec.estimate.results.tables import Spectra
from triadspec.physics.cosmology import WAVENUMBER_UNIT

TESTS = ("imaginary", "delay_sign", "night_groups", "night", "antenna", "polarisation")
# The noise is measured at the delays outside every wedge, and needs this many.
_FEWEST_DELAYS = 4
_NEARBY_DELAYS = 9
_GIVE_HALVES = "Give [[cross]], or an [[lst_bin]] that holds two integrations."
AFTER_A_FAILURE = (
    "The data hold a systematic. Find it in excess.ecsv and remove it if you can. Otherwise quote "
    "the limit only together with the failure, and never as a detection."
)

Subject = tuple[str, str]


class NullTests:
    """Makes the sums of each job, and the table of their total."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        setup = plan.setup.measured
        delays = independent_delays(setup)
        clean = ~setup.in_wedge[:, delays]
        # A large triad would leave too few delays at which to measure the noise of all.
        self._groups = np.flatnonzero(clean.sum(axis=1) >= clean.sum(axis=1).max() / 2)
        self._delays = delays[clean[self._groups].any(axis=0)]
        self._clean = ~setup.in_wedge[np.ix_(self._groups, self._delays)]
        kernel = plain_kernel(setup.taper, setup.step)[:, self._delays]
        self._correlation = kernel.T @ kernel.conj()
        self._possible = plan.halves != "none" and self._clean.all(axis=0).sum() >= _FEWEST_DELAYS

        nights = plan.design.timeline.nights
        good = ~plan.cuts.bad_night
        early = np.cumsum(good) <= good.sum() // 2
        self._sets_of_nights = np.array(
            [plan.side_of_night == 0, early, *np.eye(nights.size)], float
        )
        self._antennas = np.unique(plan.members.antennas)
        self._subjects = [
            ("night_groups", "alternate nights"),
            ("night_groups", "early against late"),
            *(("night", str(night)) for night in nights),
            *(("antenna", str(antenna)) for antenna in self._antennas),
        ]

    def sums_of(self, part: JobResult) -> Products | None:
        """The products of a job: those of the imaginary part, and then each subject's."""
        if not self._possible:
            return None
        u, v = np.stack([self._residuals(part, group) for group in self._groups], axis=3)
        subsets = Products.of(u, v, self._clean, self._correlation)
        imaginary = self._imaginary_part(part)
        return Products(
            np.concatenate([imaginary.value[None], subsets.value]),
            np.concatenate([imaginary.covariance[None], subsets.covariance]),
        )

    def _flattening(self, part: JobResult, group: int) -> NDArray:
        """The factor (T, D) that takes the colour of filled gaps off the noise; 0 if flagged."""
        noise = part.samples.noise[:, group, self._delays].astype(float)
        usable = ~part.samples.flagged[:, group, None] & (noise > 0)
        return np.where(usable, noise, np.inf) ** -0.5

    def _imaginary_part(self, part: JobResult) -> Products:
        """Im(Ψ̃₁ Ψ̃₂*) is that of the halves' difference, which is noise, times their mean."""
        means = []
        differences = []
        for group in self._groups:
            halves = part.samples.amplitude[:, group][..., self._delays].astype(complex)
            halves *= self._flattening(part, group)[:, None, None]
            # A phase is real, so the conjugate at −τ goes with the amplitude at +τ.
            halves[:, :, 1] = halves[:, :, 1].conj()
            count = part.groups[group].weight.T[..., None, None]
            means.append((halves * count).sum(axis=1))
            differences.append(1j * (halves[:, 0] - halves[:, 1]))
        mean = np.concatenate(means, axis=1)
        difference = np.concatenate(differences, axis=1)
        return Products.of(mean, difference, np.repeat(self._clean, 2, axis=0), self._correlation)

    def _residuals(self, part: JobResult, group: int) -> NDArray:
        """Each subject's spectrum less that of the whole, in each fold: (2, n_subjects, T, D)."""
        setup = part.job.setup
        corners = self._plan.members.antennas[self._plan.members.groups[group]]
        has_antenna = (corners == self._antennas[:, None, None]).any(axis=2).astype(np.float32)
        across = part.accumulators[group].residuals(group, self._sets_of_nights, has_antenna)
        spectra = setup.taper.transform(across)[..., setup.kept[self._delays]]
        lost = np.minimum(part.samples.response[:, group, self._delays], 1)
        spectra *= (self._flattening(part, group) / lost**0.5)[:, None, None]
        return spectra.transpose(1, 2, 0, 3)

    def table(self, sums: Products | None, spectra: Spectra, false_alarm: float) -> QTable:
        """A row for each test that could be made, from spectra at the measured delays.

        ``p_adjusted`` is the p-value × the number of kinds of test × the number of subjects of this
        kind. So each kind has an equal share of the chance of a false alarm.
        """
        found: dict[Subject, NullOutcome | None] = {}
        if sums is not None and spectra.bins.size:
            sums = Products(sums.value, spectra.sharing.noise * sums.covariance)
            found["imaginary", "all"] = sums[0].outcome()
            found["delay_sign", "all"] = self._delay_sign(spectra)
            found |= {name: sums[n].outcome() for n, name in enumerate(self._subjects, 1)}
            if len(pols := self._plan.design.pols) == 2:
                found["polarisation", " against ".join(pols)] = self._polarisation(spectra)
            if np.ptp(spectra.setup.kinds):
                found["closure", "phases against amplitudes"] = self._kinds(spectra)
        made = {subject: outcome for subject, outcome in found.items() if outcome is not None}
        tests = [test for test, _ in made]
        p_value = np.array([outcome.p_value for outcome in made.values()])
        adjusted = np.minimum(p_value * len(set(tests)) * [tests.count(t) for t in tests], 1)
        scores = np.reshape([o.scores for o in made.values()], (len(made), self._delays.size))
        worst = [int(np.nanargmax(np.abs(row))) for row in scores]
        k = spectra.k[self._groups].mean(axis=0)[self._delays]
        return _table(made, adjusted, k[worst], scores[np.arange(len(made)), worst], false_alarm)

    def notes(self, table: QTable) -> list[str]:
        """Sentences on the tests that could not be made, and on those that failed."""
        setup = self._plan.setup
        wanted = (*TESTS, "closure") if np.ptp(setup.kinds) else TESTS
        missing = [test for test in wanted if test not in table["test"]]
        # Real quantities hold the same at +τ and −τ, so no test of that is missing.
        if all(observable_of(t, setup.options).is_real for t in setup.triads):
            missing.remove("delay_sign")
        if self._plan.halves == "none":
            return [f"No null test can be made without two halves. {_GIVE_HALVES}"]
        if not self._possible:
            return [
                f"No null test can be made, since fewer than {_FEWEST_DELAYS} bins of k lie beyond "
                "the wedge. Use finer channels, a wider band or smaller triads."
            ]
        notes = [f"There is no null test `{test}`: {self._why_not(test)}" for test in missing]
        if len(failed := table[~table["passed"]]):
            worst = failed[np.argmin(failed["p_value"])]
            which = f"the worst being {worst['test']} ({worst['subject']})"
            peers = table["passed"][table["test"] == worst["test"]]
            if peers.size > 2 and not peers.any():
                which = f"including that of every {worst['test']}"
            notes.append(
                f"{len(failed)} of {len(table)} null tests failed, {which}, near k = "
                f"{worst['worst_k'].value:.2f} h/Mpc. {AFTER_A_FAILURE}"
            )
        return notes

    def _why_not(self, test: str) -> str:
        plan = self._plan
        of_nights = test in ("night", "night_groups")
        if test == "polarisation" and len(plan.design.pols) != 2:
            return "it compares two feeds. Give data that hold both, and leave out [[pol]]."
        if of_nights and np.sum(~plan.cuts.bad_night) < 2:
            return "there is only one night. Give more."
        if of_nights and plan.halves in ("files", "alternate"):
            return "no night is in both of the given halves. Give all as data, without [[cross]]."
        if of_nights:
            return (
                "it needs a bin of LST that holds two integrations of one night, and data of "
                "another night. Widen [[lst_bin]]."
            )
        if test == "antenna":
            return (
                "it needs redundant triads with two integrations in a bin of LST. For other "
                "arrays, excess.ecsv compares the antennas."
            )
        return "it needs two bins of LST with noisy, unflagged data. Give a longer track."

    def _squared_signal(self, spectra: Spectra) -> NDArray:
        """What multiplies `shared_sky_variance` at each delay, from the measured power.

        A difference of two powers is one amplitude, whose size is measured, times another, which is
        known only to be like those at the delays nearby.
        """
        power = np.zeros(spectra.setup.kept.size)
        power[spectra.bins] = spectra.of_terms(spectra.terms.power).value
        power = power[self._delays]
        nearby = ndimage.uniform_filter1d(power, _NEARBY_DELAYS, mode="reflect")
        return np.maximum(power, 0) * np.maximum(nearby, 0)

    def _flips(
        self, spectra: Spectra, terms: NDArray, probe: NDArray, signed: NDArray, curvature: float
    ) -> NullOutcome | None:
        """Sum ``terms`` (n, X, D) over X. ``signed`` (n, X, 2, D) is their weight on ±τ.

        ``curvature`` is the share of the signal's own variance that does not cancel between them.
        """

        def variance(weights: NDArray) -> float:
            whole = shared_sky_variance(probe, np.abs(weights)) if curvature else 0
            return shared_sky_variance(probe, weights) + curvature * whole

        shared = np.empty(self._delays.size)
        for n in range(shared.size):
            same = n > 0 and np.array_equal(signed[..., n], signed[..., n - 1])
            shared[n] = shared[n - 1] if same else variance(signed[..., n])
        differences = np.nansum(terms, axis=1)
        # Bins that share their noise must change their signs together.
        together = round(2 * spectra.sharing.noise - 1)
        differences = np.add.reduceat(differences, np.arange(0, len(differences), together))
        return flipped_signs(
            differences[differences.any(axis=1)], shared * self._squared_signal(spectra)
        )

    def _delay_sign(self, spectra: Spectra) -> NullOutcome | None:
        samples = spectra.samples
        setup = spectra.setup
        # A real quantity has the same power at both signs, whatever it holds.
        complex_groups = ~np.array([observable_of(t, setup.options).is_real for t in setup.triads])
        if not complex_groups.any():
            return None
        amplitude = samples.amplitude[..., self._delays].astype(complex)
        power = (amplitude[:, :, 0] * amplitude[:, :, 1].conj()).real
        signed = samples.joint_weight[:, :, None, self._delays] * np.array([[1], [-1]])
        signed *= complex_groups[:, None, None]
        # exp(i δφ) also holds −δφ² / 2, whose product with i δφ has opposite signs at ±τ. Its
        # variance, relative to that of the power, is the variance of δφ. The probes' carrier has
        # the smooth part of δφ already, which leaves the products of two rough parts.
        rough = (
            1 - smooth_modes(setup.band, setup.wedge_edges.min()).shape[1] / setup.band.n_channels
        )
        phase_variance = max(float(spectra.joint(samples.floor[..., None]).value.mean()), 0)
        terms = (signed * power).sum(axis=2)
        return self._flips(spectra, terms, samples.probe, signed, phase_variance * rough**2)

    def _polarisation(self, spectra: Spectra) -> NullOutcome | None:
        samples = spectra.samples
        weight = np.minimum(*np.split(samples.joint_weight[..., self._delays], 2))
        weight = np.concatenate([weight, -weight], axis=1)
        # Each polarisation has its own noise, and so its own loss, which the mean divides out.
        kept = [
            np.average(share, weights=np.abs(w).sum(axis=2) + 1e-100)
            for share, w in zip(np.split(spectra.kept, 2), np.split(weight, 2, axis=1), strict=True)
        ]
        powers = np.split(samples.p_closure[..., self._delays], 2)
        power = np.concatenate([powers[0] * kept[1], powers[1] * kept[0]], axis=1)
        probe = np.concatenate(np.split(samples.probe, 2), axis=1)
        signed = np.repeat(weight[:, :, None] / 2, 2, axis=2) * np.mean(kept)
        return self._flips(spectra, weight * power, probe, signed, 0)

    def _kinds(self, spectra: Spectra) -> NullOutcome | None:
        """In each bin of LST, the mean power of the phases less that of the amplitudes."""
        terms = spectra.terms
        kinds = [terms.kind[..., None] == kind for kind in np.unique(terms.kind)]
        own = [terms.weight[..., self._delays] * kind for kind in kinds]
        totals = [each.sum(axis=1, keepdims=True) for each in own]
        common = np.minimum(*totals)
        shares = [
            common * each / np.maximum(n, 1e-100) for each, n in zip(own, totals, strict=True)
        ]
        # Each kind has its own loss to noise, which the mean divides out.
        kept = [
            (share * terms.kept[..., None]).sum(axis=(0, 1)) / (common.sum(axis=(0, 1)) + 1e-100)
            for share in shares
        ]
        weight = shares[0] * kept[1] - shares[1] * kept[0]
        signed = np.repeat((weight * terms.kept[..., None])[:, :, None] / 2, 2, axis=2)
        return self._flips(spectra, weight * terms.power[..., self._delays], terms.probe, signed, 0)


def _table(
    made: dict[Subject, NullOutcome],
    adjusted: NDArray,
    k: NDArray,
    score: NDArray,
    false_alarm: float,
) -> QTable:
    outcomes = made.values()
    return QTable(
        {
            "test": np.array([test for test, _ in made], dtype=str),
            "subject": np.array([subject for _, subject in made], dtype=str),
            "chi_squared": np.array([outcome.chi_squared for outcome in outcomes]),
            "n_delays": np.array([np.isfinite(each.scores).sum() for each in outcomes], dtype=int),
            "p_value": np.array([outcome.p_value for outcome in outcomes]),
            "p_adjusted": adjusted,
            "passed": adjusted >= false_alarm,
            "worst_k": k * WAVENUMBER_UNIT,
            "worst_score": score,
        },
        meta={"false_alarm": false_alarm},
    )


def no_null_tests(false_alarm: float) -> QTable:
    """The table, if no test was made."""
    return _table({}, np.zeros(0), np.zeros(0), np.zeros(0), false_alarm)
