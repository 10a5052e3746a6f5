"""The results of a season's fields read back, and its table of limits."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from astropy.table import QTable, vstack

from triadspec.errors import InputError
from triadspec.estimate.results.estimate import Estimate, includes_noise, root_of_limit
from triadspec.export.results import failed_null_tests
from triadspec.season.waterfall import Waterfall
from triadspec.storage import read_table

_LIMIT_COLUMNS = ("k", "delta_sq", "delta_sq_err", "delta_sq_upper")
_LATEX_ESCAPES = str.maketrans({"_": r"\_"})


@dataclass(frozen=True, kw_only=True)
class FieldResult:
    """All that was written for one field in one band."""

    band: str
    field: str
    estimate: Estimate
    null_tests: QTable
    dropped: QTable
    waterfall: Waterfall

    @classmethod
    def read(cls, summary: Path, null_tests: Path, dropped: Path, waterfall: Path) -> Self:
        """From the files under ``<band>/<field>/``."""
        return cls(
            band=summary.parents[1].name,
            field=summary.parent.name,
            estimate=Estimate.read(summary.parent),
            null_tests=read_table(null_tests),
            dropped=read_table(dropped),
            waterfall=Waterfall.read(waterfall),
        )

    @property
    def label(self) -> str:
        return f"Band {self.band}, field {self.field}"

    @property
    def includes_noise(self) -> bool:
        return includes_noise(self.estimate)

    @property
    def n_failed(self) -> int:
        return failed_null_tests(self.estimate)

    @property
    def best(self) -> int | None:
        """The row of ``averaged`` that has the lowest limit."""
        limits = self.estimate.averaged["delta_sq_upper"].value
        return None if not np.isfinite(limits).any() else int(np.nanargmin(limits))

    def names_of(self, kind: str) -> list[str]:
        """What was dropped of one kind, each once."""
        return list(dict.fromkeys(map(str, self.dropped["name"][self.dropped["kind"] == kind])))


def require_one_run(results: list[FieldResult], made_from: list[str]) -> None:
    """Refuse a field that was not ``made_from`` the run's own settings and files.

    Snakemake keeps such a field if it has lost its records, or is told to go by dates alone.
    """
    for result, expected in zip(results, made_from, strict=True):
        if result.estimate.summary.get("made_from") != expected:
            raise InputError(
                f"{result.label} is of an earlier run, with other settings or files. Run again "
                "with: --forcerun clean"
            )


def limits_table(results: list[FieldResult]) -> QTable:
    """Every bin of k of every band and field."""
    parts = []
    for result in results:
        part = QTable(result.estimate.averaged[_LIMIT_COLUMNS], meta={})
        part.meta.clear()
        labels = [result.band, result.field, result.estimate.summary["redshift"]]
        part.add_columns(labels, indexes=[0, 0, 0], names=["band", "field", "redshift"])
        part["lowest"] = np.arange(len(part)) == result.best
        part["null_tests_failed"] = result.n_failed
        part["includes_noise"] = result.includes_noise
        parts.append(part)
    table = vstack(parts)
    table.meta["simulated"] = any(result.estimate.summary["simulated"] for result in results)
    table.meta["runs"] = {
        f"{result.band}/{result.field}": result.estimate.averaged.meta.get("run")
        for result in results
    }
    return table


def _latex_number(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$"


def latex_table(limits: QTable) -> str:
    """`limits_table` as a tabular that needs no package. Each field's lowest limit is in bold."""
    lines = [
        "% Written by triadspec" + (" from SIMULATED data." if limits.meta["simulated"] else ".")
    ]
    lines += [
        r"\begin{tabular}{llrrrrr}",
        r"\hline",
        r"Band & Field & $z$ & $k$ & $\Delta^2$ & $1\sigma$ & $2\sigma$ upper limit \\",
        r" & & & ($h\,\mathrm{Mpc}^{-1}$) & (mK$^2$) & (mK$^2$) & (mK$^2$) \\",
    ]
    previous = None
    for row in limits:
        if (row["band"], row["field"]) != previous:
            lines.append(r"\hline")
        previous = (row["band"], row["field"])
        upper = row["delta_sq_upper"].value
        limit = f"({root_of_limit(upper)})^2" if np.isfinite(upper) else "--"
        if np.isfinite(upper):
            limit = rf"$\mathbf{{{limit}}}$" if row["lowest"] else f"${limit}$"
        cells = [str(name).translate(_LATEX_ESCAPES) for name in previous]
        cells += [f"{row['redshift']:.2f}", f"{row['k'].value:.2f}"]
        values = (row["delta_sq"].value, row["delta_sq_err"].value)
        cells += [_latex_number(value) if np.isfinite(value) else "--" for value in values]
        if row["includes_noise"]:
            cells[1] += r"$^\dagger$"
        lines.append(" & ".join([*cells, limit]) + r" \\")
    lines.append(r"\hline")
    if limits["includes_noise"].any():
        lines.append(r"\multicolumn{7}{l}{$^\dagger$ The power includes that of the noise.} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])
