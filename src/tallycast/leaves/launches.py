"""Applies `data.lifecycle` to forecasts: nothing sells outside its life, and new series follow others.

A new series' lead is  scale · r · (the mean lead of the series that it is like).  The ratio r starts at 1,
and moves to that of its own sales to theirs by Bühlmann's credibility, z = n / (n + k). Through its second
year, which is what a model needs to see a season, its own forecast takes over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Bools, Floats, Ints, ratio, row_means, row_totals
from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.ingest.lifecycle import Lifecycle

SCALE_ERROR = 0.5
"""How far a planner's guess of a new series' level is taken to miss, as a share of it."""
_LAUNCH_PERIODS, _LAUNCH_SHARE_OF_CYCLE = 2, 1 / 26
"""A launch is erratic, so k starts from two periods or two weeks, however steady the other series are."""
_MEMORIES_PER_CYCLE = 4
"""Sales lose half their weight in r over a quarter of a year, and the launch fades as fast."""


@dataclass(frozen=True)
class OwnForecast:
    """What the models made of the shard that begins with the series `first`."""

    first: int
    seen: Panel
    """The actuals, without the excluded ones."""
    prediction: Prediction
    nonnegative: Bools
    made_elsewhere: bool


@dataclass(frozen=True)
class GroupMeans:
    """For each group of a `Lifecycle`, a row over the recent history and the lead. NaN is for no member."""

    predict: Floats
    variance: Floats


def cycle(calendar: Calendar) -> int:
    """The periods in which a series shows its pattern once: a year, or four weeks of hours."""
    return 28 * calendar.per_day if calendar.has_clock else max(calendar.per_year, 3)


def group_means(
    lifecycle: Lifecycle, origin: Origin, bounds: Sequence[int], load: Callable[[int], OwnForecast], past: int
) -> GroupMeans:
    """A series that has ended counts as its model would have it go on, which is what a successor inherits."""
    shape = len(lifecycle.depth), past + origin.horizon
    means = GroupMeans(np.full(shape, np.nan), np.full(shape, np.nan))
    groups = np.repeat(np.arange(shape[0]), np.diff(lifecycle.offsets))
    shards = np.searchsorted(bounds, lifecycle.members, side="right") - 1
    for depth in np.unique(lifecycle.depth):
        sums, counts, due = np.zeros((2, *shape)), np.zeros((2, *shape)), lifecycle.depth[groups] == depth
        for shard in np.unique(shards[due]).tolist():
            own, chosen = load(shard), due & (shards == shard)
            prediction = _following(own, lifecycle, means, history_too=True)
            known = own.seen.any(~np.isnan(own.seen.values)) | own.made_elsewhere
            known |= prediction.predict.any(prediction.flags & np.uint32(Flag.LIKE) != 0)
            chosen[chosen] = known[lifecycle.members[chosen] - own.first]
            for k, values in enumerate((prediction.predict.values, prediction.std**2)):
                rows = _rows(prediction.predict.like(values), lifecycle.members[chosen] - own.first, shape[1])
                # Added a member at a time and in order, the sums do not depend on where shards are cut.
                np.add.at(sums[k], groups[chosen], np.nan_to_num(rows))
                np.add.at(counts[k], groups[chosen], ~np.isnan(rows))
        done = lifecycle.depth == depth
        means.predict[done], means.variance[done] = ratio(sums, counts, np.nan)[:, done]
    return means


def with_lifecycle(own: OwnForecast, lifecycle: Lifecycle, means: GroupMeans) -> Prediction:
    prediction = _following(own, lifecycle, means, history_too=False)
    inactive = lifecycle.inactive(own.first, prediction.predict)
    return replace(
        prediction,
        predict=prediction.predict.like(np.where(inactive, 0.0, prediction.predict.values)),
        std=np.where(inactive, 0.0, prediction.std),
        flags=np.where(inactive, np.uint32(Flag.INACTIVE), prediction.flags),
    )


def with_like_members(models: pa.Table, own: OwnForecast, prediction: Prediction) -> pa.Table:
    """The members of each series' forecast, with "like" among them at its weight."""
    flagged = prediction.predict.any(prediction.flags & np.uint32(Flag.LIKE) != 0)
    weights = flagged * (1.0 if own.made_elsewhere else _like_weights(own))
    rest = 1 - weights[models["series"].to_numpy()]
    scaled = pa.array(models["weight"].to_numpy() * rest)
    mine = models.set_column(models.column_names.index("weight"), "weight", scaled).filter(rest > 0)
    name = pa.repeat("like", int(flagged.sum()))
    theirs = pa.table(
        {"series": np.flatnonzero(flagged), "family": name, "model": name, "weight": weights[flagged]}
    )
    return pa.concat_tables([mine, theirs], promote_options="permissive").sort_by("series")


def without_benchmarks(coarse: Prediction, fine: Prediction, end: int) -> Prediction:
    """The coarse forecast, less what would undo the lifecycle if the fine one were reconciled to it.

    That is each window that holds an inactive period, and all of a series whose lead the lifecycle has set.
    """
    layout, windows = fine.predict, coarse.predict
    marked = np.flatnonzero(fine.flags & np.uint32(Flag.INACTIVE | Flag.LIKE))
    series, periods = layout.owners()[marked], layout.periods()[marked]
    dropped = np.isin(windows.owners(), series[periods >= end])
    # A week may lie in two windows.
    for time in (layout.calendar.times(periods), layout.calendar.times(periods + 1) - np.timedelta64(1, "s")):
        back = windows.end - windows.calendar.periods(time)
        inside = (back > 0) & (back <= windows.lengths[series])
        dropped[(windows.offsets[1:][series] - back)[inside]] = True
    return replace(coarse, predict=windows.like(np.where(dropped, np.nan, windows.values)))


def _positions(panel: Panel, series: Ints, width: int) -> tuple[Ints, Bools]:
    """Where the last `width` values of some series lie, and which of them exist."""
    back = np.arange(-width, 0)
    return panel.offsets[1:][series, None] + back, back >= -panel.lengths[series, None]


def _rows(panel: Panel, series: Ints, width: int) -> Floats:
    positions, exists = _positions(panel, series, width)
    rows = np.full(positions.shape, np.nan)
    rows[exists] = panel.values[positions[exists]]
    return rows


def _like_weights(own: OwnForecast) -> Floats:
    """For each series, the weight that the series it is like would have against its own forecast."""
    age = own.seen.count(~np.isnan(own.seen.values))
    return np.clip(2 - age / cycle(own.seen.calendar), 0, 1)


def _following(own: OwnForecast, lifecycle: Lifecycle, means: GroupMeans, history_too: bool) -> Prediction:
    """The prediction with the leads of the series that are like others. Their history's is their own."""
    here, layout = lifecycle.among(own.first, len(own.seen)), own.prediction.predict
    if not (follows := lifecycle.group[here] >= 0).any():
        return own.prediction
    series, group = lifecycle.series[here][follows] - own.first, lifecycle.group[here][follows]
    scale, width = lifecycle.scale[here][follows, None], means.predict.shape[1]
    past = width - (layout.end - own.seen.end)
    expected, variance = scale * means.predict[group], scale**2 * means.variance[group]
    level, trust = _level(own.seen, series, expected, variance, past)
    like = np.maximum(level * expected, np.where(own.nonnegative[series, None], 0, -np.inf))
    doubt = SCALE_ERROR * np.maximum(level, 1) * expected
    like_std = np.sqrt(level**2 * variance + (1 - trust) * doubt**2)

    positions, exists = _positions(layout, series, width)
    weights = 0.0 if own.made_elsewhere else _like_weights(own)[series, None]
    weight = np.where(np.isnan(_rows(layout, series, width)), 1.0, weights)
    changed = exists & (weight > 0) & ~np.isnan(like) & (history_too | (np.arange(width) >= past))
    at, weight = positions[changed], weight[changed]
    predict, std, flags = layout.values.copy(), own.prediction.std.copy(), own.prediction.flags.copy()
    for mine, theirs in ((predict, like[changed]), (std, like_std[changed])):
        mine[at] = weight * theirs + np.where(weight < 1, (1 - weight) * mine[at], 0)
    flags[at] = np.where(weight < 1, flags[at], 0) | np.uint32(Flag.LIKE)
    return replace(own.prediction, predict=layout.like(predict), std=std, flags=flags)


def _level(seen: Panel, series: Ints, expected: Floats, variance: Floats, past: int) -> tuple[Floats, Floats]:
    """Columns of the ratio r and of the credibility z. A period counts by what was expected in it."""
    length, usual = cycle(seen.calendar), row_means(np.abs(expected))
    age, memory = seen.count(~np.isnan(seen.values))[series, None], length / _MEMORIES_PER_CYCLE
    noise = ratio(np.nan_to_num(row_means(variance)), (SCALE_ERROR * usual) ** 2)
    launch = max(_LAUNCH_PERIODS, _LAUNCH_SHARE_OF_CYCLE * length) * np.exp(-age / memory)
    k = np.maximum(noise * np.clip(1 - age / (2 * length), 0, 1), launch)

    actual = np.where(np.isnan(expected[:, :past]), np.nan, _rows(seen, series, past))
    expected = np.where(np.isnan(actual), np.nan, expected[:, :past])
    recency = 0.5 ** (np.arange(past, 0, -1) / memory)
    own = ratio(row_totals(recency * actual), row_totals(recency * expected), 1)
    n = np.maximum(ratio(row_totals(expected), usual), 0)
    trust = ratio(n, n + k)
    return 1 + trust * (own - 1), trust
