"""The GLEAM catalogue (Hurley-Walker et al. 2017), downloaded from VizieR once and cached."""

import http.client
import os
import re
import shutil
import urllib.request
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.sky.catalogue_file import read_catalogue
from triadspec.sky.sources import Sources
from triadspec.storage import atomic_path

TABLE = "VIII/100/gleamegc"
VIZIER_URL = "https://vizier.cds.unistra.fr/viz-bin/votable"
COLUMNS = ("RAJ2000", "DEJ2000", "Fintwide", "alpha")
# VizieR's query language: one setting per line, in the body of a POST.
QUERY = "\n".join(
    [
        f"-source={TABLE}",
        "-out.max=unlimited",
        f"-out={','.join(COLUMNS)}",
        "-out.meta=huD",
        "-out.form=mini",
        "-oc.form=d",
    ]
)
_TIMEOUT = 300
# VizieR reports a failed or shortened query inside a reply that is otherwise well formed.
_COMPLAINT = re.compile(rb'<INFO[^>]*(value="(ERROR|OVERFLOW)"|name="Error"|truncated)[^>]*>', re.I)


def cache_path() -> Path:
    """Where the catalogue is kept: in TRIADSPEC_CACHE, or else the user's cache directory."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "triadspec"
    return Path(os.environ.get("TRIADSPEC_CACHE") or default) / "gleamegc.vot"


def _download(url: str, path: Path) -> None:
    """Fetch the table, and keep it only if it reads back whole."""
    with atomic_path(path) as scratch:
        with (
            urllib.request.urlopen(url, data=QUERY.encode(), timeout=_TIMEOUT) as reply,
            scratch.open("wb") as file,
            tqdm.wrapattr(file, "write", total=reply.length, desc="GLEAM", delay=2) as counted,
        ):
            shutil.copyfileobj(reply, counted)
        content = scratch.read_bytes()
        if complaint := _COMPLAINT.search(content):
            raise ValueError(f"VizieR replied {complaint[0].decode(errors='replace')}")
        if b"</VOTABLE>" not in content[-2000:]:
            raise ValueError(f"the reply, of {len(content)} bytes, is not a complete VOTable")
        read_catalogue(scratch)


def gleam_sky() -> Sources:
    """The whole catalogue. TRIADSPEC_VIZIER_URL selects a mirror."""
    path, url = cache_path(), os.environ.get("TRIADSPEC_VIZIER_URL", VIZIER_URL)
    if not path.exists():
        try:
            _download(url, path)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise InputError(
                f"Could not download GLEAM from {url}: {error}. Nothing was cached. To do it by "
                f"hand, save VizieR's table {TABLE}, with all rows and the columns "
                f"{', '.join(COLUMNS)}, as {path}, or give any copy's path as the catalogue."
            ) from None
    origin = f"GLEAM (Hurley-Walker et al. 2017), VizieR table {TABLE}"
    return replace(read_catalogue(path), origin=origin)
