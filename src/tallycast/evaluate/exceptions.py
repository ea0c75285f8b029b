"""Finds the series that a planner should look at, and ranks them by how much is at stake.

Each rule compares something with the series' own noise, so that a lumpy series is not listed for being
lumpy. What it then reports as the size is a plain number of units, which ranks large series above small ones.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tallycast.aggregate.query import plan
from tallycast.core.arrays import Bools, Floats, Ints, row_means
from tallycast.core.calendar import Calendar
from tallycast.core.cores import on_all_cores
from tallycast.core.phrases import counted
from tallycast.core.shard import SERIES_ID
from tallycast.evaluate.leaf_values import batches, leaf_rows, leaf_values
from tallycast.settings.aggregate import Question
from tallycast.settings.evaluate import ExceptionsQuestion
from tallycast.store.key_columns import beside
from tallycast.store.lead_file import Lead, key_hashes
from tallycast.store.run import Run

_RECENT = 12
"""The last periods, or a horizon of them if that is more, in which errors and cleaned values count."""
_NOISE = 48
"""How many periods before those measure a series' noise."""
_CLEAR = 3.0
"""In standard errors: what noise alone passes once in some hundreds of series."""
_NOTABLE = 2.0
"""In standard errors: a value that was cleaned by less needs no look."""
_SHARP = 0.25
"""The share by which two totals have to differ."""
_SHORTEST_RUN, _ONE_WAY = 3, 0.8
"""The fewest errors that can show a bias, and the share of their size that must not cancel."""
_CAUSES, _EXPLAINS = ("ended", "cleaned", "outside_limits", "bias"), 0.1
"""What befell the actuals is named before its effect on the forecast, if it is this share of the size."""
_CHANCE = 1e-3
"""A run of zeros means an end if the series' earlier sales made it less likely than this."""


@dataclass(frozen=True)
class _Leaves:
    """A row for each series. The past ends at the origin, and the lead begins there."""

    calendar: Calendar
    origin: int
    actual: Floats
    """NaN too where the config excludes a period, or says that the series is not active."""
    seen: Floats
    """What the models saw: the actuals, once cleaned."""
    base: Floats
    last_predict: Floats
    lead: Floats
    """NaN where the series is not active."""
    previous: Floats
    """The lead as the run before forecast it."""

    @property
    def recent(self) -> int:
        return max(_RECENT, self.lead.shape[1])

    @cached_property
    def noise(self) -> Floats:
        """A recent fault would swell the noise that it is judged by, so the calmer of two spans counts."""
        whole, earlier = _noise(self.seen, self.base), self.seen.copy()
        earlier[:, -self.recent :] = np.nan
        enough = np.sum(~np.isnan(earlier), axis=1) >= _RECENT
        return np.where(enough, np.fmin(whole, _noise(earlier, self.base)), whole)

    def name(self, step: float) -> str:
        return self.calendar.name(self.origin + int(step))

    def when(self, step: float) -> str:
        return f"{'on' if self.calendar.per_day else 'in'} {self.name(step)}"

    def periods(self, count: float) -> str:
        return counted(count, self.calendar.interval.replace("_", " "))


@dataclass(frozen=True)
class _Found:
    """`size` is zero where a rule finds nothing. `say` makes a sentence of one series' row of `facts`."""

    size: Floats
    facts: Floats
    say: Callable[..., str]

    @classmethod
    def where(
        cls, holds: Bools, size: Floats, facts: list[Floats | Ints], say: Callable[..., str]
    ) -> "_Found":
        return cls(np.where(holds, np.abs(size), 0), np.column_stack(facts), say)


def exceptions(
    run: Run,
    question: ExceptionsQuestion,
    previous: Run | Lead | None = None,
    among: pa.Table | None = None,
    with_ids: bool = False,
    notice: Callable[[str], None] = lambda _: None,
) -> pa.Table:
    """A row for each series that some rule lists. `previous` is the forecast that this run followed."""
    planned = plan(run, Question(where=question.where, times=question.times), among)
    selection, profile = planned.selection, run.profile
    weights = np.ones(len(selection.series)) if selection.weight is None else np.abs(selection.weight)
    past = max(_RECENT, profile.horizon) + max(_NOISE, 2 * profile.calendar.per_year)
    periods = range(max(profile.end - past, profile.start), profile.end + profile.horizon)
    before = _previous(run, selection.series, previous)

    largest: list[float] = []

    def listed_in(batch: slice) -> list[tuple[float, int, str, str]]:
        leaves = _read(run, selection.series[batch], periods, before[batch])
        found = {reason: rule(leaves) for reason, rule in _RULES.items()}
        size = np.max([finding.size for finding in found.values()], axis=0) * weights[batch]
        # Limits take long to work out, so only series that could still be listed get them.
        least = _nth([*size.tolist(), *largest], question.top)
        asked = np.maximum(size, _most_outside(leaves) * weights[batch]) >= least
        found["outside_limits"] = _outside_limits(leaves, *_last_limits(run, selection.series[batch], asked))
        size = np.maximum(size, found["outside_limits"].size * weights[batch])
        top = np.argsort(-size, kind="stable")[: np.count_nonzero(size >= least)][: question.top]
        largest.extend(size[top].tolist() if question.top else [])
        return [(size[row], selection.series[batch][row], *_explain(found, row)) for row in top]

    parts = on_all_cores(listed_in, batches(len(selection.series), 4 * len(periods)))
    rows = sorted(chain.from_iterable(parts), key=lambda row: -row[0])[: question.top]

    kinds = {"size": pa.float64(), SERIES_ID: pa.int32(), "reason": pa.string(), "detail": pa.string()}
    table = pa.table({name: pa.array([row[k] for row in rows], kinds[name]) for k, name in enumerate(kinds)})
    keys = run.series.select([SERIES_ID, *profile.by]).take(table[SERIES_ID])
    listed = beside(keys, table.select(["reason", "size", "detail"]))
    for text in planned.notices:
        notice(text)
    return listed if with_ids else listed.drop_columns(SERIES_ID)


def _nth(sizes: list[float], top: int | None) -> float:
    """The least size that can still be among the `top` of these."""
    return max(heapq.nlargest(top, sizes)[-1] if top and top <= len(sizes) else 0, math.ulp(0))


def _explain(found: dict[str, _Found], row: int) -> tuple[str, str]:
    """The main reason, and a sentence for each."""
    sizes = {name: finding.size[row] for name, finding in found.items() if finding.size[row] > 0}
    causes = [name for name in _CAUSES if sizes.get(name, 0) >= _EXPLAINS * max(sizes.values())]
    reasons = sorted(sizes, key=lambda name: (name not in causes, name != "ended", -sizes[name]))
    return reasons[0], " ".join(found[name].say(*found[name].facts[row]) for name in reasons)


def _read(run: Run, series: Ints, periods: range, previous: Floats) -> _Leaves:
    stored = pq.read_schema(run.paths("forecasts", [0])[0]).names
    columns = {name: name for name in ("actual", "predict", "base")}
    columns["seen"] = "coalesce(cleaned, actual)" if "cleaned" in stored else "actual"
    columns["told"] = "contains(flags, 'excluded') OR contains(flags, 'inactive')"
    values, past = leaf_values(run, series, periods, columns), run.profile.end - periods.start
    actual, seen, predict = (
        np.where(values["told"] == 1, np.nan, values[n]) for n in ("actual", "seen", "predict")
    )
    return _Leaves(
        run.profile.calendar,
        run.profile.end,
        actual[:, :past],
        seen[:, :past],
        values["base"][:, :past],
        predict[:, past - 1],
        predict[:, past:],
        previous,
    )


def _last_limits(run: Run, series: Ints, asked: Bools) -> Floats:
    """The lower and upper limits that an export gives the last actual of the series `asked` for."""
    profile, bounds = run.profile, np.full((2, len(series)), np.nan)
    for batch in batches(int(asked.sum()), 4 * (profile.end + profile.horizon - profile.start)):
        rows = np.flatnonzero(asked)[batch]
        found = leaf_rows(run, series[rows]).with_limits(run.rules.level)
        last = np.searchsorted(found[SERIES_ID], series[rows], side="right") - profile.horizon - 1
        bounds[:, rows] = [found[name].to_numpy()[last] for name in ("lower", "upper")]
    return bounds


def _previous(run: Run, series: Ints, previous: Run | Lead | None) -> Floats:
    """Over the lead of `run`, what `previous` forecast for the same keys, and NaN where it did not."""
    now, values = run.profile, np.full((len(series), run.profile.horizon), np.nan)
    if previous is None:
        return values
    then = previous.profile
    if not (shared := range(max(now.end, then.end), min(now.end + now.horizon, then.end + then.horizon))):
        return values
    keys, steps = (
        key_hashes(run.series.take(series), now.by),
        slice(shared.start - now.end, shared.stop - now.end),
    )
    if isinstance(previous, Lead):
        if read := previous.read(previous.find(keys)):
            values[read.chosen, steps] = read.predict[:, shared.start - then.end : shared.stop - then.end]
        return values
    theirs = key_hashes(previous.series, then.by)
    _, old, new = np.intersect1d(theirs, keys, return_indices=True)
    if len(order := np.argsort(old)):
        found = leaf_values(previous, old[order], shared, {"predict": "predict"})
        values[new[order], steps] = found["predict"]
    return values


def _most_outside(leaves: _Leaves) -> Floats:
    """Limits that are whole numbers need not contain the prediction, but they come within 1 of it."""
    error = np.abs(leaves.actual[:, -1] - leaves.last_predict)
    return np.asarray(np.nan_to_num(error + np.minimum(np.abs(leaves.last_predict), 1)))


def _outside_limits(leaves: _Leaves, lower: Floats, upper: Floats) -> _Found:
    actual = leaves.actual[:, -1]
    beyond = np.maximum(lower - actual, actual - upper)
    return _Found.where(
        beyond > 1e-9 * np.abs(actual),
        beyond,
        [actual, lower, upper],
        lambda actual, lower, upper: (
            f"The last actual, {_number(actual)} {leaves.when(-1)}, fell "
            f"{'above' if actual > upper else 'below'} its limits of {_number(lower)} to {_number(upper)}."
        ),
    )


def _bias(leaves: _Leaves) -> _Found:
    """The last errors nearly all lean one way, by more than noise would, even without the largest of them.

    Of the spans that end at the origin, the one with the clearest lean counts.
    """
    errors = np.nan_to_num(leaves.actual - leaves.base)[:, : -leaves.recent - 1 : -1]
    total, count = np.cumsum(errors, axis=1), np.arange(1, errors.shape[1] + 1)
    one_way = (np.abs(total) >= _ONE_WAY * np.cumsum(np.abs(errors), axis=1)) & (count >= _SHORTEST_RUN)
    rest = np.abs(total) - np.maximum.accumulate(np.abs(errors), axis=1)
    lean = np.where(one_way, rest / np.sqrt(np.maximum(count - 1, 1)), 0)
    best = np.arange(len(errors)), lean.argmax(axis=1)
    return _Found.where(
        lean[best] > _CLEAR * leaves.noise,
        total[best],
        [total[best], best[1] + 1],
        lambda total, count: (
            f"The actuals have run {'above' if total > 0 else 'below'} the forecast over the last "
            f"{leaves.periods(count)}, by {_number(abs(total))} in all."
        ),
    )


def _moved(leaves: _Leaves) -> _Found:
    now, was, count = _totals(leaves.lead, leaves.previous)
    return _Found.where(
        _differ(now, was, np.nan_to_num(leaves.noise)),
        now - was,
        [now, was, count],
        lambda now, was, count: (
            f"The forecast for {leaves.periods(count)} {'rose' if now > was else 'fell'} from {_number(was)} "
            f"to {_number(now)} since the last run."
        ),
    )


def _year_on_year(leaves: _Leaves) -> _Found:
    year = leaves.calendar.per_year
    lead = leaves.lead[:, :year]
    now, was, count = _totals(lead, _last(leaves.seen, year)[:, : lead.shape[1]])
    cleaned = np.any(_last(np.abs(leaves.actual - leaves.seen), year)[:, : lead.shape[1]] > 0, axis=1)
    return _Found.where(
        _differ(now, was, _CLEAR * leaves.noise * np.sqrt(count)),
        now - was,
        [now, was, count, 1.0 * cleaned],
        lambda now, was, count, cleaned: (
            f"The forecast for {leaves.periods(count)} is {_number(now)}, far "
            f"{'above' if now > was else 'below'} the {_number(was)} of a year earlier"
            + (", once cleaned." if cleaned else ".")
        ),
    )


def _cleaned(leaves: _Leaves) -> _Found:
    actual, seen = leaves.actual[:, -leaves.recent :], leaves.seen[:, -leaves.recent :]
    change = np.abs(actual - seen)
    change = np.where(change > _NOTABLE * np.nan_to_num(leaves.noise)[:, None], change, 0)
    largest = np.arange(len(change)), change.argmax(axis=1)
    return _Found.where(
        change.sum(axis=1) > 0,
        change.sum(axis=1),
        [actual[largest], seen[largest], largest[1] - change.shape[1], np.count_nonzero(change, axis=1) - 1],
        lambda actual, seen, step, others: (
            f"The actual of {_number(actual)} {leaves.when(step)} was cleaned to {_number(seen)}"
            + (f", along with {counted(others, 'other recent value')}." if others else ".")
        ),
    )


def _ended(leaves: _Leaves) -> _Found:
    """Nothing lately, from a series that used to sell often, and that sold at this time of the last year."""
    actual, year = leaves.actual, leaves.calendar.per_year
    quiet = _trailing(np.nan_to_num(actual) == 0)
    count, zeros = quiet.sum(axis=1), np.sum(quiet & (actual == 0), axis=1)
    window = np.cumsum(~quiet[:, ::-1], axis=1)[:, ::-1] <= max(year, _NOISE)
    before = np.where(quiet | ~window, np.nan, actual)
    known, sales = np.sum(~np.isnan(before), axis=1), np.sum(np.abs(before) > 0, axis=1)
    unlikely = ((known - sales + 1) / (known + 2)) ** zeros < _CHANCE
    year_before = _last(actual, actual.shape[1] + year)[:, : actual.shape[1]]
    first_year = quiet & (np.cumsum(quiet, axis=1) <= year)
    off_season = np.sum(first_year & (year_before == 0), axis=1) > 0.75 * first_year.sum(axis=1)
    usual = row_means(np.where(np.isnan(before), np.nan, leaves.seen))[:, 0]
    shortest = leaves.calendar.seasons[0] if leaves.calendar.per_day else _SHORTEST_RUN
    lately = (zeros >= shortest) & (count <= np.clip(year, leaves.recent, 3 * leaves.recent))
    return _Found.where(
        lately & unlikely & ~off_season & ~np.isnan(leaves.lead).all(axis=1),
        usual * leaves.lead.shape[1],
        [count, usual],
        lambda count, usual: (
            f"It seems to have ended: nothing in the last {leaves.periods(count)}, after an average of "
            f"{_number(usual)} until {leaves.name(-count - 1)}."
        ),
    )


_RULES = {
    "bias": _bias,
    "moved": _moved,
    "year_on_year": _year_on_year,
    "cleaned": _cleaned,
    "ended": _ended,
}


def _noise(seen: Floats, base: Floats) -> Floats:
    """The RMSE of the one-step predictions, or of the naive ones where the forecasts came without any."""
    squares = row_means((seen - base) ** 2)[:, 0]
    return np.sqrt(np.where(np.isnan(squares), row_means(np.diff(seen, prepend=np.nan) ** 2)[:, 0], squares))


def _totals(one: Floats, other: Floats) -> tuple[Floats, Floats, Ints]:
    """The totals over the periods that both hold, and how many those are."""
    both = ~np.isnan(one + other)
    return one.sum(axis=1, where=both), other.sum(axis=1, where=both), both.sum(axis=1)


def _differ(one: Floats, other: Floats, noise: Floats) -> Bools:
    return np.abs(one - other) > np.maximum(_SHARP * np.maximum(np.abs(one), np.abs(other)), noise)


def _trailing(marked: Bools) -> Bools:
    """The unbroken run of marks at the end of each row."""
    return np.logical_and.accumulate(marked[:, ::-1], axis=1)[:, ::-1]


def _last(values: Floats, periods: int) -> Floats:
    lacking = max(periods - values.shape[1], 0)
    return np.pad(values, ((0, 0), (lacking, 0)), constant_values=np.nan)[:, -periods:]


def _number(value: float) -> str:
    return (
        f"{value:z,.0f}"
        if abs(value) >= 100
        else np.format_float_positional(value + 0.0, 3, fractional=False, trim="-")
    )
