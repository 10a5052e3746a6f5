"""The Snakefile, settings and rules that the package carries, and `triadspec init`."""

from pathlib import Path

from triadspec.errors import InputError
from triadspec.settings.files import read_settings
from triadspec.storage import write_text

_SHORT_CONFIG = """\
# triadspec's settings. Add those that you change here, or lay a preset over them with --configfile.
name: default

# Every other setting has its default, which a later release may improve. Today they are:
"""
_IGNORED = """\
# What the workflow writes, which is too large for git.
/results/
/store/
/.snakemake/
__pycache__/
"""


def project_template() -> Path:
    """The directory of the Snakefile: inside an installed package, or the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_project" if (package / "_project").is_dir() else package.parents[1]


def captions() -> dict[str, str]:
    """The caption of each figure."""
    return read_settings(project_template() / "workflow/report/captions.yaml")


def initialise(directory: Path) -> list[Path]:
    """Copy the files that a user edits. The rules stay in the package, and upgrade with it."""
    template = project_template()
    patterns = ("Snakefile", "workflow/presets/*.yaml", "profiles/*/config.yaml")
    names = [path.relative_to(template) for p in patterns for path in sorted(template.glob(p))]
    texts = _texts({directory / name: template / name for name in names})
    defaults = (template / "config.yaml").read_text(encoding="utf-8").splitlines()[1:]
    comments = "".join(f"# {line}".rstrip() + "\n" for line in defaults)
    return _write(directory, texts | {directory / "config.yaml": _SHORT_CONFIG + comments})


def initialise_season(directory: Path) -> list[Path]:
    """The same for the workflow that reduces a season of observations."""
    template = project_template()
    season = template / "workflow/season"
    sources = {directory / name: season / name for name in ("Snakefile", "config.yaml")}
    sources |= {directory / "workflow/presets" / p.name: p for p in season.glob("presets/*.yaml")}
    profiles = sorted(template.glob("profiles/*/config.yaml"))
    sources |= {directory / path.relative_to(template): path for path in profiles}
    return _write(directory, _texts(sources))


def _texts(sources: dict[Path, Path]) -> dict[Path, str]:
    return {path: source.read_text(encoding="utf-8") for path, source in sources.items()}


def _write(directory: Path, texts: dict[Path, str]) -> list[Path]:
    for path, text in texts.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} already exists, and differs. Choose an empty directory.")
    # A directory that is a repository already keeps its own list.
    if not (directory / ".gitignore").exists():
        texts = texts | {directory / ".gitignore": _IGNORED}
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)
