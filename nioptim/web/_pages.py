"""Templates, and the scripts and styles that pages need."""

import importlib.util
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from ..tables._table import show

_HERE = Path(__file__).parent
ASSETS = {path.name: path for path in (_HERE / "static").iterdir()}
# Only its script is needed, so the package is found and not imported.
if (_plotly := importlib.util.find_spec("plotly")) and _plotly.origin:
    ASSETS["plotly.js"] = Path(_plotly.origin).parent / "package_data" / "plotly.min.js"


def _inline(name: str) -> Markup:
    """Return a script or a style sheet, escaped to stand inside a page."""
    if name not in ASSETS:
        raise ImportError("The report needs plotly, which comes with nioptim: pip install plotly")
    text = ASSETS[name].read_text(encoding="utf-8")
    return Markup(re.sub(r"<(?=/script|!--)", r"\\x3c", text, flags=re.IGNORECASE))


def to_json(data: Any) -> str:
    """Return compact JSON, in which nothing can end the script element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


@cache
def template(name: str) -> jinja2.Template:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals["inline"] = _inline
    pages.filters |= {"show": show, "count": "{:,}".format, "json": lambda x: Markup(to_json(x))}
    return pages.get_template(name)
