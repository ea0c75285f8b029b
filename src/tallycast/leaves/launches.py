"""Applies `data.lifecycle` to forecasts: nothing sells outside its life, and new series follow others.

A new series' lead is  scale · r · (the mean lead of the series that it is like).  The ratio r starts at 1,
and moves to that of its own sales to theirs by Bühlmann's credibility, z = n / (n + k). Through its second
year, which is what a model needs to see a season, its own forecast takes over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints, ratio, row_means, row_totals
from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.ingest.lifecycle import Lifecycle

_SCALE_ERROR = 0.5
"""How far a planner's guess of a new series' level is taken to miss, as a share of it."""
_LEAST_PERIODS, _LEAST_SHARE_OF_CYCLE = 2, 1 / 26
"""A launch is erratic, so k is at least two periods, and two weeks, however steady the other series are."""
_HALF_LIVES_PER_CYCLE = 4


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
    flags = prediction.flags & ~np.uint32(Flag.LIKE | Flag.FROM_ACTUAL | Flag.EXCLUDED) | np.uint32(
        Flag.INACTIVE
    )
    return replace(
        prediction,
        predict=prediction.predict.like(np.where(inactive, 0.0, prediction.predict.values)),
        std=np.where(inactive, 0.0, prediction.std),
        flags=np.where(inactive, flags, prediction.flags),
    )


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


def _following(own: OwnForecast, lifecycle: Lifecycle, means: GroupMeans, history_too: bool) -> Prediction:
    """The prediction with the leads of the series that are like others. Their history's is their own."""
    here, layout = lifecycle.among(own.first, len(own.seen)), own.prediction.predict
    group = lifecycle.group[here]
    series, scale = (lifecycle.series[here] - own.first)[group >= 0], lifecycle.scale[here][group >= 0, None]
    if not len(series):
        return own.prediction
    horizon, width, length = layout.end - own.seen.end, means.predict.shape[1], cycle(layout.calendar)
    expected, variance = (
        scale * means.predict[group[group >= 0]],
        scale**2 * means.variance[group[group >= 0]],
    )
    age = own.seen.count(~np.isnan(own.seen.values))[series, None]
    level, trust = _level(_rows(own.seen, series, width - horizon), expected, variance, age, length)

    predict, std = _rows(layout, series, width), _rows(layout.like(own.prediction.std), series, width)
    like = np.where(own.nonnegative[series, None], np.maximum(level * expected, 0), level * expected)
    like_std = np.sqrt(
        level**2 * variance + (1 - trust) * (_SCALE_ERROR * np.maximum(level, 1) * expected) ** 2
    )
    weight = np.where(np.isnan(predict), 1.0, 0.0 if own.made_elsewhere else np.clip(2 - age / length, 0, 1))
    positions, exists = _positions(layout, series, width)
    changed = exists & (weight > 0) & ~np.isnan(like) & (history_too | (np.arange(-width, 0) >= -horizon))

    def mixed(values: Floats, theirs: Floats, mine: Floats) -> Floats:
        values = values.copy()
        values[positions[changed]] = np.where(weight == 1, theirs, weight * theirs + (1 - weight) * mine)[
            changed
        ]
        return values

    flags = own.prediction.flags.copy()
    flags[positions[changed]] |= np.uint32(Flag.LIKE)
    flags[positions[changed & (weight == 1)]] = Flag.LIKE
    return replace(
        own.prediction,
        predict=layout.like(mixed(layout.values, like, predict)),
        std=mixed(own.prediction.std, like_std, std),
        flags=flags,
    )


def _level(
    actual: Floats, expected: Floats, variance: Floats, age: Ints, length: int
) -> tuple[Floats, Floats]:
    """Columns of the ratio r and of the credibility z. A period counts by what was expected in it."""
    past = actual.shape[1]
    usual = row_means(np.abs(expected))
    noise = ratio(np.nan_to_num(row_means(variance)), (_SCALE_ERROR * usual) ** 2)
    k = np.maximum(noise, max(_LEAST_PERIODS, _LEAST_SHARE_OF_CYCLE * length))
    k *= np.clip(1 - age / (2 * length), 0, 1)
    expected = np.where(np.isnan(actual), np.nan, expected[:, :past])
    recency = 0.5 ** (np.arange(past, 0, -1) * _HALF_LIVES_PER_CYCLE / length)
    own = ratio(
        row_totals(recency * np.where(np.isnan(expected), np.nan, actual)), row_totals(recency * expected), 1
    )
    n = np.maximum(ratio(row_totals(expected), usual), 0)
    trust = ratio(n, n + k)
    return 1 + trust * (own - 1), trust
