"""How a run differs from the one before it: in its data, its settings and its forecasts."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tallycast import sql
from tallycast.errors import TallycastError
from tallycast.report.digest import DigestSection, group_columns, lead_by_name, number
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.catalog import Catalog
from tallycast.store.manifest import Manifest
from tallycast.store.run import Run

_TITLE = "Change from the previous run"
_HEADER = ("", "previous run", "this run")


def change(catalog: Catalog, run: str) -> list[DigestSection]:
    if not (before := previous_run(catalog, run)):
        return [DigestSection(_TITLE, "The store holds no earlier run.")]
    try:
        old, new = catalog.manifest(before), catalog.manifest(run)
        defined = [NamedAggregate.model_validate(named) for named in old.settings["aggregates"]]
        after = map(NamedAggregate.model_validate, new.settings["aggregates"])
        # Running totals from two origins cover different periods.
        alike = [named.name for named in after if named in defined and not named.cumulative]
        forecasts = _forecasts(catalog.open(old.run), catalog.open(run), alike)
    except TallycastError as error:
        return [DigestSection(_TITLE, f"The previous run cannot be read. {error}")]
    return [_data(old, new), forecasts, _settings(old, new)]


def previous_run(catalog: Catalog, run: str) -> str | None:
    """The run that was published when `run` was made, or else the latest before it that was not held."""
    earlier = [other for other in catalog.ids() if other < run and not catalog.is_held(other)]
    previous = catalog.manifest(run).previous
    return previous if previous in earlier else max(earlier, default=None)


def _data(old: Manifest, new: Manifest) -> DigestSection:
    def facts(manifest: Manifest) -> dict[str, str]:
        profile = manifest.profile
        return {
            "run": manifest.run,
            "series": f"{profile.series:,}",
            "last actual": profile.calendar.label(profile.end - 1),
            "total of the actuals": number(profile.total, 12),
            "flags on series": f"{sum(manifest.findings.tally.flags.values()):,}",
        }

    changed = sorted({Path(path).name for path, _ in old.inputs.items() ^ new.inputs.items()})
    text = f"Changed inputs: {', '.join(changed)}." if changed else "The inputs are the same."
    return DigestSection(
        _TITLE, text, _HEADER, [(name, was, facts(new)[name]) for name, was in facts(old).items()]
    )


def _settings(old: Manifest, new: Manifest) -> DigestSection:
    was, now = dict(_flat(old.settings)), dict(_flat(new.settings))
    rows: list[tuple[str, ...]] = [
        (key, was.get(key, ""), now.get(key, "")) for key in was | now if was.get(key) != now.get(key)
    ]
    return DigestSection("Settings", "" if rows else "They are the same.", _HEADER, rows)


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if key == "aggregates":
        value = {named["name"]: named for named in value}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif value not in (None, []):
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _forecasts(old: Run, new: Run, names: list[str]) -> DigestSection:
    """Like is compared with like: periods in both leads, and aggregates that are defined as they were."""
    a, b = old.profile, new.profile
    shared = range(max(a.end, b.end), min(a.end + a.horizon, b.end + b.horizon))
    if a.calendar != b.calendar or not shared:
        return DigestSection("Forecasts", "The two leads share no period.")
    span = f"{a.calendar.label(shared[0])} to {a.calendar.label(shared[-1])}"
    sums = [(f"all series, {span}", _total(old, shared), _total(new, shared)), *_named(old, new, names)]
    rows: list[tuple[str, ...]] = [
        (name, number(was), number(now), f"{(now - was) / abs(was):+z.1%}" if was else "")
        for name, was, now in sums
    ]
    return DigestSection(
        "Forecasts", "Summed over the periods that both runs forecast.", (*_HEADER, "change"), rows
    )


def _total(run: Run, periods: range) -> float:
    first, end = run.profile.calendar.times(np.array([periods.start, periods.stop])).astype("datetime64[s]")
    files = ", ".join(map(sql.file_literal, run.paths("forecasts", run.shards)))
    with sql.connect() as connection:
        bounds = {"first": first.item(), "end": end.item()}
        return float(connection.execute(sql.query("sum_lead", files=f"[{files}]"), bounds).fetchall()[0][0])


def _named(old: Run, new: Run, names: list[str]) -> Iterator[tuple[str, float, float]]:
    before, after = lead_by_name(old), lead_by_name(new)
    for name in names:
        was, now = _by_row(before[name]), _by_row(after[name])
        if both := [row for row in now if row in was]:
            yield name, sum(was[row] for row in both), sum(now[row] for row in both)


def _by_row(rows: pa.Table) -> dict[tuple[object, ...], float]:
    keys = zip(*(rows[name].to_pylist() for name in (*group_columns(rows), "date")), strict=True)
    return dict(zip(keys, rows["predict"].fill_null(0).to_pylist(), strict=True))
