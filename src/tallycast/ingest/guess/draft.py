"""Writes a guess as a commented config."""

import re
from pathlib import Path

import yaml

from tallycast.core.calendar import Calendar
from tallycast.ingest.guess.data_section import Guess
from tallycast.tables.files import split_member
from tallycast.tables.reading import listing

_HORIZONS = {"hour": 168, "day": 28, "week": 13, "month": 12, "quarter": 4, "year": 3}
_COMMENTS = {
    "path": "",
    "layout": "one column for each period",
    "by": "the columns that identify a series",
    "attributes": "more columns to filter and group on",
    "lookups": "a table of attributes found beside the data",
    "time": "",
    "value": "the column to forecast",
    "predict": "forecasts made elsewhere, so the series are not forecast again",
    "std": "their standard errors",
    "interval": "hour, day, week, month, quarter or year",
    "week_start": "the weekday that the rows are dated by",
}
_COMMENT_COLUMN = 34


def draft_config(guess: Guess) -> str:
    """Paths of data are absolute and the store lies beside the config, so it works wherever it is saved."""
    data, interval = guess.data, guess.data["interval"]
    lines = ["# Guessed by `tallycast init`. Look it over, then try `tallycast check` on it.", "data:"]
    lines += [
        _line(key, data[key], comment) for key, comment in _COMMENTS.items() if data.get(key) or key == "by"
    ]
    lines += [
        _line("accumulate", "total", "how several rows in one period become one value"),
        _line("gaps", "zero", "a period with no row: zero or missing"),
    ]
    for doubt in guess.doubts:
        if doubt.key in ("sheet", "table"):
            lines.append(
                _line(doubt.key, doubt.options[0], f"the largest; or {listing(doubt.options[1:], 'or')}")
            )
        else:
            lines.append(f"  # TO DECIDE: {_one_line(str(doubt))}")
            lines += [_line(f"# {doubt.key}", option) for option in doubt.options]
    if guess.numbers and "predict" not in data:
        lines.append(_line("# inputs", guess.numbers, "other numbers: regressors, or another value"))
    if guess.unused:
        lines.append(f"  # Left out, since they change within a series: {listing(guess.unused)}")
    stem = re.sub(r"[^\w-]+", "_", split_member(data["path"])[0].name.split(".")[0]).strip("_-") or "data"
    lines += ["", _line("store", f"runs/{stem}", "a folder, counted from this file", indent=0), ""]
    if "predict" in data:
        lines.append("# The horizon is as far as the predictions go.")
    else:
        lines += ["forecast:", _line("horizon", _HORIZONS[interval], f"{interval}s to forecast")]
    if coarser := Calendar(interval).coarser:
        lines += ["", "# Forecast at a coarser interval too, and make the two agree:"]
        lines += ["# temporal:", f"#   interval: {coarser}"]
    return "\n".join(lines) + "\n"


def _line(key: str, value: object, comment: str = "", indent: int = 2) -> str:
    setting = f"{' ' * indent}{key}: {_flow(value)}"
    return f"{setting:<{_COMMENT_COLUMN}}  # {comment}" if comment else setting


def _flow(value: object) -> str:
    """YAML on one line, with quotes where they are needed."""
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    plain = str(value) if isinstance(value, Path) else value
    style = '"' if isinstance(plain, str) and not plain.isprintable() else None
    text: str = yaml.safe_dump(
        [plain], default_flow_style=True, default_style=style, allow_unicode=True, width=1 << 30
    )
    return text.strip()[1:-1]


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
