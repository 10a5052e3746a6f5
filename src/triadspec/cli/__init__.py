"""The ``triadspec`` command. Heavy libraries load only once a subcommand needs them."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from triadspec import __version__
from triadspec.cli import combine, estimate, forecast
from triadspec.cli.parser import POL_HELP, RESULTS_HELP, StrictParser
from triadspec.errors import Advice, InputError, as_flag, marked, require_plain_name


def _add_inspect(parser: argparse.ArgumentParser) -> None:
    from triadspec.cli.flags import add_flags
    from triadspec.estimate.options import Method
    from triadspec.visibilities.reading import Reading

    parser.add_argument("files", nargs="+", metavar="FILES", help="Files that pyuvdata reads.")
    group = parser.add_argument_group("as for estimate, and passed on to it")
    group.add_argument("--pol", help=POL_HELP)
    add_flags(group, Method, ["sefd", "catalogue", "diffuse", "beam", "omega_pp"])
    add_flags(group, Reading, [name for name in Reading.model_fields if "model" not in name])


def _add_export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="RESULTS", type=Path, help=RESULTS_HELP)
    add("--to", required=True, choices=["eor-limits", "figure"], help="What to write.")
    add("--out", required=True, metavar="FILE", type=Path, help="A YAML file, or a figure.")
    add("--overwrite", action="store_true", help="Replace FILE.")
    add = parser.add_argument_group("for eor-limits").add_argument
    add("--telescope", help="(as the data name it)")
    add("--author", help="The first author. (triadspec)")
    add("--year", type=int, help="(this year)")
    add("--doi", help="(unpublished)")


def _add_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", type=Path)
    parser.add_argument("--season", action="store_true", help="Reduce observations.")


def _add_plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    # On a cluster, this process may have only some of the node's cores.
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    add("configs", nargs="*", default=[], metavar="CONFIG", help="Laid over ./config.yaml, if any.")
    add("--cores", type=int, default=cores, help="(all that are available here)")
    add("--season", action="store_true", help="For a season. (if the settings are a season's)")


def _parser(only: Sequence[str] | None = None) -> argparse.ArgumentParser:
    """With the arguments of ``only`` some commands, whose settings take a while to load."""
    parser = StrictParser(
        prog="triadspec", description="The 21 cm power spectrum from closure phases."
    )
    parser.add_argument("--version", action="version", version=f"triadspec {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, text, add_arguments, command in (
        (
            "estimate",
            "estimate power spectra from visibility files",
            estimate.add_arguments,
            estimate.run,
        ),
        ("inspect", "show what files hold, and how to estimate from them", _add_inspect, _inspect),
        (
            "combine",
            "make one limit of several results of a band",
            combine.add_arguments,
            combine.run,
        ),
        (
            "forecast",
            "predict the noise and the limit of an observation",
            forecast.add_arguments,
            forecast.run,
        ),
        ("export", "write limits for eor_limits, or plot them among others", _add_export, _export),
        ("init", "write a Snakefile and settings, to run the workflow in DIR", _add_init, _init),
        ("plan", "print each stage's expected time, memory and disk", _add_plan, _plan),
    ):
        # Options that are not given stay out of the result, so each default is defined once.
        own = commands.add_parser(
            name, help=text, description=text, argument_default=argparse.SUPPRESS
        )
        own.set_defaults(command=command)
        if only is None or name in only:
            add_arguments(own)
    return parser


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
    from triadspec.cli.flags import take
    from triadspec.estimate.options import Method
    from triadspec.inspection.report import describe
    from triadspec.visibilities.reading import Reading

    passed_on = _as_words({name: value for name, value in given.items() if name != "diff"})
    reading = Reading.parse(take(Reading, given))
    settings = take(Method, given)
    print(describe(files, reading=reading, settings=settings, passed_on=passed_on, **given))


def _export(out: Path, **given: Any) -> None:
    from triadspec.export.command import export

    print(*export(out=out, **given), f"Wrote {out}", sep="\n")


def _init(directory: Path, season: bool = False) -> None:
    from triadspec.pipeline.template import initialise, initialise_season

    (initialise_season if season else initialise)(directory)
    print(f"Wrote {directory}. Edit config.yaml there, and run: snakemake --cores 2")


def _plan(configs: list[str], cores: int, season: bool = False) -> None:
    from triadspec.config.layers import with_emptied
    from triadspec.pipeline.plan import describe
    from triadspec.pipeline.project import Project
    from triadspec.season.plan import describe_season, is_season
    from triadspec.settings.files import merged, read_settings

    if cores < 1:
        raise InputError("--cores must be at least 1.")
    if Path("config.yaml").is_file():
        configs = ["config.yaml", *configs]
    settings: dict[str, Any] = {}
    layers = [read_settings(path) for path in configs]
    for layer in layers:
        settings = merged(settings, layer)
    if season or is_season(settings):
        print(describe_season(settings, cores))
    else:
        print(describe(Project(with_emptied(settings, layers)), cores))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. A user's mistake gives one message and the status 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    given = vars(_parser(only=arguments[:1]).parse_args(arguments))
    try:
        for argument in arguments:
            require_plain_name(argument)
        given.pop("command")(**given)
    except InputError as error:
        print(f"triadspec: {Advice(marked(error), as_flag)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("triadspec: interrupted.", file=sys.stderr)
        return 130
    return 0
