"""The Snakefile, settings and rules that the package carries, and `triadspec init`."""

from pathlib import Path

from triadspec.config.files import read_settings
from triadspec.errors import InputError
from triadspec.storage import write_text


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
    patterns = ("Snakefile", "config.yaml", "workflow/presets/*.yaml", "profiles/*/config.yaml")
    names = [path.relative_to(template) for p in patterns for path in sorted(template.glob(p))]
    texts = {directory / name: (template / name).read_text(encoding="utf-8") for name in names}
    for path, text in texts.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} already exists, and differs. Choose an empty directory.")
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)
