"""One series: its forecast before and after reconciliation, its models and its flags."""

import json
from bisect import bisect_right
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tallycast.aggregate.export import leaf_forecasts
from tallycast.core.phrases import counted
from tallycast.core.shard import SERIES_ID
from tallycast.errors import TallycastError
from tallycast.explorer.address import Address, one_of
from tallycast.explorer.open_run import OpenRun
from tallycast.explorer.overview import Tile, span_note, stretch
from tallycast.explorer.review import lock_rows
from tallycast.report.charts import forecast_chart
from tallycast.report.groups import Answer, Group
from tallycast.report.wording import FLAGS, amount, model_name, series_name, value_name
from tallycast.settings.aggregate import Question
from tallycast.store.run import Run, shard_name


def leaf(opened: OpenRun, address: Address) -> dict[str, Any]:
    run, profile = opened.run, opened.profile
    series = _find(opened, address.one("leaf") or "")
    [keys], [facts] = (opened.labels(np.array([series]), names) for names in (profile.by, opened.columns))
    level, whole = address.question(None).level or run.rules.level, address.one("history") == "all"
    rows = leaf_forecasts(run, series, level)
    group = Answer.of(_marked(rows), profile, Question())[0]
    base, predict = (group.values(name)[group.history :] for name in ("base", "predict"))
    moved = not np.allclose(base, predict, rtol=1e-9, atol=0, equal_nan=True)
    compared = ("base", "Before reconciliation") if moved else ()
    return {
        "name": (f"{profile.by[0]} " if len(keys) == 1 else "") + series_name(keys),
        "keys": list(zip(profile.by, keys, strict=True)),
        "facts": list(zip(opened.columns, map(value_name, facts), strict=True)),
        "tiles": _totals(group, not run.rules.averages)[: 1 + moved] + _holdout(run, series),
        "chart": forecast_chart(group, group.span(whole), level, *compared),
        "look": " ".join(opened.exceptions_of(series)["detail"].to_pylist()),
        "note": span_note(group, whole),
        "models": _models(_rows(run, "models", series)),
        "flags": _flags(group),
        "locks": lock_rows(opened, np.array([series])),
    }


def _marked(rows: pa.Table) -> pa.Table:
    """With `cleaned` only where it is not the actual, and with the actuals that are `excluded`."""
    marks = {
        "excluded": pc.if_else(
            pc.match_substring(rows["flags"].cast(pa.string()), "excluded"), rows["actual"], None
        )
    }
    if "cleaned" in rows.column_names:
        marks["cleaned"] = pc.if_else(pc.not_equal(rows["cleaned"], rows["actual"]), rows["cleaned"], None)
    return pa.table(dict(zip(rows.column_names, rows.columns, strict=True)) | marks)


def _find(opened: OpenRun, text: str) -> int:
    """A series goes by the JSON list of its keys, which stay the same from run to run."""
    schema = opened.run.series.schema
    try:
        keys = pa.array(json.loads(text), pa.string()).to_pylist()
        terms = [one_of(schema.field(n), [key]) for n, key in zip(opened.profile.by, keys, strict=True)]
    except (ValueError, TypeError, RecursionError) as error:
        raise TallycastError("The address names no series of this run. Choose one from the list.") from error
    if not len(found := opened.matching(" AND ".join(terms) or None)):
        raise TallycastError(f"This run has no series {series_name(keys)}. Choose one from the list.")
    return int(found[0])


def _rows(run: Run, table: str, series: int) -> pa.Table:
    path = run.path(shard_name(table, bisect_right(run.profile.bounds, series) - 1))
    return pq.read_table(path, filters=[(SERIES_ID, "=", series)], partitioning=None)


def _totals(group: Group, adds: bool) -> list[Tile]:
    lead = f"{'total' if adds else 'average'} of the next {stretch(group)}"
    return [
        (name, amount(figure), lead)
        for name, column in (("Forecast", "predict"), ("Before reconciliation", "base"))
        if (figure := group.over_lead(column, adds)) is not None
    ]


def _holdout(run: Run, series: int) -> list[Tile]:
    scores = _rows(run, "evaluation", series).to_pylist() if run.has("evaluation") else []
    return [
        ("Typical error on the holdout", amount(after), f"RMSE; {amount(before)} before reconciliation")
        for before, after in ((row["rmse_base"], row["rmse_reconciled"]) for row in scores)
        if before is not None and after is not None
    ]


def _models(table: pa.Table) -> list[dict[str, Any]]:
    by_interval: dict[str, list[dict[str, Any]]] = {name: [] for name in table["interval"].to_pylist()}
    for row in table.sort_by([("weight", "descending")]).to_pylist():
        name = model_name(row["family"], row["model"])
        by_interval[row["interval"]].append({"name": name, "weight": row["weight"]})
    return [{"interval": interval, "members": members} for interval, members in by_interval.items()]


def _flags(group: Group) -> list[tuple[str, str, str]]:
    counts = Counter(flag for words in group.table["flags"].to_pylist() for flag in words.split())
    return [
        (
            flag,
            "all periods" if n == len(group.periods) else counted(n, group.calendar.interval),
            FLAGS.get(flag, ""),
        )
        for flag, n in counts.most_common()
    ]
