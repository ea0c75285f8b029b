"""Fills a template, giving one HTML file that holds its own styles, its scripts and the chart library."""

import base64
import hashlib
import os
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from tallycast.errors import TallycastError
from tallycast.tables.output import replacing

_EXPORTS = "window.vegaEmbed = vegaEmbed;"
_ENDING = "\n// end of bundle\n"


@cache
def vega_bundle() -> str:
    """Vega ships inside vl-convert. Bundling it takes seconds, so it is kept in the user's cache folder."""
    with suppress(OSError, RuntimeError, UnicodeDecodeError):
        if (script := _kept().read_text(encoding="utf-8")).endswith(_ENDING):
            return script

    import vl_convert

    script = vl_convert.javascript_bundle(_EXPORTS) + _ENDING
    with suppress(RuntimeError, TallycastError), replacing(_kept()) as file:
        file.write(script.encode())
    return script


def _kept() -> Path:
    """Raises RuntimeError for a user who has no home."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return folder / "tallycast" / f"vega-{version('vl-convert-python')}.js"


ASSETS = Path(__file__).with_name("assets")


def render(template: str, has_charts: bool, **content: object) -> str:
    """The page's policy lets a browser run just these styles and scripts, and fetch nothing."""
    style = _asset("base.css") + _asset("page.css")
    scripts = [vega_bundle(), _asset("charts.js") + "drawEmbedded();"] if has_charts else []
    sources = " ".join(map(_digest, scripts)) or "'none'"
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {sources}"
    templates = Environment(
        loader=FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template(template).render(content, policy=policy, style=style, scripts=scripts)


def _asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
