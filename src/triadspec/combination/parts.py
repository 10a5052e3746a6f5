"""What is needed of each estimate, and the checks that they may be combined."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import InputError
from triadspec.estimate.results.estimate import Estimate, includes_noise
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.uncertainty.scatter import Scatter
from triadspec.visibilities.polarisation import require_independent
from triadspec.visibilities.times import lst_span

# Two bands are the same if their edges agree to this share of their width.
_SAME_BAND = 0.1


@dataclass(frozen=True)
class Part:
    """One estimate's B bins that have a limit."""

    name: str
    estimate: Estimate

    @property
    def summary(self) -> dict[str, Any]:
        return self.estimate.summary

    @cached_property
    def _used(self) -> NDArray:
        return np.flatnonzero(np.isfinite(self.estimate.averaged["delta_sq_upper"].value))

    @property
    def _meta(self) -> Mapping[str, Any]:
        assert self.estimate.covariance is not None
        return self.estimate.covariance.meta

    def _of_bins(self, values: Any) -> NDArray:
        """Earlier releases have one value for all bins."""
        return np.broadcast_to(np.array(values, float), len(self.estimate.averaged))[self._used]

    def column(self, name: str) -> NDArray:
        return np.asarray(self.estimate.averaged[name])[self._used]

    @property
    def scatter(self) -> Scatter:
        return Scatter(**self._meta["scatter"]).map(lambda part: np.array(part, float)[self._used])

    @property
    def flux(self) -> FluxScale:
        found = self._meta["flux_scale"]
        return FluxScale(self._of_bins(found["error"]), self._of_bins(found["ratio"]))

    @property
    def linearity(self) -> NDArray:
        return self._of_bins(self._meta["linearity"])

    @property
    def lost(self) -> NDArray:
        return self._of_bins(self._meta.get("lost", 0))

    @property
    def correlation(self) -> NDArray:
        """(B, B) between its own bins."""
        assert self.estimate.covariance is not None
        size = len(self.estimate.averaged)
        covariance = self.estimate.covariance["closure"].value.reshape(size, size)
        covariance = covariance[np.ix_(self._used, self._used)]
        sigma = np.sqrt(np.diag(covariance))
        return covariance / np.outer(sigma, sigma)

    @cached_property
    def k_true(self) -> NDArray:
        assert self.estimate.window_matrix is not None
        return np.unique(self.estimate.window_matrix["k_true"].value)

    def windows(self, k_true: NDArray) -> NDArray:
        """(B, n) on wavenumbers that include its own."""
        assert self.estimate.window_matrix is not None
        own = np.asarray(self.estimate.window_matrix["closure"]).reshape(-1, self.k_true.size)
        windows = np.zeros((self._used.size, k_true.size))
        windows[:, np.searchsorted(k_true, self.k_true)] = own[self._used]
        return windows

    @property
    def lst_spans(self) -> list[list[float]]:
        """The first and last hours of its stretches of LST. Earlier releases have only bins."""
        return self.summary.get("lst_spans") or [list(lst_span(self.estimate.samples["lst"].value))]


def sky_overlap(first: Part, second: Part) -> float:
    """How far the sample variance of two estimates is the same, from 0 to 1.

    Beams of width σ that lie Δ apart see powers that correlate by exp(−Δ² / 2σ²). Different feeds
    and baselines are taken to see the very same modes, and so are fields that are not stated.
    """
    if not (first.summary.get("beam_centres") and second.summary.get("beam_centres")):
        return 1.0
    variance = max(first.summary["omega_pp"], second.summary["omega_pp"]) / np.pi

    def directions(part: Part) -> NDArray:
        ra, dec = np.radians(part.summary["beam_centres"]).T
        return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])

    def shared(one: Part, other: Part) -> float:
        return np.exp((directions(one) @ directions(other).T - 1) / variance).mean()

    return float(shared(first, second) / np.sqrt(shared(first, first) * shared(second, second)))


def usable_parts(estimates: Mapping[str, Estimate]) -> tuple[list[Part], list[str]]:
    """Those that have any limit, and notes on the others. Refuses what cannot be combined."""
    parts = [Part(name, estimate) for name, estimate in estimates.items()]
    for part in parts:
        _require_sound(part)
    for first, second in combinations(parts, 2):
        _require_one_band(first, second)
        _require_own_data(first, second)
    has_limit = [bool(part.column("k").size) for part in parts]
    if not any(has_limit):
        raise InputError(f"None of the results has a limit. {parts[0].estimate.best_limit()}")
    notes = [
        f"Left out {part.name}, which has no limit."
        for part, has in zip(parts, has_limit, strict=True)
        if not has
    ]
    return [part for part, has in zip(parts, has_limit, strict=True) if has], notes


def _require_sound(part: Part) -> None:
    estimate = part.estimate
    if "combined_from" in part.summary:
        raise InputError(f"{part.name} is a combination already. Give the results it was made of.")
    if estimate.window_matrix is None or estimate.covariance is None:
        raise InputError(
            f"{part.name} has no window matrix, as it has no bins of k or was made by triadspec "
            "0.1. Estimate it again."
        )
    if part.summary["options"].get("estimator") == "earlier":
        raise InputError(f"{part.name} is in pseudo units. Estimate it with the default estimator.")
    if includes_noise(estimate) or not (part.scatter.noise > 0).all():
        raise InputError(
            f"{part.name} has no two halves with noise of their own, so nothing can give its "
            "weight. Estimate it with two halves, or leave it out."
        )


def _require_one_band(first: Part, second: Part) -> None:
    ours, theirs = (np.array(part.summary["band_mhz"]) for part in (first, second))
    if np.abs(ours - theirs).max() > _SAME_BAND * min(np.ptp(ours), np.ptp(theirs)):
        raise InputError(
            f"{first.name} is of {ours[0]:.1f} to {ours[1]:.1f} MHz, and {second.name} of "
            f"{theirs[0]:.1f} to {theirs[1]:.1f} MHz. They measure different redshifts. Combine "
            "the results of one band at a time."
        )
    if first.summary["cosmology"] != second.summary["cosmology"]:
        raise InputError(
            f"{first.name} and {second.name} have different cosmologies, and so different "
            "wavenumbers. Estimate both with the same one."
        )


def _require_own_data(first: Part, second: Part) -> None:
    telescopes = {str(part.summary.get("telescope")).lower() for part in (first, second)}
    if len(telescopes - {"none"}) == 2:
        return
    ours, theirs = (set(part.summary["pol"].split(" and ")) for part in (first, second))
    try:
        require_independent(ours | theirs)
        same_feeds = bool(ours & theirs)
    except InputError:
        same_feeds = True
    nights = set(first.summary["nights"]) & set(second.summary["nights"])
    same_lsts = any(
        (one[0] - other[0]) % 24 <= (other[1] - other[0]) % 24
        or (other[0] - one[0]) % 24 <= (one[1] - one[0]) % 24
        for one in first.lst_spans
        for other in second.lst_spans
    )
    if same_feeds and nights and same_lsts:
        raise InputError(
            f"{first.name} and {second.name} share data: they have the same feed at the same LSTs "
            f"on night {min(nights)}. That noise would be counted as if it averaged down. Give "
            "results of different nights, LSTs or feeds."
        )
