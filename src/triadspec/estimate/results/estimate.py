"""The result that users get back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context, Decimal
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from astropy import units
from astropy.table import QTable
from numpy.typing import ArrayLike, NDArray

from triadspec.errors import InputError, counted
from triadspec.estimate.results.directory import (
    FILES,
    OPTIONAL_TABLES,
    TABLES,
    read_run,
    reserved,
    write_run,
)
from triadspec.estimate.results.figures import Figures
from triadspec.estimate.uncertainty.flux_scale import FluxScale
from triadspec.estimate.uncertainty.likelihood import (
    expected_powers,
    independent_bins,
    log_likelihood,
)
from triadspec.estimate.uncertainty.scatter import Scatter
from triadspec.physics.cosmology import POWER_UNIT
from triadspec.physics.quantities import Quantity
from triadspec.storage.atomic import atomic_files

if TYPE_CHECKING:
    from triadspec.estimate.results.tables import Spectra

WITH_NOISE = "It includes the noise power, since the data have no two halves."

Spectrum: TypeAlias = Callable[[NDArray], ArrayLike | Quantity]


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Figures):
    """Power spectra with units, and an account of how they were made.

    `estimate_power`, `combine` and `Estimate.read` return one. Its tables are astropy QTables,
    whose columns the manual's page on result formats describes.

    Attributes
    ----------
    samples : QTable
        V_eff, b_eff and the flags of each triad and LST.
    spectra : QTable
        Each triad's closure-phase and visibility power against delay.
    averaged : QTable
        All triads in bins of k, with Δ² and its 2σ upper limit.
    window_matrix : QTable or None
        How the true P(k) enters each bin of ``averaged``.
    covariance : QTable or None
        The covariance between those bins, without the error of the flux scale.
    null_tests : QTable or None
        The outcome of each null test, if they were asked for.
    dropped : QTable or None
        The files, nights, antennas, triads, LSTs and channels that were left out, and why.
    cylindrical : QTable or None
        The power and its noise against k_⊥ and k_∥.
    excess : QTable or None
        The power over the noise by antenna, baseline, night, LST and polarisation.
    waterfall, nights : QTable or None
        The power against LST and delay, and that of the first so many nights.
    fringe_rates : QTable or None
        The visibilities' power against delay and fringe rate, if a night lasts an hour.
    notes : list of str
        What was assumed, dropped or filled in, as sentences.
    summary : dict
        The settings, counts and inputs, as in ``summary.json``.

    Examples
    --------
    On the results of the tutorial's first estimate:

    >>> import triadspec
    >>> result = triadspec.Estimate.read("first")
    >>> print(result.best_limit())  # doctest: +ELLIPSIS
    Lowest 2σ upper limit: Δ² < (... mK)² at k = 0.35 h/Mpc, z = 7.56.
    >>> result.write("copy-of-first")
    >>> power, limit = result.plot_spectrum()
    >>> limit.figure.savefig("my-spectrum.pdf")

    The data allow a faint theory, and rule out a very bright one:

    >>> def faint(k):
    ...     return 1e3 * k**-2.0
    >>> def bright(k):
    ...     return 1e12 * k**-2.0
    >>> len(result.expected_power(faint)) == len(result.averaged)
    True
    >>> result.log_likelihood(faint) > result.log_likelihood(bright) + 10
    True
    """

    samples: QTable = field(default_factory=QTable)
    spectra: QTable = field(default_factory=QTable)
    averaged: QTable
    window_matrix: QTable | None = None
    covariance: QTable | None = None
    null_tests: QTable | None = None
    dropped: QTable | None = None
    cylindrical: QTable | None = None
    excess: QTable | None = None
    waterfall: QTable | None = None
    nights: QTable | None = None
    fringe_rates: QTable | None = None
    notes: list[str]
    summary: dict[str, Any]

    @classmethod
    def from_spectra(cls, spectra: "Spectra", notes: list[str], summary: dict[str, Any]) -> Self:
        """The tables of the estimator's own averages, with these notes and this summary."""
        return cls(
            samples=spectra.samples_table(),
            spectra=spectra.spectra_table(),
            averaged=spectra.averaged_table(),
            window_matrix=spectra.window_table(),
            covariance=spectra.covariance_table(),
            notes=notes,
            summary=summary,
        )

    def best_limit(self) -> str:
        """A sentence with the lowest 2σ upper limit on Δ², rounded up, or why there is none."""
        limits = self.averaged["delta_sq_upper"].value
        if limits.size == 0:
            return "There is no upper limit: no unflagged sample has a delay outside its wedge."
        if not np.isfinite(limits).any():
            # Earlier results do not say why, and had only this reason.
            why = self.summary.get("withheld") or [
                "the closure phases keep too little of a signal."
            ]
            return f"There is no upper limit: {' Also, '.join(why)}"
        best = np.nanargmin(limits)
        return (
            f"Lowest 2σ upper limit: Δ² < ({root_of_limit(limits[best], 4)} mK)² at "
            f"k = {self.averaged['k'][best].value:.2f} h/Mpc, z = {self.summary['redshift']:.2f}."
            + (f" {WITH_NOISE}" if includes_noise(self) else "")
        )

    def __repr__(self) -> str:
        return f"<Estimate. {self.best_limit()} It has {counted(len(self.notes), 'note')}.>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the limit, every bin of k, and the notes."""
        limits = self.averaged["k", "delta_sq", "delta_sq_err", "delta_sq_upper"]
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return (
            f"<p><b>{escape(self.best_limit())}</b></p>"
            f"<details><summary>Every bin of k</summary>{limits._repr_html_()}</details>"
            f"<ul>{notes}</ul>"
        )

    def expected_power(self, spectrum: Spectrum) -> units.Quantity:
        """The mean ``p_closure`` in each bin of ``averaged``, if the true power is ``spectrum``.

        Parameters
        ----------
        spectrum
            Takes an array of k in h/Mpc, and returns P(k) in mK² (Mpc/h)³.

        Returns
        -------
        astropy.units.Quantity
            The theory seen through the window, in mK² (Mpc/h)³: one value for each bin.
        """
        return expected_powers(self._windows()[0], spectrum) * POWER_UNIT

    def log_likelihood(
        self, spectrum: Spectrum, *, upper_limits: bool = True, marginal: bool = False
    ) -> float:
        """The natural logarithm of the likelihood of a theoretical P(k).

        It includes the windows, the theory's own cosmic variance, and the error of the flux scale.
        It uses the bins that have a limit, and of those that correlate, the one of lowest k.

        Parameters
        ----------
        spectrum
            Takes an array of k in h/Mpc, and returns P(k) in mK² (Mpc/h)³.
        upper_limits
            Put any power that lies more than 3σ above the theory down to a systematic. The result
            is then 0 for every faint theory under a clear excess. A theory that scores higher
            fits some bins, which is no detection: a systematic may look like it. With False, all
            the measured power must be the theory's.
        marginal
            Integrate over a positive systematic in each bin with a flat prior, as HERA's analyses
            do. No theory then gains by fitting a bin. It suits data that systematics dominate,
            and on clean data its bound on an amplitude lies below the truth.

        Returns
        -------
        float
            ln L. Only its differences between theories have a meaning.
        """
        if marginal and not upper_limits:
            raise InputError("marginal=True allows for systematics, so it needs upper_limits=True.")
        window_matrix, table = self._windows()
        size = len(self.averaged)
        usable = np.isfinite(self.averaged["delta_sq_upper"].value)
        bins = independent_bins(table["closure"].value.reshape(size, size), usable)
        if not bins:
            raise InputError(f"{self.best_limit()} So there is no likelihood either.")
        expected = expected_powers(window_matrix, spectrum) * table.meta["linearity"]
        scatter = Scatter(**table.meta["scatter"]).map(lambda part: np.array(part)[bins])
        measured = self.averaged["p_closure"].value + table.meta.get("lost", 0)
        # Earlier results have one flux scale for all bins.
        flux = {
            name: np.broadcast_to(x, size)[bins] for name, x in table.meta["flux_scale"].items()
        }
        return log_likelihood(
            measured[bins],
            expected[bins],
            scatter,
            FluxScale(error=flux["error"], ratio=flux["ratio"]),
            "marginal" if marginal else "profiled" if upper_limits else "none",
        )

    def _windows(self) -> tuple[QTable, QTable]:
        if self.window_matrix is None or self.covariance is None:
            raise InputError(
                "This estimate has no window matrix, as it has no bins of k or was made by an "
                "earlier triadspec. Estimate it again."
            )
        return self.window_matrix, self.covariance

    def write(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write the tables as ECSV files, and the notes and summary as ``summary.json``.

        Parameters
        ----------
        directory
            Where the files go. It is made if need be.
        overwrite
            Replace any results that are there. Without it they raise an `InputError`.
            They are replaced as a whole, with their plots. Other files stay.
        """
        directory = Path(directory)
        with reserved(directory, overwrite=overwrite), atomic_files(directory, FILES) as scratch:
            write_files(self, scratch)

    @classmethod
    def read(cls, directory: str | Path) -> Self:
        """Read the directory that `write` or ``triadspec estimate`` wrote, in any release.

        Raises
        ------
        InputError
            If a file is missing or damaged, or the files are not all of one run.
        """
        tables, summary = read_run(Path(directory))
        if "notes" not in summary:
            raise InputError(f"{directory}/summary.json is not the summary of an estimate.")
        return cls(notes=summary.pop("notes"), summary=summary, **tables)


def includes_noise(estimate: Estimate) -> bool:
    """Whether the powers are those of one half. Earlier results show it by having no noise."""
    if "includes_noise" in estimate.summary:
        return estimate.summary["includes_noise"]
    return not np.isfinite(estimate.spectra["p_closure_noise"].value).any()


def write_files(estimate: Estimate, scratch: Path) -> None:
    """Write an estimate into the scratch directory of `atomic_files`."""
    tables = {name: vars(estimate)[name] for name in TABLES + OPTIONAL_TABLES}
    tables = {name: table for name, table in tables.items() if table is not None and table.colnames}
    write_run(scratch, tables, {**estimate.summary, "notes": estimate.notes})


def root_of_limit(delta_sq_upper: float, figures: int = 3) -> str:
    """√Δ² to so many figures, rounded up so that the printed limit is never the lower.

    >>> root_of_limit(372.01**2), root_of_limit(2681.0**2), root_of_limit(0.25)
    ('373', '2690', '0.5')
    """
    root = Decimal(str(float(delta_sq_upper))).sqrt(Context(prec=40))
    return f"{float(Context(prec=figures, rounding=ROUND_CEILING).plus(root)):.12g}"
