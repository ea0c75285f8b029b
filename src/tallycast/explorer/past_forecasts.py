"""A group's other forecasts: how the past ones turned out, and what another run says."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.aggregate.query import aggregate
from tallycast.core.phrases import counted
from tallycast.errors import TallycastError
from tallycast.evaluate.accuracy import accuracy
from tallycast.explorer.address import Address, paging
from tallycast.explorer.open_run import OpenRun
from tallycast.explorer.overview import Tile
from tallycast.report.change import previous_run
from tallycast.report.charts import ForecastLine, origins_chart
from tallycast.report.groups import Answer, Group, combined
from tallycast.report.wording import amount, comparison
from tallycast.settings.evaluate import AccuracyQuestion
from tallycast.store.catalog import Catalog
from tallycast.store.lead_file import key_hashes
from tallycast.store.run import Run

_MOST_ORIGINS, _ROWS_A_PAGE = 8, 14


def past_forecasts(opened: OpenRun, address: Address) -> dict[str, Any]:
    question = opened.whole(address)
    asked = AccuracyQuestion(where=question.where, interval=question.interval, times=question.times)
    scored = accuracy(opened.catalog, asked, opened.manifest.run)
    if not len(detail := scored.detail):
        return {"lags": [], "notices": scored.notices}

    group, fine = opened.answer(question)[0], opened.profile.calendar
    origins, periods = (
        fine.periods(detail["origin"].to_numpy()),
        group.calendar.periods(detail["date"].to_numpy()),
    )
    lines, distinct = [], np.unique(origins).tolist()
    for origin in distinct[-_MOST_ORIGINS:]:
        rows = np.flatnonzero(origins == origin)
        backtest = detail["backtest"][rows[0]].as_py()
        values = dict(zip(periods[rows].tolist(), detail["predict"].take(rows).to_pylist(), strict=True))
        lines.append(
            ForecastLine(
                f"{'Backtest' if backtest else 'Forecast'} from {fine.name(origin)}", values, backtest
            )
        )
    cut = [f"The chart shows the last {len(lines)} of the {len(distinct)} origins."] * (
        len(distinct) > len(lines)
    )
    page = address.page("lag_page", len(scored.by_lag), _ROWS_A_PAGE)
    return {
        "tiles": _scores(detail),
        "chart": origins_chart(group, lines),
        "interval": group.calendar.interval,
        "lags": scored.by_lag[page.start : page.stop].to_pylist(),
        "overridden": not scored.by_lag["wape"].equals(scored.by_lag["model_wape"]),
        "paging": paging(page, len(scored.by_lag), _ROWS_A_PAGE),
        "notices": scored.notices + cut,
    }


def _scores(detail: pa.Table) -> list[Tile]:
    """Over all lags."""
    actual, predict, naive, model = (
        detail[name].to_numpy() for name in ("actual", "predict", "naive", "model")
    )
    if not (size := np.abs(actual).sum()):
        return []
    error, simple, before, bias = (
        *(np.abs(values - actual).sum() / size for values in (predict, naive, model)),
        (predict - actual).sum() / size,
    )
    tiles = [
        ("Error", f"{error:,.1%}", f"repeating the last season gives {simple:,.1%}"),
        ("Bias", f"{bias:+z,.1%}", f"the forecasts ran {'high' if bias > 0 else 'low'}" if bias else ""),
    ]
    if abs(error - before) > 1e-9:
        tiles.append(
            ("Error without overrides", f"{before:,.1%}", f"they {'helped' if error < before else 'hurt'}")
        )
    return tiles


def compare_runs(opened: OpenRun, address: Address) -> dict[str, Any]:
    """Only the series that both runs hold count, so that one which came or went is not taken for a change."""
    catalog, run = Catalog(opened.store), opened.manifest.run
    others = [other for other in reversed(catalog.ids()) if other != run]
    if not others:
        return {"runs": []}
    against = address.one("against")
    against = against if against in others else previous_run(catalog, run) or others[0]
    head = {"runs": others, "against": against}
    try:
        ours, theirs, notices = _like_for_like(opened, address, catalog.open(against))
    except TallycastError as mistake:
        return head | {"rows": [], "notices": [str(mistake)]}
    values = [catalog.manifest(each).settings["data"].get("value") for each in (run, against)]
    if values[0] != values[1]:
        notices.append(f'This run forecasts the column "{values[0]}", and the other "{values[1]}".')

    now, other = _lead(ours), _lead(theirs)
    newer = ours if ours.opens >= theirs.opens else theirs
    actuals = dict(zip(newer.periods.tolist(), newer.table["actual"].to_pylist(), strict=True))
    periods = sorted(now | other)
    page = address.page("compare_page", len(periods), _ROWS_A_PAGE)
    lines = [ForecastLine("This run", now), ForecastLine("The other run", other, dashed=True)]
    return head | {
        "tiles": _both(ours, now, other, not opened.run.rules.averages),
        "chart": origins_chart(newer, lines) if periods else None,
        "rows": [
            {
                "period": ours.calendar.name(p),
                "actual": actuals.get(p),
                "now": now.get(p),
                "other": other.get(p),
            }
            for p in periods[page.start : page.stop]
        ],
        "paging": paging(page, len(periods), _ROWS_A_PAGE),
        "notices": notices if periods else ["Neither forecast reaches the end of a period of this length."],
    }


def _like_for_like(opened: OpenRun, address: Address, other: Run) -> tuple[Group, Group, list[str]]:
    """The filter is that of the run on show, whose attributes may have changed since the other."""
    run, asked = opened.run, opened.whole(address)
    interval, by = asked.interval or opened.profile.interval, opened.profile.by
    edges = [each.profile.calendar.at(interval).times(range(60)) for each in (run, other)]
    if sorted(by) != sorted(other.profile.by) or not np.array_equal(edges[0], edges[1]):
        raise TallycastError("The two runs have different keys or calendars, so they cannot be compared.")
    chosen = run.series.take(opened.matching(asked.where))
    mine, theirs = key_hashes(chosen, by), key_hashes(other.series, other.profile.by)
    shared = chosen.filter(pc.is_in(mine, theirs)), other.series.filter(pc.is_in(theirs, mine))
    if not len(shared[0]):
        raise TallycastError("The other run holds none of these series.")
    question = asked.model_copy(update={"where": None, "interval": interval, "variance": "same"})
    ours, others = (
        Answer.of(aggregate(each, question, among), each.profile, question)[0]
        for each, among in zip((run, other), shared, strict=True)
    )
    notices = [f"Each run is multiplied by its own {asked.times}."] if asked.times else []
    if missing := len(chosen) - len(shared[0]):
        notices.append(f"The other run lacks {missing:,} of these series, so both sides leave them out.")
    return ours, others, notices


def _lead(group: Group) -> dict[int, float]:
    pairs = zip(
        group.periods[group.history :].tolist(),
        group.table["predict"][group.history :].to_pylist(),
        strict=True,
    )
    return {period: value for period, value in pairs if value is not None}


def _both(group: Group, now: dict[int, float], other: dict[int, float], adds: bool) -> list[Tile]:
    shared = sorted(now.keys() & other.keys())
    ours, theirs = (combined(np.array([lead[period] for period in shared]), adds) for lead in (now, other))
    if ours is None or theirs is None:
        return []
    periods = counted(len(shared), group.calendar.interval)
    span = f"{'total' if adds else 'average'} of the {periods} that both forecast"
    change = comparison(ours, theirs)
    return [
        ("This run", amount(ours), span),
        ("The other run", amount(theirs), change and f"this run is {change}"),
    ]
