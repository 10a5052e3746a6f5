"""Both estimators on one simulated sky, set against each other and against the truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from astropy.table import QTable
from numpy.typing import NDArray

from triadspec.errors import as_key
from triadspec.estimate.conclusion import conclude
from triadspec.estimate.core.averaging import Average
from triadspec.estimate.core.setup import Setup
from triadspec.estimate.results.estimate import Estimate
from triadspec.estimate.results.tables import Spectra
from triadspec.estimate.stages import Measured
from triadspec.instrument.closures import Closure
from triadspec.physics.cosmology import POWER_UNIT, WAVENUMBER_UNIT
from triadspec.validate import c_terms, volumes
from triadspec.validate.build import measure_simulation
from triadspec.validate.settings import Analysis
from triadspec.validate.truth import Truth
from triadspec.validate.windows import Windows, combined
from triadspec.visibilities.arrays import Visibilities


def with_error(name: str, statistic: Average) -> dict[str, float]:
    """A scalar statistic as the keys ``name`` and ``name_err``."""
    return {name: float(statistic.value), f"{name}_err": float(statistic.error)}


def _spread(name: str, values: NDArray) -> dict[str, float]:
    """The RMS of nearly independent Gaussian values, and its standard error."""
    values = values[np.isfinite(values)]
    if values.size == 0:
        return {name: np.nan, f"{name}_err": np.nan}
    rms = float(np.sqrt(np.mean(values**2)))
    return {name: rms, f"{name}_err": rms / (2 * values.size) ** 0.5}


def _residuals(ratio: Average) -> dict[str, float]:
    """The RMS of a ratio about 1, and the RMS that its error bars predict."""
    predicted = _spread("rms", ratio.error)["rms"]
    return {**_spread("residual_rms", ratio.value - 1), "residual_rms_expected": predicted}


def _independent_modes(ratio: Average) -> float:
    """How many independent values the bins of a ratio amount to: (tr C)² / tr C²."""
    scatter = np.nan_to_num(np.where(ratio.present, ratio.replicates - ratio.value, 0))
    covariance = scatter.T @ scatter
    if not covariance.any():
        return np.nan
    return float(np.trace(covariance) ** 2 / np.sum(covariance**2))


def _degrees_of_freedom(statistic: Average) -> int:
    return int(statistic.present.sum()) - 1


def _closure_power(spectra: Spectra) -> Average:
    """The estimate in each bin of k, whether of single closure quantities or their combinations."""
    return spectra.of_terms(spectra.terms.power)


def _in_bins(parts: list[Windows], values: Callable[[Windows], NDArray]) -> NDArray:
    """The mean in each bin of k of some ``values`` (G, D), over the windows of every kind."""
    totals = np.concatenate([part.totals for part in parts])
    return combined(totals, np.concatenate([values(part) for part in parts]))


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """``total`` is ``model`` plus a signal whose spectrum is ``truth``.

    ``blocks`` labels the LSTs whose signals come from the same volume, and sets the errors of the
    ratios to an inexact truth. ``draws`` labels those whose skies were not drawn independently from
    the volumes, and is ``blocks`` unless given. It sets the errors of the other ratios, in which
    the volumes' scatter cancels. ``choices`` are settings of `Method` beyond the paper's.
    Without ``knows_model``, the estimator has the data alone. With ``needs_boxes`` the volumes are
    draws of a model, so that a single one gives no error bar.
    """

    total: Visibilities
    model: Visibilities
    setup: Setup
    truth: Truth
    blocks: NDArray | None = None
    draws: NDArray | None = None
    choices: Mapping[str, Any] | None = None
    knows_model: bool = True
    needs_boxes: bool = False

    def with_options(self, **changes: Any) -> "Comparison":
        """The same sky under other estimator options."""
        options = self.setup.options.model_copy(update=changes)
        return replace(self, setup=replace(self.setup, options=options))

    def as_chosen(self, analysis: Analysis) -> "Comparison":
        """The same sky under the ``choices`` of some settings, if they make any."""
        if not analysis.choices:
            return self
        return replace(self.with_options(**analysis.changed_options), choices=analysis.choices)

    @cached_property
    def spectra(self) -> Spectra:
        """The samples, whose means have errors from a jackknife over ``blocks``."""
        return replace(self._measure(powers_only=True).spectra(), blocks=self.blocks)

    @cached_property
    def estimate(self) -> Estimate:
        """What an observer would get, error bars and limits included."""
        return conclude(self._measure(powers_only=False), spelling=as_key)

    def _measure(self, *, powers_only: bool) -> Measured:
        model = self.model if self.knows_model else None
        return measure_simulation(
            self.total, self.setup, model=model, powers_only=powers_only, choices=self.choices
        )

    @cached_property
    def windows(self) -> Windows:
        return Windows.of(self.spectra, self.model)

    @cached_property
    def closure(self) -> Average:
        return _closure_power(self.spectra)

    @cached_property
    def vis(self) -> Average:
        return self.spectra.joint(self.spectra.samples.p_vis)

    @cached_property
    def _by_draw(self) -> Spectra:
        draws = self.blocks if self.draws is None else self.draws
        return replace(self.spectra, blocks=draws)

    @cached_property
    def _ratio(self) -> Average:
        return _closure_power(self._by_draw).over(self._by_draw.joint(self.spectra.samples.p_vis))

    @property
    def _against_truth(self) -> Spectra:
        return self._by_draw if self.truth.exact else self.spectra

    def over_truth(self, powers: NDArray, truth: NDArray) -> Average:
        """The mean of the samples' ``powers`` over a form of the truth, in each bin of k."""
        return self._against_truth.joint(powers).over(truth)

    def _by_kind(self, *, closure: bool, joint: bool = True) -> list[Windows]:
        """The windows of the closure phases and then of the amplitudes, as far as there are any."""
        kinds = np.unique(self.spectra.setup.kinds).tolist()
        return [
            Windows.of(self.spectra, self.model, closure=closure, joint=joint, kind=kind)
            for kind in kinds
        ]

    @cached_property
    def _vis_windows(self) -> list[Windows]:
        return self._by_kind(closure=False)

    @cached_property
    def _closure_windows(self) -> list[Windows] | None:
        """None if they do not follow from the foregrounds of each quantity alone."""
        setup = self.spectra.setup
        return None if setup.fitted or setup.combined else self._by_kind(closure=True)

    def _through_own_windows(self, truth: Truth) -> NDArray:
        """The truth through the windows of the visibilities, times what the estimator's do to it.

        The estimator's windows are of |k| alone, so they take the mean spectrum over the k_⊥.
        """
        plain = self._vis_windows[0]
        spectrum, h = truth.spectrum, plain.distances.little_h
        probed = plain.transverse(spectrum.k_perp / h).mean(axis=(0, 1)) @ spectrum.power
        order = np.argsort(np.abs(spectrum.k_parallel))
        table = self.estimate.window_matrix
        assert table is not None
        k = np.abs(spectrum.k_parallel[order]) / h
        power = np.interp(table["k_true"].value, k, probed[order])
        closure, vis = (
            (np.asarray(table[name]) * power).reshape(self.spectra.bins.size, -1).sum(axis=1)
            for name in ("closure", "vis")
        )
        return _in_bins(self._vis_windows, truth.windowed) * closure / vis

    def expected(self, truth: Truth | None = None) -> NDArray:
        """The windowed truth in each bin of k."""
        if truth is None:
            return self._expected
        if self.spectra.bins.size == 0:
            return np.zeros(0)
        if self._closure_windows is None:
            return self._through_own_windows(truth)
        return _in_bins(self._closure_windows, truth.windowed)

    @cached_property
    def _expected(self) -> NDArray:
        return self.expected(self.truth)

    @cached_property
    def _raw(self) -> NDArray:
        return _in_bins(self._closure_windows or self._vis_windows, self.truth.raw)

    def _each_triad(self, function: Callable[[NDArray, NDArray, Closure], Any]) -> list[Any]:
        """``function`` of the model's legs, the signal's legs and the triad."""
        results = []
        for triad in self.spectra.setup.triads:
            model = self.model.baselines(triad.legs)
            results.append(function(model, self.total.baselines(triad.legs) - model, triad))
        return results

    def spectra_table(self) -> QTable:
        """The estimator's table for each triad, with the residual and the truth."""
        table, ratio, spectra = self.estimate.spectra.copy(), self._triad_ratio, self.spectra
        table["residual"], table["residual_err"] = ratio.value.ravel() - 1, ratio.error.ravel()
        # The windows of a fit are known only for the average over all of its quantities.
        expected = np.full(ratio.value.shape, np.nan)
        if not spectra.setup.fitted:
            parts = self._by_kind(closure=True, joint=False)
            each = [np.where(p.totals > 0, self.truth.windowed(p), np.nan) for p in parts]
            expected = np.concatenate(each)
        table["p_truth_windowed"] = expected.ravel() * POWER_UNIT
        closure, vis = map(spectra.per_triad, (spectra.samples.p_closure, spectra.samples.p_vis))
        self._widen_errors(table, closure, vis, ~spectra.setup.in_wedge)
        return table

    def averaged_table(self, ensemble: Truth | None = None) -> QTable:
        """The estimator's averaged table, with the residual and the truth."""
        table, ratio = self.estimate.averaged.copy(), self._ratio
        table.add_columns(
            [self._raw * POWER_UNIT, self.expected() * POWER_UNIT],
            names=["p_truth", "p_truth_windowed"],
            indexes=[5, 5],
        )
        table["residual"], table["residual_err"] = ratio.value - 1, ratio.error
        if ensemble is not None:
            table["p_ensemble_windowed"] = self.expected(ensemble) * POWER_UNIT
        self._widen_errors(table, self.closure, self.vis)
        return table

    def _widen_errors(
        self, table: QTable, closure: Average, vis: Average, usable: NDArray | None = None
    ) -> None:
        """Make a table's bars hold the variance between boxes too, where the signal has boxes."""
        n_boxes = 0 if self.blocks is None else np.unique(self.blocks).size
        if n_boxes > 1:
            shares = [volumes.fractional_error(each, usable).ravel() for each in (closure, vis)]
            volumes.add_boxes(table, shares[0], shares[1], n_boxes)
        elif self.needs_boxes:
            volumes.withhold_errors(table)
        else:
            volumes.describe_errors(table, volumes.OBSERVERS)

    @cached_property
    def _triad_ratio(self) -> Average:
        spectra, samples = self._by_draw, self.spectra.samples
        return spectra.per_triad(samples.p_closure).over(spectra.per_triad(samples.p_vis))

    @cached_property
    def c_terms_table(self) -> QTable:
        """ε_c(k): the inter-mode C-terms over the same-mode ones, for all triads together."""
        each = self._each_triad(partial(c_terms.c_terms, setup=self.setup))
        terms = {name: np.stack([triad[name] for triad in each], axis=1) for name in each[0]}
        terms["all"] = np.sum([terms[name] for name in c_terms.INTER_MODE], axis=0)
        same_mode = self.spectra.joint(terms.pop("same_mode"))
        table = QTable({"k": self.spectra.joint(self.spectra.k).value * WAVENUMBER_UNIT})
        for name, term in terms.items():
            table[name] = self.spectra.joint(term).over(same_mode).value
        table["all_err"] = self.spectra.joint(terms["all"]).over(same_mode).error
        return table

    def headline(self) -> dict[str, float]:
        """The ratios of the estimates, as means over the bins of k outside the wedge."""
        ratio, samples = self._ratio, self.spectra.samples
        over_truth = _closure_power(self._against_truth).over(self.expected()).mean()
        vis_truth = _in_bins(self._vis_windows, self.truth.windowed)
        return {
            **with_error("closure_over_vis", ratio.mean()),
            **with_error("closure_over_truth", over_truth),
            **with_error("vis_over_truth", self.over_truth(samples.p_vis, vis_truth).mean()),
            **_residuals(ratio),
            "closure_over_vis_dof": _degrees_of_freedom(ratio.mean()),
            "closure_over_truth_dof": _degrees_of_freedom(over_truth),
            "residual_rms_dof": _degrees_of_freedom(ratio.mean()),
            "residual_modes": _independent_modes(ratio),
            "k_min": float(min(self.spectra.joint(self.spectra.k).value, default=np.nan)),
            "flagged_fraction": float(self.spectra.samples.flagged.mean()),
            "first_order_error": self._first_order_error(),
        }

    def _first_order_error(self) -> float:
        errors = np.stack(
            self._each_triad(lambda m, s, _: c_terms.first_order_error(m, s, self.setup.taper)),
            axis=1,
        )
        used = errors[~self.spectra.samples.flagged]
        return float(np.median(used)) if used.size else np.nan

    def metrics(self, ensemble: Truth | None = None) -> dict[str, Any]:
        """`headline`, the diagnostics, and the ratios of each triad."""
        spectra, expected = self.spectra, self.expected()
        metrics: dict[str, Any] = self.headline()
        epsilon = np.asarray(self.c_terms_table["all"])
        metrics |= _spread("sigma_c", epsilon - epsilon.mean())
        metrics["c_term_share"] = (metrics["sigma_c"] / metrics["residual_rms"]) ** 2
        # The C-terms drive the residuals, so the two errors are far from independent. Counting
        # one of them is a fair guide.
        metrics["c_term_share_err"] = metrics["c_term_share"] * np.sqrt(2 / epsilon.size)
        subtracted = self._each_triad(partial(c_terms.subtracted_power, setup=self.setup))
        earlier = self.with_options(estimator="earlier")
        paper = self.with_options(estimator="phasor")
        ratios = {
            "closure_over_raw_truth": self.over_truth(spectra.samples.p_closure, self._raw),
            "subtracted_over_truth": self.over_truth(np.stack(subtracted, axis=1), expected),
            "earlier_over_closure": earlier.closure.over(paper.closure),
        }
        if ensemble is not None:
            exact = self.expected(ensemble)
            ratios["closure_over_ensemble"] = self.closure.over(exact)
            metrics["truth_over_ensemble"] = float(np.mean(expected / exact))
        for name, ratio in ratios.items():
            metrics |= with_error(name, ratio.mean())
        bars = self.estimate.averaged["p_closure_err"].value
        metrics["bars_over_jackknife"] = float(np.median(bars / self.closure.error))
        metrics["n_independent"] = len(self.closure.replicates)
        metrics["beam_coverage"] = self.truth.coverage

        old, new = (c.spectra.per_triad(c.spectra.samples.p_closure) for c in (earlier, paper))
        metrics["triads"] = {}
        for g, triad in enumerate(self.setup.triads):
            outside = ~self.setup.in_wedge[g]
            ratio = self._triad_ratio[g][outside]
            metrics["triads"][triad.name] = {
                **with_error("closure_over_vis", ratio.mean()),
                **_residuals(ratio),
                **with_error("earlier_over_closure", old.over(new)[g][outside].mean()),
            }
        return metrics
