"""Public data that are downloaded once, and cached."""

import http.client
import os
import shutil
import urllib.request
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from triadspec.errors import InputError
from triadspec.storage import atomic_path

_TIMEOUT = 300


def cache_directory() -> Path:
    """TRIADSPEC_CACHE, or else a directory in the user's cache."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "triadspec"
    return Path(os.environ.get("TRIADSPEC_CACHE") or default)


def download(
    name: str,
    url: str,
    path: Path,
    *,
    accept: Callable[[Path], object],
    by_hand: str,
    query: bytes | None = None,
) -> None:
    """Fetch a file, and keep it only if ``accept`` raises no ValueError for it.

    ``by_hand`` ends the sentence "To do it by hand, ...". A ``query`` is posted.
    """
    try:
        with atomic_path(path) as scratch:
            with (
                urllib.request.urlopen(url, data=query, timeout=_TIMEOUT) as reply,
                scratch.open("wb") as file,
                tqdm.wrapattr(file, "write", total=reply.length, desc=name, delay=2) as counted,
            ):
                shutil.copyfileobj(reply, counted)
            accept(scratch)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"Could not download {name} from {url}: {str(error).rstrip('.')}. Nothing was cached. "
            f"To do it by hand, {by_hand}."
        ) from None
