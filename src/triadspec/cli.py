"""The ``triadspec`` command. Heavy libraries load only once a subcommand needs them."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from triadspec import __version__
from triadspec.errors import InputError

if TYPE_CHECKING:
    from triadspec.visibilities.reading import Reading

_PLOTS = ("spectrum.png", "spectrum.pdf")
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
_UNITS = ("Jy", "mJy", "K str", "mK str", "uncalib")
_CONVENTIONS = ("avg", "sum")
_COLUMNS = ("DATA", "CORRECTED_DATA", "MODEL_DATA")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"triadspec: {message}. See '{self.prog} --help'.\n")


def _add_sky_and_beam(add: Callable[..., Any]) -> None:
    add("--catalogue", metavar="FILE", help="simulate a model from a catalogue file, or 'gleam'")
    add(
        "--beam",
        metavar="FILE",
        help="a beam file, hera, airy:D or gaussian:D (hera for HERA data)",
    )
    add(
        "--omega-pp",
        type=float,
        metavar="SR",
        help="the integral of the squared beam, in place of --beam",
    )
    add("--beam-norm", choices=["peak", "zenith", "file"], help="where a beam file is 1 (peak)")


def _add_selection(add: Callable[..., Any]) -> None:
    add("--pol", help="the polarisation, such as ee, xx or pI (pI, or else the first feed)")
    add(
        "--lst-range",
        nargs=2,
        type=float,
        metavar=("START", "STOP"),
        help="the LSTs to keep, in hours; 23 1 passes midnight",
    )
    add(
        "--nights",
        help="the nights to keep, such as 2459122 or 2020-09-29",
        **_SEVERAL | {"metavar": "NIGHT"},
    )
    add("--exclude-antennas", help="antennas to leave out", **_SEVERAL | {"metavar": "N"})
    add("--keep-dead-antennas", action="store_true", help="keep antennas that hold only noise")
    add("--flags", help="UVFlag files, as hera_qm and SSINS write them", **_SEVERAL)


def _add_declarations(add: Callable[..., Any]) -> None:
    add(
        "--units",
        choices=_UNITS,
        help="the unit of the data and of a second half (as the files state)",
    )
    add("--pol-convention", choices=_CONVENTIONS, help="whether I is (XX + YY) / 2 or XX + YY")
    add(
        "--column",
        type=str.upper,
        choices=_COLUMNS,
        help="the column to read from a measurement set (CORRECTED_DATA, or else DATA)",
    )
    add(
        "--redundantly-averaged",
        action=argparse.BooleanOptionalAction,
        help="whether one baseline stands for each redundant group (as the data show)",
    )
    add(
        "--pointing",
        choices=["auto", "zenith", "phase_centre"],
        help="where the beam points (auto)",
    )


def _add_inspect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILES", help="files that pyuvdata reads")
    add = parser.add_argument_group("as for estimate, and passed on to it").add_argument
    add("--diff", help="differences, if their names do not hold '.diff.'", **_SEVERAL)
    for add_options in (_add_sky_and_beam, _add_selection, _add_declarations):
        add_options(add)


def _add_estimate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="*", default=[], metavar="DATA", help="files that pyuvdata reads"
    )
    parser.add_argument("--out", required=True, metavar="DIR", type=Path, help="where results go")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")

    add = parser.add_argument_group("flux scale").add_argument
    add("--model", help="foreground model or calibrated data, for V_eff and the flags", **_SEVERAL)
    add("--min-flux", type=float, metavar="JY", help="the catalogue's cut at 200 MHz (0.05)")
    add("--diffuse", nargs=2, metavar=("MAP", "MHZ"), help="a HEALPix map in K, for --catalogue")
    add(
        "--flux-error",
        type=float,
        metavar="FRACTION",
        help="the scale's 1-sigma error in amplitude, which enters the limits (0.08; for a "
        "catalogue 0.3, or 0.2 with --diffuse; more if the data show the model to be worse)",
    )
    _add_sky_and_beam(add)

    add = parser.add_argument_group("selection").add_argument
    add(
        "--band",
        nargs=2,
        type=float,
        metavar=("LO", "HI"),
        help="the lowest and highest frequency, in MHz (all channels)",
    )
    add(
        "--triad",
        dest="triads",
        action="append",
        metavar="A,B,C",
        help="may be repeated (the independent set through the lowest-numbered usable antenna)",
    )
    add(
        "--shape",
        dest="shapes",
        action="append",
        metavar="SHAPE[:M]",
        help="every linear, equilateral, isosceles or scalene triad, with shortest leg M metres",
    )
    _add_selection(add)

    add = parser.add_argument_group("what the files leave unsaid").add_argument
    _add_declarations(add)
    add("--model-units", choices=_UNITS, help="as --units, for the model")
    add("--model-pol-convention", choices=_CONVENTIONS, help="as --pol-convention, for the model")
    add("--model-column", type=str.upper, choices=_COLUMNS, help="as --column, for the model")

    add = parser.add_argument_group("noise and averaging").add_argument
    add("--cross", help="an independent second half: cross-power, free of noise bias", **_SEVERAL)
    add("--diff", help="differences of two halves, of which DATA are the sums", **_SEVERAL)
    add("--alternate", action="store_true", help="cross each integration with the next instead")
    add("--redundant", action="store_true", help="average redundant triads coherently")
    add("--lst-bin", type=float, metavar="S", help="average coherently in bins of LST, over nights")
    add(
        "--lst-tolerance",
        type=float,
        metavar="S",
        help="how far in LST a model or half may lie from the data, in s (60)",
    )
    add(
        "--weighting",
        choices=["uniform", "inverse_variance"],
        help="how samples are weighted when their powers are averaged (uniform)",
    )

    add = parser.add_argument_group("estimator").add_argument
    add(
        "--estimator",
        choices=["phasor", "unwrapped", "earlier"],
        help="the paper's phasor, or one of two variants (phasor)",
    )
    add("--correct-bias", action="store_true", help="divide out the inter-baseline bias")
    add("--chromatic", action="store_true", help="use the chromatic window volume")
    add("--taper", choices=["paper", "blackman_harris"], help="of the delay transform (paper)")
    add("--delay-step", type=int, metavar="N", help="keep every N-th delay (3)")
    add("--average-delays", action="store_true", help="average each N delays, in place of that")
    add("--min-veff", type=float, metavar="JY", help="flag below this; 0 is off (1)")
    add("--min-dynamic-range", type=float, metavar="X", help="flag below this; 0 is off (1e10)")
    add("--buffer-ns", metavar="NS", help="added to each horizon, or 'auto' (390)")
    add("--max-gap", type=int, metavar="N", help="in-paint at most N channels in a row (4)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="triadspec", description="The 21 cm power spectrum from closure phases.")
    parser.add_argument("--version", action="version", version=f"triadspec {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    text = "estimate power spectra from visibility files"
    # Options that are not given stay out of the result, so each default is defined in one place.
    estimate = commands.add_parser(
        "estimate", help=text, description=text, argument_default=argparse.SUPPRESS
    )
    _add_estimate(estimate)
    estimate.set_defaults(command=_estimate)

    text = "show what visibility files hold, and suggest an estimate command"
    inspect = commands.add_parser(
        "inspect", help=text, description=text, argument_default=argparse.SUPPRESS
    )
    _add_inspect(inspect)
    inspect.set_defaults(command=_inspect)

    text = "write a Snakefile and settings, to run the workflow in DIR"
    init = commands.add_parser("init", help=text, description=text)
    init.add_argument("directory", metavar="DIR", type=Path)
    init.add_argument("--season", action="store_true", help="reduce observations, not a simulation")
    init.set_defaults(command=_init)

    text = "print each stage's expected time, memory and disk"
    plan = commands.add_parser("plan", help=text, description=text)
    plan.add_argument(
        "configs", nargs="*", metavar="CONFIG", help="laid over ./config.yaml, if any"
    )
    plan.add_argument(
        "--cores", type=int, default=os.cpu_count() or 1, help="(all of this machine's)"
    )
    plan.add_argument(
        "--season", action="store_true", help="for a season (if the settings are a season's)"
    )
    plan.set_defaults(command=_plan)
    return parser


def _require_safe_output(out: Path, inputs: list[str], overwrite: bool) -> None:
    from triadspec.estimate.results.estimate import FILES, require_no_results

    names = (*FILES, *_PLOTS)
    existing = next(path for path in (out, *out.resolve().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"--out needs a directory that can be written, and {existing} is not one.")
    for given in map(Path, inputs):
        # MIRIAD and CASA data sets are directories.
        inside = given.is_dir() and out.resolve().is_relative_to(given.resolve())
        if inside or given.resolve() in [(out / name).resolve() for name in names]:
            raise InputError(
                f"Writing to {out} would alter the input {given}. Choose another --out."
            )
    if not overwrite:
        require_no_results(out, names)


def _take_reading(given: dict[str, Any]) -> "Reading":
    """Remove the settings of `Reading` from ``given``."""
    from triadspec.visibilities.reading import Reading

    settings = {name: given.pop(name) for name in Reading.model_fields if name in given}
    for name in settings.keys() & {"nights", "exclude_antennas"}:
        settings[name] = " ".join(settings[name]).replace(",", " ").split()
    return Reading.parse(settings)


def _as_words(options: dict[str, Any]) -> list[str]:
    """Parsed options as they are typed."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", *map(str, value if isinstance(value, list) else [value])]
    return words


def _inspect(files: list[str], **given: Any) -> None:
    from triadspec.inspection.report import describe

    passed_on = _as_words({name: value for name, value in given.items() if name != "diff"})
    reading = _take_reading(given)
    print(describe(files, reading=reading, passed_on=passed_on, **given))


def _estimate(data: list[str], out: Path, overwrite: bool = False, **given: Any) -> None:
    from triadspec.api import estimate_power
    from triadspec.estimate.options import Options
    from triadspec.plot.style import render

    # In "--model m.uvh5 data.uvh5" the option has taken the data too.
    greedy = [name for name in ("model", "cross") if len(given.get(name, ())) > 1]
    if not data:
        if len(greedy) != 1 or len(given[greedy[0]]) != 2:
            raise InputError("No DATA was found. Put the data files first, before any option.")
        data = [given[greedy[0]].pop()]
        print(f"Taking {data[0]} as the data, and {given[greedy[0]][0]} for --{greedy[0]}.")
    if "min_flux" in given and "catalogue" not in given:
        raise InputError("--min-flux is a cut on a catalogue. Give --catalogue, or leave it out.")
    reading = _take_reading(given)
    options = Options.parse(
        {name: given.pop(name) for name in Options.model_fields if name in given}
    )
    inputs = [*data, *given.get("model", ()), *given.get("cross", ())]
    inputs += [*reading.diff, *reading.flags, *given.get("diffuse", ())[:1]]
    inputs += [given[name] for name in ("beam", "catalogue") if name in given]
    _require_safe_output(out, inputs, overwrite)
    result = estimate_power(data, options=options, reading=reading, progress=True, **given)
    result.write(out, overwrite=True)
    summary = result.summary
    footer = f"{Path(summary['data']).name}, {summary['pol']}, z = {summary['redshift']:.2f}"
    render("limits", {"averaged": result.averaged}, [out / name for name in _PLOTS], footer=footer)
    print(*result.notes, result.best_limit(), f"Results are in {out}", sep="\n")


def _init(directory: Path, season: bool) -> None:
    from triadspec.pipeline.template import initialise, initialise_season

    (initialise_season if season else initialise)(directory)
    print(f"Wrote {directory}. Edit config.yaml there, and run: snakemake --cores 2")


def _plan(configs: list[str], cores: int, season: bool) -> None:
    from triadspec.config.files import merged, read_settings
    from triadspec.pipeline.plan import describe
    from triadspec.pipeline.project import Project
    from triadspec.season.plan import describe_season, is_season

    if cores < 1:
        raise InputError("--cores must be at least 1.")
    if Path("config.yaml").is_file():
        configs = ["config.yaml", *configs]
    settings: dict[str, Any] = {}
    for path in configs:
        settings = merged(settings, read_settings(path))
    if season or is_season(settings):
        print(describe_season(settings, cores))
    else:
        print(describe(Project(settings), cores))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. A user's mistake gives one message and the status 2."""
    given = vars(_parser().parse_args(arguments))
    try:
        given.pop("command")(**given)
    except InputError as error:
        print(f"triadspec: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("triadspec: interrupted.", file=sys.stderr)
        return 130
    return 0
