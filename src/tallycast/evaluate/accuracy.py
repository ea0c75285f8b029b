"""Sets past forecasts beside the actuals that have come since, for any group and interval.

One rule holds throughout: a series counts in a period only if it has both a forecast from that origin and an
actual now. So a forecast and its actual always cover the same series.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy import sparse

from tallycast.aggregate.query import plan
from tallycast.aggregate.selection import Selection
from tallycast.aggregate.sums import ErrorRows, add_errors
from tallycast.aggregate.timeline import Timeline
from tallycast.aggregate.variance import Uncertainty
from tallycast.core.arrays import Floats, Ints
from tallycast.core.calendar import Calendar, Windows
from tallycast.core.cores import on_all_cores
from tallycast.core.phrases import counted
from tallycast.errors import TallycastError
from tallycast.evaluate.leaf_values import SCORED, batches, leaf_values
from tallycast.settings.aggregate import Question
from tallycast.settings.evaluate import AccuracyQuestion
from tallycast.store.catalog import Catalog
from tallycast.store.key_columns import beside
from tallycast.store.lead_file import MOVED, Lead, key_hashes
from tallycast.store.leads import past_leads
from tallycast.store.run import Run
from tallycast.store.tables import column, with_period
from tallycast.tables.output import dates

_MOST_CELLS = 20_000_000
_WHOLE = ("group", "origin", "period", "lag", "series")
_AMOUNTS = ("actual", "predict", "lower", "upper", "naive", "model")

_Rows = dict[str, NDArray[Any]]
"""The columns `_WHOLE` and `_AMOUNTS`, with a row for each group, origin and period."""


@dataclass(frozen=True)
class Assessment:
    by_lag: pa.Table
    detail: pa.Table
    notices: list[str]


@dataclass(frozen=True)
class _Actuals:
    """The chosen series as they are known now: a row for each, and a column for each period from `start`."""

    selection: Selection
    keys: pa.Array
    weights: Floats
    start: int
    values: Floats

    @property
    def end(self) -> int:
        return self.start + int(self.values.shape[1])


def accuracy(
    catalog: Catalog, question: AccuracyQuestion, run: str | None = None, among: pa.Table | None = None
) -> Assessment:
    """Score the store's leads against the actuals of `run`, whose attributes also decide the groups."""
    run = catalog.resolve(run)
    opened = catalog.open(run)
    planned = plan(opened, Question(where=question.where, by=question.by, times=question.times), among)
    selection, fine = planned.selection, opened.profile.calendar
    shown = Timeline.of(opened, question.interval).calendar
    past = past_leads(catalog, run, question.backtests)
    leads = [lead for lead in past.leads if lead.profile.end + lead.profile.horizon > opened.profile.start]
    if selection.groups * sum(lead.profile.horizon for lead in leads) > _MOST_CELLS:
        raise TallycastError(
            f"Grouping by {', '.join(question.by)} gives {selection.groups:,} groups, which is over "
            f"{_MOST_CELLS:,} past forecasts in all. Add a filter."
        )

    parts = [{name: np.empty(0) for name in (*_WHOLE, *_AMOUNTS)}]
    unmatched = np.zeros(len(selection.series), bool)
    if leads:
        # Reading the flags takes time, so only a run that excludes some period does.
        actual = SCORED if catalog.manifest(run).findings.tally.flags.get("excluded") else "actual"
        actuals = _actuals(opened, selection, actual, leads[0].profile.end, shown)

        def pair(number: int) -> list[_Rows]:
            found = leads[number].find(actuals.keys)
            unmatched[found < 0] = True
            timeline = _timeline(leads[number], fine, shown, opened.rules.averages)
            paired = _paired(leads[number], found, actuals, timeline)
            return [part | {"origin": np.full(len(part["lag"]), number)} for part in paired]

        parts += chain.from_iterable(on_all_cores(pair, range(len(leads))))
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort([rows["period"], rows["origin"], rows["group"]])
    rows = {
        name: values[order].astype(np.int64 if name in _WHOLE else float) for name, values in rows.items()
    }

    detail = _detail(rows, leads, fine, shown)
    group, by_lag = _by_lag(rows, detail["backtest"].to_numpy())
    notices = planned.notices + past.notices + _remarks(detail, shown, int(unmatched.sum()))
    if selection.labels.num_columns:
        by_lag = beside(selection.labels.take(group), by_lag)
        detail = beside(selection.labels.take(rows["group"]), detail)
    return Assessment(by_lag, detail, notices)


def _actuals(run: Run, selection: Selection, actual: str, origin: int, shown: Calendar) -> _Actuals:
    """From a season before the first origin, or from the start of the period shown that holds it."""
    profile, fine = run.profile, run.profile.calendar
    opens = int(fine.periods(shown.times(shown.periods(fine.times(origin)))))
    periods = range(min(origin - _season(fine), opens), profile.end)
    values = leaf_values(run, selection.series, periods, {"actual": actual})["actual"]
    keys = key_hashes(run.series.take(selection.series), profile.by)
    weights = np.ones(len(values)) if selection.weight is None else selection.weight
    return _Actuals(selection, keys, weights, periods.start, values)


def _season(calendar: Calendar) -> int:
    return min(calendar.seasons, default=1)


def _timeline(lead: Lead, fine: Calendar, shown: Calendar, averages: bool) -> Timeline:
    profile = lead.profile
    return Timeline(Windows(fine, shown, profile.start, profile.end + profile.horizon), profile.end, averages)


def _paired(lead: Lead, found: Ints, actuals: _Actuals, timeline: Timeline) -> Iterator[_Rows]:
    """The groups' sums in each period shown that the lead covers to its end, and that is over.

    A period that had begun at the origin holds its earlier actuals on both sides, as a query showed it.
    """
    origin, horizon, selection = lead.profile.end, lead.profile.horizon, actuals.selection
    over = min(timeline.windows.whole_until(actuals.end), timeline.periods.stop) - timeline.periods.start
    if over <= timeline.history or found.max() < 0:
        return
    target, source, weight = timeline.terms
    ahead = target >= timeline.history
    target, source, weight = (
        target[ahead] - timeline.history,
        source[ahead] + timeline.windows.start,
        weight[ahead],
    )
    first = int(source.min())
    shape = origin + horizon - first, len(timeline.periods) - timeline.history
    accumulate = sparse.csr_array((weight, (source - first, target)), shape=shape)

    sums = {name: np.zeros((selection.groups, shape[1])) for name in ("actual", "predict", "naive", "model")}
    whole, begun, series = np.zeros((3, selection.groups, shape[1]))
    for batch in batches(len(found), 4 * shape[0]):
        if (read := lead.read(found[batch])) is None:
            continue
        chosen = batch.start + read.chosen
        group, weights = selection.group[chosen], actuals.weights[chosen]
        actual = _between(actuals, chosen, first, origin + horizon)
        so_far = actual[:, : origin - first]
        forecasts = {
            "predict": read.predict,
            "model": read.unlocked,
            "naive": _naive(actuals, chosen, timeline),
        }
        leaves = {name: np.hstack([so_far, values]) for name, values in forecasts.items()} | {
            "actual": actual
        }
        members = sparse.csr_array(
            (weights, (group, np.arange(len(group)))), shape=(selection.groups, len(group))
        )
        known = ~np.isnan(actual + leaves["predict"])
        for name, values in leaves.items():
            sums[name] += members @ np.where(known, values, 0) @ accumulate
        whole += members @ np.nan_to_num(leaves["predict"]) @ accumulate
        begun += members @ np.nan_to_num(so_far) @ accumulate[: origin - first]
        known[:, : origin - first] = False
        np.add.at(series, group, np.sign(known @ accumulate))

    # The limits were those of all of the group's series, so they move with what a missing actual leaves out.
    lower, upper = (
        bound + (sums["predict"] - whole) for bound in _limits(lead, found, actuals, timeline, whole, begun)
    )
    at = np.nonzero(series[:, : over - timeline.history])
    period = timeline.periods.start + timeline.history + at[1]
    matrices = sums | {"lower": lower, "upper": upper, "series": series}
    yield {"group": at[0], "period": period, "lag": at[1] + 1} | {name: m[at] for name, m in matrices.items()}


def _limits(
    lead: Lead, found: Ints, actuals: _Actuals, timeline: Timeline, predict: Floats, begun: Floats
) -> list[Floats]:
    """The limits that a query gave these predictions. NaN where it had too few errors to calibrate on."""
    groups, periods = actuals.selection.groups, timeline.windows.end - timeline.windows.start
    nonnegative, moved = np.ones(groups), np.zeros((groups, periods))

    def errors() -> Iterator[ErrorRows]:
        for batch in batches(len(found), 3 * periods):
            if read := lead.read(found[batch], errors=True):
                chosen, columns = batch.start + read.chosen, read.errors()
                group, weights = actuals.selection.group[chosen], actuals.weights[chosen]
                nonnegative[group[~read.nonnegative | (weights < 0)]] = 0
                if MOVED in columns:
                    np.add.at(moved[:, timeline.fine_history :], group, weights[:, None] * columns.pop(MOVED))
                yield ErrorRows(columns, group, weights)

    summed = add_errors(errors(), groups, lead.profile)
    uncertainty = Uncertainty(
        summed, {"nonnegative": nonnegative[:, None], "moved": moved}, timeline, lead.rules
    )
    std, uncalibrated = uncertainty.calibrated()
    predict, begun = (np.pad(values, ((0, 0), (timeline.history, 0))) for values in (predict, begun))
    bounds = uncertainty.distribution(predict, std, begun).limits(lead.rules.level)
    return [np.where(uncalibrated, np.nan, bound)[:, timeline.history :] for bound in bounds]


def _between(actuals: _Actuals, chosen: Ints, start: int, end: int) -> Floats:
    values = np.full((len(chosen), end - start), np.nan)
    values[:, : actuals.end - start] = actuals.values[chosen, start - actuals.start : end - actuals.start]
    return values


def _naive(actuals: _Actuals, chosen: Ints, timeline: Timeline) -> Floats:
    """The last season before the origin, repeated. Its last actual stands in for any that it lacks."""
    season = _season(timeline.windows.fine)
    values = _between(actuals, chosen, timeline.lead - season, timeline.lead)
    known = ~np.isnan(values)
    last = np.nan_to_num(values[np.arange(len(values)), -1 - known[:, ::-1].argmax(axis=1)])
    return np.where(known, values, last[:, None])[:, np.arange(timeline.windows.end - timeline.lead) % season]


def _detail(rows: _Rows, leads: list[Lead], fine: Calendar, shown: Calendar) -> pa.Table:
    number = rows["origin"]
    origins = np.array([lead.profile.end for lead in leads], np.int64)[number]
    table = pa.table(
        {
            "origin": dates(fine.times(origins), fine.interval),
            "date": dates(shown.times(rows["period"]), shown.interval),
        }
        | {name: column(rows[name]) for name in ("lag", *_AMOUNTS, "series")}
        | {
            "backtest": np.array([lead.backtest for lead in leads], bool)[number],
            "run": pa.array([lead.run for lead in leads], pa.string()).take(number),
        }
    )
    return with_period(table, shown)


def _by_lag(rows: _Rows, backtest: Floats) -> tuple[Ints, pa.Table]:
    """The group of each row, and the scores."""
    lags = int(rows["lag"].max(initial=0)) + 1
    cells, cell = np.unique(rows["group"] * lags + rows["lag"], return_inverse=True)
    actual, error = rows["actual"], rows["predict"] - rows["actual"]

    def total(values: Floats) -> Floats:
        return np.bincount(cell, values, len(cells)).astype(np.float64)

    def share(values: Floats, of: Floats) -> Floats:
        return total(values) / np.where(total(of) > 0, total(of), np.nan)

    each, size = np.ones(len(cell)), np.abs(actual) / 100
    slack = 1e-9 * np.abs(actual)
    inside = (rows["lower"] - slack <= actual) & (actual <= rows["upper"] + slack)
    scores = {
        "lag": cells % lags,
        "periods": total(each).astype(np.int64),
        "actual": total(actual),
        "predict": total(rows["predict"]),
        "bias": share(error, size),
        "wape": share(np.abs(error), size),
        "rmse": np.sqrt(share(error**2, each)),
        "naive_wape": share(np.abs(rows["naive"] - actual), size),
        "model_wape": share(np.abs(rows["model"] - actual), size),
        "within": share(each * inside, each * ~np.isnan(rows["upper"])),
        "backtests": total(backtest).astype(np.int64),
    }
    return cells // lags, pa.table({name: column(values) for name, values in scores.items()})


def _remarks(detail: pa.Table, shown: Calendar, unmatched: int) -> list[str]:
    if not detail.num_rows:
        return [
            f"No past forecast of these series covers a {shown.interval.replace('_', ' ')} that has its "
            "actuals yet. Ask again after a later run, or set evaluate.origins to score backtests today."
        ]
    remarks = []
    if tested := len(pc.unique(detail["origin"].filter(detail["backtest"]))):
        remarks.append(
            f"Backtests stand in for {tested} of the {counted(len(pc.unique(detail['origin'])), 'origin')}. "
            "They were made from today's data, and without locks."
        )
    if unmatched:
        remarks.append(
            f"{unmatched:,} of these series had no forecast from some origin, so its scores leave out their "
            "actuals too."
        )
    return remarks
