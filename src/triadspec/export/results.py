"""Finding the estimates in a directory of results, and what their limits may be taken for."""

from collections.abc import Iterable
from pathlib import Path

from triadspec.errors import InputError
from triadspec.estimate.results.estimate import Estimate
from triadspec.storage import read_table


def read_results(directory: Path) -> dict[str, Estimate]:
    """A season's estimates by band and field, or a single or combined one under the name ""."""
    if (directory / "averaged.ecsv").is_file():
        return {"": Estimate.read(directory)}
    if not (directory / "limits.ecsv").is_file():
        raise InputError(
            f"{directory} holds neither an estimate nor a finished season. Give the --out of "
            "triadspec estimate, or a season's results/<name>. If its run is unfinished, let it "
            "end or run it again."
        )
    # The table leaves out any fields that remain from earlier settings.
    table = read_table(directory / "limits.ecsv")
    fields = dict.fromkeys(zip(map(str, table["band"]), map(str, table["field"]), strict=True))
    estimates = {}
    for band, field in fields:
        estimate = Estimate.read(directory / band / field)
        if estimate.averaged.meta.get("run") != table.meta.get("runs", {}).get(f"{band}/{field}"):
            raise InputError(
                f"{directory} holds an unfinished season: {band}/{field} and limits.ecsv are of "
                "different runs. Run snakemake again, to its end."
            )
        estimates[f"Band {band}, field {field}"] = estimate
    return estimates


def read_several(directories: Iterable[Path]) -> dict[str, Estimate]:
    """`read_results` of each, under names that begin with their directories."""
    return {
        f"{directory} ({label})" if label else str(directory): estimate
        for directory in directories
        for label, estimate in read_results(directory.expanduser()).items()
    }


def is_simulated(estimate: Estimate) -> bool:
    summary = estimate.summary
    return bool(summary.get("simulated")) or summary.get("telescope") == "simulated"


def failed_null_tests(estimate: Estimate) -> int:
    """How many did."""
    tests = estimate.null_tests
    return 0 if tests is None else len(tests) - int(tests["passed"].astype(bool).sum())


def is_pseudo(estimate: Estimate) -> bool:
    """Whether the powers have the scaling of earlier analyses, which is too low for a true P(k)."""
    return estimate.summary["options"].get("estimator") == "earlier"


def require_true_units(estimate: Estimate) -> None:
    if is_pseudo(estimate):
        raise InputError(
            "These powers are in the pseudo-mK² of the earlier scaling, and would be taken for "
            "limits on the true power, which lies higher. Estimate again with the default "
            "[[estimator]]."
        )
