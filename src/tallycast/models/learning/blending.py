"""Blends each series' own forecast with those of the shared model and of the trees."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Floats, Ints, ratio, row_totals
from tallycast.core.flags import Flag
from tallycast.core.kernels import in_parallel
from tallycast.core.prediction import Prediction
from tallycast.models.learning.gbm import load_booster, predict_lead
from tallycast.models.learning.history import Groups, History
from tallycast.models.learning.learner import Learned
from tallycast.models.learning.sample import Sample
from tallycast.models.learning.shared import SharedFit, apply_shared
from tallycast.store.learning import MEMBERS

OWN, SHARED, GBM = range(len(MEMBERS))
_BORROWED = (SHARED, GBM)

_BLOCK_VALUES = 100_000
_ALONE = np.uint32(Flag.CONSTANT | Flag.ALL_ZERO | Flag.DISCONTINUED)
_ALONE_IN_PERIOD = np.uint32(Flag.OFF_SEASON | Flag.FROM_ACTUAL)
_KEEP_A_YEAR = 0.7
_SHARPNESS, _HALF_EVIDENCE = 3.0, 12
# A young series' own models count half if they miss a shared yearly season with this standard deviation.
_MISSED_SEASON = 0.1
# So do any series', if they put this share of its demand into periods with a factor under the second.
_MISPLACED, _QUIET = 0.03, 0.05
_LEAST_WEIGHT = 0.02
_LEAST_SIZE, _STD_RATIOS = 0.1, (0.3, 2.0)


@dataclass(frozen=True)
class MemberForecasts:
    """A row for each of some series, from `Learned.start` through the lead, in the series' units."""

    history: History
    y: Floats
    """The demand, without what is neither the series' nor its group's habit."""
    predict: Floats
    """By member. The trees predict only the lead: in the history, the shared model stands for them."""
    odds: Floats
    """A column of factors on the weight of the series' own models."""
    alone: Bools
    """By series: whether it keeps its own forecast."""

    def weights(self, earned: Floats) -> Floats:
        """By member and series, from the weights that the members earned over all series."""
        return series_weights(earned, self.odds, self.alone)


def series_weights(earned: Floats, odds: Floats, alone: Bools) -> Floats:
    weights = np.array([earned[OWN] * odds, *(np.full(odds.shape, earned[k]) for k in _BORROWED)])
    weights[weights < _LEAST_WEIGHT * sum(weights)] = 0
    weights[:, alone] = np.eye(len(weights))[OWN, :, None, None]
    return np.asarray(weights / sum(weights))


def in_blocks(
    series: Sample,
    own: Prediction,
    groups: Groups,
    learned: Learned,
    use: Callable[[Ints, MemberForecasts], None],
) -> None:
    """Call `use` with the members' forecasts for each block of the series, on all cores."""
    width = own.predict.end - learned.start
    size = max(_BLOCK_VALUES // width, 1)

    def forecast_blocks(first: int, last: int, _: Ints) -> None:
        booster = load_booster(learned.trees) if learned.trees else None
        for a in range(first, last, size):
            block = np.arange(a, min(a + size, last))
            codes = {name: found[block] for name, found in groups.items()}
            use(block, _members(series.take(block), own.take(block), codes, learned, booster))

    in_parallel(forecast_blocks, np.arange(len(series.ids) + 1) * width)


def blend_learned(
    series: Sample, own: Prediction, groups: Groups, learned: Learned, earned: Floats
) -> tuple[Prediction, Floats]:
    """The blended prediction, and the weights by member and series."""
    layout, weights = own.predict, np.empty((len(earned), len(own.predict)))
    predict, std = layout.values.copy(), own.std.copy()
    flags = own.flags.copy()

    def blend_block(block: Ints, members: MemberForecasts) -> None:
        shares, mine = members.weights(earned), members.predict[OWN]
        weights[:, block] = shares[..., 0]
        mixed = mine + sum(shares[k] * (members.predict[k] - mine) for k in _BORROWED)
        steps = np.arange(learned.start, layout.end) - layout.end
        inside = steps >= -layout.lengths[block, None]
        places = (layout.offsets[block + 1, None] + steps)[inside]
        predict[places] = mixed[inside]
        std[places] *= _std_ratio(members, mixed)[inside]
        flags[places[(mixed > 0)[inside]]] &= ~np.uint32(Flag.CLIPPED)

    in_blocks(series, own, groups, learned, blend_block)
    return replace(own, predict=layout.like(predict), std=std, flags=flags), weights


def with_members(models: pa.Table, weights: Floats) -> pa.Table:
    """The table of each series' own models, reweighted, with a row for each other member that has weight."""
    own = pa.array(models["weight"].to_numpy() * weights[OWN, models["series"].to_numpy()])
    parts = [models.set_column(models.column_names.index("weight"), "weight", own).filter(pc.greater(own, 0))]
    for member in _BORROWED:
        series = np.flatnonzero(weights[member])
        names = pa.repeat(MEMBERS[member], len(series))
        parts.append(
            pa.table({"series": series, "family": names, "model": names, "weight": weights[member, series]})
        )
    return pa.concat_tables(parts, promote_options="default").sort_by("series")


def _members(
    series: Sample, own: Prediction, groups: Groups, learned: Learned, booster: object
) -> MemberForecasts:
    assert own.cleaned is not None
    layout, end = own.predict, series.actual.end

    history = History.of(
        series.actual, layout.like(own.cleaned), series.regressors, groups, learned.start, layout.end - end
    )
    values = (layout.values, own.std, own.flags.astype(np.float64))
    mine, std, bits = (layout.like(x).matrix(learned.start, layout.end) for x in values)
    flags, periods = np.nan_to_num(bits).astype(np.uint32), history.periods

    fit = apply_shared(history, learned.shared)
    predict = np.array([mine, *[fit.predict() * history.scale] * 2])
    if learned.trees:
        predict[GBM, :, periods:] = predict_lead(history, fit, learned.trees, booster) * history.scale
    # Where a series is known to sell nothing, such as on a day when its shop is closed, that stands.
    kept = (flags & _ALONE_IN_PERIOD != 0) | ((mine == 0) & (std == 0))
    predict = np.where(kept | ~np.isfinite(predict), mine, predict)
    alone = (flags[:, periods:] & _ALONE).any(axis=1) | fit.beyond | ~(history.cleaned > 0).any(axis=1)
    y = fit.y * history.scale
    odds = _odds(history, fit, y, predict)
    predict[:, :, periods:] *= np.where(alone[:, None], 1, fit.uplift)
    return MemberForecasts(history, y, predict, odds, alone)


def _odds(history: History, fit: SharedFit, y: Floats, predict: Floats) -> Floats:
    """A series trusts its own models more where their one-step errors were less, and less if it is young."""
    count = history.seen.sum(axis=1, keepdims=True)
    own, shared = (_squares(history, y - predict[k, :, : history.periods]) for k in (OWN, SHARED))
    odds = np.clip((shared + 1e-12) / (own + 1e-12), 1e-3, 1e3) ** (
        _SHARPNESS * count / (count + _HALF_EVIDENCE)
    )
    season = fit.yearly[:, -history.calendar.per_year :]
    missed = row_totals((season - 1) ** 2) / season.shape[1] * history.young[:, None]
    return np.asarray(
        odds / (1 + missed / _MISSED_SEASON**2 + (_misplaced(history, fit, y, predict) / _MISPLACED) ** 2)
    )


def _misplaced(history: History, fit: SharedFit, y: Floats, predict: Floats) -> Floats:
    """The share of its own models' predictions that falls where neither the series nor its group sells."""
    quiet = fit.factor[:, : history.periods] < _QUIET
    own, sold = (
        ratio(row_totals(x * quiet), row_totals(x))
        for x in (predict[OWN, :, : history.periods] * history.seen, y)
    )
    return np.maximum(own - 2 * sold, 0)


def _squares(history: History, errors: Floats) -> Floats:
    """The first errors, which are made with next to nothing to go by, are left out."""
    weight = history.recency(_KEEP_A_YEAR) * (np.cumsum(history.seen, axis=1) > 2)
    return row_totals((errors / history.scale) ** 2 * weight)


def _std_ratio(members: MemberForecasts, mixed: Floats) -> Floats:
    """The blend's standard error over that of the series' own models.

    The variance follows the prediction, as that of a count does, and then the blend's one-step errors.
    """
    history, own = members.history, members.predict[OWN]
    floor, past = _LEAST_SIZE * history.scale, slice(history.periods)
    size = np.sqrt((np.abs(mixed) + floor) / (np.abs(own) + floor))
    before, after = (members.y - own[:, past]) * size[:, past], members.y - mixed[:, past]
    change = np.clip(np.sqrt(ratio(_squares(history, after), _squares(history, before), 1)), *_STD_RATIOS)
    count = history.seen.sum(axis=1, keepdims=True)
    return np.asarray(size * change ** (count / (count + _HALF_EVIDENCE)))
