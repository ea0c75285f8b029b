"""Writes a guess as a commented config."""

import re
import textwrap
from pathlib import Path

import yaml

from tallycast.core.calendar import Calendar
from tallycast.core.location import Url
from tallycast.ingest.guess.data_section import Guess
from tallycast.settings.operations import CheckSettings
from tallycast.tables.opening import split_member
from tallycast.tables.reading import listing

_HORIZONS = {
    "quarter_hour": 672,
    "half_hour": 336,
    "hour": 168,
    "day": 28,
    "week": 13,
    "month": 12,
    "quarter": 4,
    "year": 3,
}
_COMMENTS = {
    "path": "",
    "layout": "",
    "by": "the columns that identify a series",
    "attributes": "more columns to filter and group on",
    "lookups": "a table of attributes found beside the data",
    "time": "",
    "value": "the column to forecast",
    "predict": "forecasts made elsewhere, so the series are not forecast again",
    "std": "their standard errors",
    "interval": "quarter_hour, half_hour, hour, day, week, month, quarter or year",
    "week_start": "the first day of a week",
    "start": "where series begin: first-row or common",
}
_LAYOUTS = {"wide": "one column for each period", "columns": "one column for each series"}
_CHECKS = {
    "series": "series that vanish",
    "history": "change in the actuals that both runs hold",
    "last_period": "shortfall of the newest actuals against their forecast",
    "lead": "change in the periods that both runs forecast",
}
_WIDTH = 100
_COMMENT_COLUMN = 34


def draft_config(guess: Guess) -> str:
    """Paths of data are absolute and the store lies beside the config, so it works wherever it is saved."""
    data, interval = guess.data, guess.data["interval"]
    lines = ["# Guessed by `tallycast init`. Look it over, then try `tallycast check` on it.", "data:"]
    lines += _data_lines(guess) + _calendar_lines(guess)
    path = data["path"]
    name = split_member(path)[0].name if isinstance(path, Path) else path.name
    stem = re.sub(r"[^\w-]+", "_", name.split(".")[0]).strip("_-") or "data"
    lines += ["", _line("store", f"runs/{stem}", "a folder, counted from this file", indent=0), ""]
    if "predict" in data:
        lines.append("# The horizon is as far as the predictions go.")
    else:
        lines += ["forecast:", _line("horizon", _HORIZONS[interval], f"{interval}s to forecast")]
    lines += [
        "",
        "# A run that differs from the published one by more than these percentages is held:",
        "checks:",
    ]
    lines += [_line(key, round(limit), _CHECKS[key]) for key, limit in CheckSettings()]
    if coarser := Calendar(interval).coarser:
        lines += ["", "# Forecast at a coarser interval too, and make the two agree:"]
        lines += ["# temporal:", f"#   interval: {coarser}"]
    return "\n".join(lines) + "\n"


def _data_lines(guess: Guess) -> list[str]:
    data, lines = guess.data, []
    if isinstance(data["path"], Url) and "***" in str(data["path"]):
        lines += _remark("The password is not written here. Set PASSWORD in the environment.")
    for key, comment in _COMMENTS.items():
        if data.get(key) or key == "by":
            lines += _remark(guess.choices.get(key, ""))
            lines.append(_line(key, data[key], _LAYOUTS[data[key]] if key == "layout" else comment))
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
        lines.append(f"  # Not used: {listing(guess.unused, most=30)}")
    return lines


def _calendar_lines(guess: Guess) -> list[str]:
    if guess.calendar:
        keys = [_line(key, value) for key, value in guess.calendar.items()]
        return ["", "calendar:", *_remark(guess.choices["calendar"]), *keys]
    if guess.fiscal:
        question = (
            "# TO DECIDE: the periods are fiscal. If the year does not end in December, name its last month."
        )
        return ["", question, "# calendar: {year_end: june}"]
    return []


def _remark(text: str) -> list[str]:
    return textwrap.wrap(_one_line(text), _WIDTH, initial_indent="  # ", subsequent_indent="  # ")


def _line(key: str, value: object, comment: str = "", indent: int = 2) -> str:
    setting = f"{' ' * indent}{key}: {_flow(value)}"
    return f"{setting:<{_COMMENT_COLUMN}}  # {comment}" if comment else setting


def _flow(value: object) -> str:
    """YAML on one line, with quotes where they are needed."""
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    plain = str(value).replace("${", "$${") if isinstance(value, Path | str) else value
    if isinstance(value, Url):
        plain = str(value).replace("***", "${PASSWORD}", 1)
    style = '"' if isinstance(plain, str) and not plain.isprintable() else None
    text: str = yaml.safe_dump(
        [plain], default_flow_style=True, default_style=style, allow_unicode=True, width=1 << 30
    )
    return text.strip()[1:-1]


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
