"""Decoding of the text files that users bring."""

import codecs
import gzip
import zlib
from pathlib import Path

from triadspec.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def decode(content: bytes, *, fallback: str | None = None) -> str:
    """Decode UTF-8, -16 or -32, and make every line end a newline.

    ``fallback`` is the encoding for anything else; without one, UnicodeDecodeError is raised.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    head = content[:200]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if fallback is None:
            raise
        text = content.decode(fallback)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
