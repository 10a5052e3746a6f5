"""Stage 5: the table of limits, and one HTML page that needs no other file."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import yaml
from matplotlib.figure import Figure

from triadspec import __version__
from triadspec.combination.result import combine_named
from triadspec.errors import Advice, InputError, as_key, counted, marked
from triadspec.estimate.results.directory import FILES
from triadspec.estimate.results.estimate import Estimate, root_of_limit, write_files
from triadspec.export.published import among_published
from triadspec.plot.page import render_page
from triadspec.plot.results import write_figures
from triadspec.plot.style import render
from triadspec.season import figures, prose
from triadspec.season.outcome import FieldResult, latex_table, limits_table, require_one_run
from triadspec.season.settings import Season
from triadspec.storage import write_json, write_table, write_text
from triadspec.storage.atomic import atomic_files

# The figures that each field has beside its tables, if its data allow them.
_DRAWN = ("cylindrical.png", "excess.png", "fringe_rates.png")


def _image(draw: Callable[[], Figure], footer: str) -> bytes:
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "figure.png")
        render(lambda _: draw(), {}, [path], footer=footer, dpi=120)
        return path.read_bytes()


def _images(result: FieldResult, directory: Path, settings: Season) -> dict[str, bytes]:
    simulation = settings.simulation
    summary = result.estimate.summary
    source = "simulated data" if summary["simulated"] else Path(summary["data"]).name
    footer = f"{result.label}, {source}"
    true_power = None if simulation is None else simulation.power
    drawings = {
        "spectrum": lambda: figures.spectrum(result.estimate.averaged, true_power),
        "waterfalls": lambda: figures.waterfalls(result.waterfall),
    }
    if len(result.null_tests):
        drawings["null_tests"] = lambda: figures.null_tests(result.null_tests)
    drawn = {
        path.stem: path.read_bytes() for path in map(directory.joinpath, _DRAWN) if path.exists()
    }
    return drawn | {name: _image(draw, footer) for name, draw in drawings.items()}


def _combine_bands(results: list[FieldResult], root: Path) -> dict[str, Estimate | str]:
    """Write each band's fields as one estimate. A band that has none gets the reason instead."""
    combined: dict[str, Estimate | str] = {}
    for band in dict.fromkeys(result.band for result in results):
        fields = {f"field {r.field}": r.estimate for r in results if r.band == band}
        with atomic_files(root / band, FILES) as scratch:
            try:
                combined[band] = found = combine_named(fields)
            except InputError as error:
                combined[band] = str(Advice(marked(error), as_key))
            else:
                write_files(found, scratch)
                write_figures(found, scratch, f"Band {band}, {counted(len(fields), 'field')}")
    return combined


def write_report(
    template: Path,
    summaries: list[Path],
    null_tests: list[Path],
    dropped: list[Path],
    waterfalls: list[Path],
    tables: list[Path],
    report: Path,
    limits: Path,
    latex: Path,
    digest: Path,
    settings: Season,
    notes: list[str],
    made_from: list[str],
) -> None:
    """The job. Each list has a file for each band and field, and ``tables`` lie beside them."""
    files = zip(summaries, null_tests, dropped, waterfalls, strict=True)
    results = [FieldResult.read(*each) for each in files]
    require_one_run(results, made_from)
    table = limits_table(results)
    combined = _combine_bands(results, summaries[0].parents[2])
    estimates = {result.label: result.estimate for result in results}
    given = settings.model_dump(mode="json", exclude_unset=True)
    page = render_page(
        template,
        {"root": root_of_limit},
        settings=settings,
        notes=notes,
        simulated=table.meta["simulated"],
        results=results,
        images=[
            _images(r, path.parent, settings) for r, path in zip(results, summaries, strict=True)
        ],
        combined=combined,
        published=_image(lambda: among_published(estimates), settings.name),
        prose=prose,
        latex=latex_table(table),
        config=yaml.safe_dump(given, sort_keys=False),
        version=__version__,
    )
    write_table(limits, table)
    write_text(latex, latex_table(table))
    write_text(report, page)
    lines = ["These data are simulated."] if table.meta["simulated"] else []
    for result in results:
        lines += [f"{result.label}:", *(f"  {line}" for line in prose.digest(result, settings))]
    for band, found in combined.items() if len(settings.fields) > 1 else ():
        said = (
            [found]
            if isinstance(found, str)
            else [*(n for n in found.notes if "disagree" in n), found.best_limit()]
        )
        lines += [f"Band {band}, all fields:", *(f"  {line}" for line in said)]
    write_json(digest, {"settings": given, "lines": notes + lines})
