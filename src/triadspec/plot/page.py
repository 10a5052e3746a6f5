"""The frame of every report: one HTML page that needs no other file."""

import base64
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def render_page(template: Path, filters: Mapping[str, Callable[..., Any]], **values: Any) -> str:
    """Fill a template that extends ``frame`` with its blocks ``title`` and ``body``.

    Every value is escaped, so markup in a name stays text. The filter ``embedded`` makes an
    image's address from the bytes of a PNG.
    """
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(filters, embedded=_embedded)
    frame, page = (
        environment.from_string(path.read_text(encoding="utf-8"))
        for path in (Path(__file__).with_name("page.html.jinja"), template)
    )
    return page.render(frame=frame, **values)
