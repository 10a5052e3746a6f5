"""Telling which format paths are in, and which of them make up one data set."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from triadspec.errors import InputError

# The files that accompany FHD's visibilities, by ending, and pyuvdata's keyword for each.
_FHD_COMPANIONS = {
    "_params.sav": "params_file",
    "_obs.sav": "obs_file",
    "_flags.sav": "flags_file",
    "_layout.sav": "layout_file",
    "_settings.txt": "settings_file",
}


@dataclass(frozen=True)
class Stored:
    """What ``UVData.from_file`` needs for one data set. Without a type, pyuvdata finds it."""

    files: str | list[str]
    file_type: str | None = None
    companions: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.files if isinstance(self.files, str) else self.files[0]

    @property
    def reads_in_parts(self) -> bool:
        """Whether pyuvdata can read the metadata alone, and then any part of the data."""
        return self.file_type in ("uvh5", "uvfits")


def _require_whole_miriad(path: Path) -> None:
    """Refuse a truncated MIRIAD data set, which would crash the C library that reads it."""
    header = (path / "header").read_bytes() if (path / "header").is_file() else b""
    # Each count is a name, its size, a type and a 64-bit integer. Flags pack 31 to 4 bytes.
    for item, file, bytes_each in ((b"vislen", "visdata", 1), (b"ncorr", "flags", 4 / 31)):
        found = re.search(item + rb"\0.{%d}\x10.{8}(.{8})" % (14 - len(item)), header, re.S)
        size = (path / file).stat().st_size if (path / file).is_file() else 0
        if found and size + 8 < int.from_bytes(found[1], "big") * bytes_each:
            raise InputError(f"{path} is truncated: its {file} is too short. Copy it again.")


def _file_type(path: Path) -> str | None:
    if path.is_dir():
        _require_whole_miriad(path)
        return None
    try:
        with path.open("rb") as file:
            head = file.read(2880)
    except OSError as error:
        raise InputError(
            f"There is no visibility file {path} to read ({error.strerror}). Check the path."
        ) from None
    if head.startswith(b"\x89HDF"):
        return "uvh5"
    if head.startswith(b"SIMPLE") and b"GROUPS  =" in head:
        return "uvfits"
    if path.suffix in (".fits", ".metafits", ".mwaf"):
        return "mwa_corr_fits"
    return "fhd" if path.suffix == ".sav" or path.name.endswith("_settings.txt") else None


def data_sets(paths: Sequence[str | Path]) -> list[Stored]:
    """One data set for each path, but for the formats that spread an observation over many.

    The MWA's correlator files and FHD's are grouped by the observation's name, which is the start
    of each file's.
    """
    found: list[Stored] = []
    bundles: dict[tuple[str, str], list[str]] = {}
    for path in map(Path, paths):
        file_type = _file_type(path)
        if file_type in ("mwa_corr_fits", "fhd"):
            bundles.setdefault((file_type, path.stem.split("_")[0]), []).append(str(path))
        else:
            found.append(Stored(str(path), file_type))
    for (file_type, _), files in bundles.items():
        companions = {
            keyword: file
            for file in files
            for ending, keyword in _FHD_COMPANIONS.items()
            if file.endswith(ending)
        }
        main = [file for file in files if file not in companions.values()]
        found.append(Stored(main or files, file_type, companions))
    return found
