"""The `gbm` model: gradient-boosted trees that learn, over all series, where the shared model errs.

A row is a series, an origin in its history and a step ahead. The trees multiply the shared model's prediction
under a Poisson loss, so they predict a mean. Every feature is relative to the series' own level.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tallycast.core.arrays import Bools, Floats, Ints, ratio
from tallycast.models.learning.history import History
from tallycast.models.learning.patterns import groupings
from tallycast.models.learning.row_sums import by_group, running_totals
from tallycast.models.learning.shared import SharedFit

FEWEST_SERIES, FEWEST_VALUES = 30, 2_000

_MOST_ROWS, _ROWS_A_VALUE, _TREES, _BINS = 60_000, 2, 50, 64
_PARAMETERS = {
    "objective": "count:poisson",
    "max_depth": 5,
    "eta": 0.13,
    "min_child_weight": 60,
    "lambda": 50,
    "max_delta_step": 0.3,
    "colsample_bytree": 0.7,
    "max_bin": _BINS,
    "seed": 0,
    # Sums over several threads would depend on their number. Origins are trained side by side instead.
    "nthread": 1,
}
# A series counts by its size to the first power here, and is drawn by its size to the second.
_SIZE_POWER, _DRAWN_POWER = 0.7, 0.35
_KEEP_A_YEAR, _SHOCK_PRIOR = 0.7, 20
_LEAST_CHI_SQUARE = 4.0
"""What a split must gain, so that noise alone grows no trees."""
_MOST_CHANGE, _MOST_CHANGE_BY_INPUTS = 1.5, 4.0
"""A few series that rebound hugely would otherwise raise all that resemble them."""
_FEWEST_OBSERVATIONS, _LEAST_USUAL = 3, 0.01
"""A row whose series has so far sold next to nothing of its later mean would outweigh all others."""
_LEAST_LEVEL, _LEAST_FACTOR = 0.03, 1e-3
_MOST_INPUTS, _MOST_INPUT_GROUPINGS = 6, 5


@dataclass(frozen=True)
class Trees:
    booster: NDArray[np.uint8]
    inputs: list[int]
    """The inputs with the strongest effects."""
    group_inputs: dict[str, Floats]
    """By grouping, input, group and period: the input's mean, such as the price of a shop's other items."""


def train_trees(history: History, fit: SharedFit) -> Trees | None:
    """None if there is too little to train on."""
    if len(history) < FEWEST_SERIES or (values := int(history.seen.sum())) < FEWEST_VALUES:
        return None
    inputs = sorted(np.argsort(-np.abs(fit.beta).mean(axis=0), kind="stable")[:_MOST_INPUTS].tolist())
    tables = {
        grouping: np.array([_group_means(fit.inputs[k], codes) for k in inputs])
        for grouping, codes in list(groupings(history).items())[:_MOST_INPUT_GROUPINGS]
        if inputs
    }
    features = _Features(history, fit, inputs, tables)

    random, rows = np.random.default_rng(0), min(_MOST_ROWS, _ROWS_A_VALUE * values)
    size = history.scale[:, 0] ** _DRAWN_POWER
    chance = (size[:, None] * history.recency(_KEEP_A_YEAR) * history.seen).ravel()
    series, target = np.divmod(
        np.sort(random.choice(len(chance), rows, p=chance / chance.sum())), history.periods
    )
    origin = np.maximum(target - random.integers(0, np.minimum(history.horizon, target + 1)), 0)
    known = features.known(series, origin)
    if known.sum() < FEWEST_VALUES:
        return None
    series, origin, target = series[known], origin[known], target[known]
    # A weight that knew the outcome, as one from the mean of the whole history does, would bias the trees.
    scale = history.scale[series, 0]
    weight = scale / size[series] * (scale * features.usual(series, origin)) ** (_SIZE_POWER - 1)

    import xgboost

    x, base = features.rows(series, origin, target)
    y, weight = fit.y[series, target], weight / weight.mean()
    # What befell all series in one month is no lesson about any of them, so it is taken as given.
    month = target // max(history.calendar.per_year // 12, 1)
    shock = (np.bincount(month, weight * y) + _SHOCK_PRIOR) / (
        np.bincount(month, weight * base) + _SHOCK_PRIOR
    )
    data = xgboost.QuantileDMatrix(
        x,
        y,
        weight=weight,
        base_margin=np.log(base * shock[month]),
        max_bin=_BINS,
        nthread=1,
    )
    dispersion = (weight**2 * (y - base) ** 2).sum() / (weight * base).sum()
    booster = xgboost.train(
        _PARAMETERS | {"gamma": _LEAST_CHI_SQUARE * dispersion * (1 + rows / values)}, data, _TREES
    )
    return Trees(np.frombuffer(booster.save_raw(), np.uint8), inputs, tables)


def load_booster(trees: Trees) -> Any:
    import xgboost

    return xgboost.Booster({"nthread": 1}, model_file=bytearray(trees.booster))


def predict_lead(history: History, fit: SharedFit, trees: Trees, booster: Any) -> Floats:
    """By series and step. A series with no demand to go by keeps the shared model's prediction."""
    features, periods = _Features(history, fit, trees.inputs, trees.group_inputs), history.periods
    series, origin = np.arange(len(history))[:, None], np.array(periods)
    x, base = features.rows(series, origin, periods + np.arange(history.horizon))
    margin = booster.inplace_predict(x, base_margin=np.zeros(len(x)), predict_type="margin")
    most = np.log(_MOST_CHANGE_BY_INPUTS if trees.inputs or history.events else _MOST_CHANGE)
    lead = base * np.exp(np.clip(margin.astype(np.float64), -most, most)).reshape(base.shape)
    known = features.known(series, origin) & (fit.factor[:, periods:] > _LEAST_FACTOR)
    return np.where(known, lead, fit.predict()[:, periods:])


def _group_means(x: Floats, codes: Ints) -> Floats:
    """With a last row of NaN, for a group that the sample lacks."""
    groups = int(codes.max()) + 2
    return ratio(by_group(x, codes, groups), np.bincount(codes, minlength=groups)[:, None], np.nan)


class _Features:
    def __init__(
        self, history: History, fit: SharedFit, inputs: list[int], tables: dict[str, Floats]
    ) -> None:
        self.history, self.fit, self.inputs, self.tables = history, fit, inputs, tables
        y, past = fit.y, fit.factor[:, : history.periods]
        self.demand, self.exposure = running_totals(y), running_totals(past * history.seen)
        self.seen, self.sales = running_totals(history.seen), running_totals(y > 0)
        self.errors = running_totals(np.abs(y - fit.levels.mixed[:, :-1] * past))
        self.last_sale = np.zeros(self.seen.shape)
        self.last_sale[:, 1:] = np.maximum.accumulate((y > 0) * np.arange(1, history.periods + 1), axis=1)

    def known(self, i: Ints, origin: Ints) -> Bools:
        """Whether the series has shown enough by the origin."""
        enough = (self.seen[i, origin] >= _FEWEST_OBSERVATIONS) & (self.usual(i, origin) > _LEAST_USUAL)
        return np.asarray(enough & (self.fit.levels.mixed[i, origin] >= 0))

    def usual(self, i: Ints, origin: Ints) -> Floats:
        """The series' mean up to the origin."""
        return ratio(self.demand[i, origin], self.seen[i, origin])

    def rows(self, i: Ints, origin: Ints, target: Ints) -> tuple[NDArray[np.float32], Floats]:
        """The features of series `i` in period `target`, seen from `origin`; and what the trees multiply.

        The three arguments broadcast together.
        """
        history, fit, calendar = self.history, self.fit, self.history.calendar
        year = calendar.per_year
        lately = 28 * calendar.per_day or (year // 4 if year > 12 else max(year // 2, 2))
        floor = _LEAST_LEVEL * self.usual(i, origin) + 1e-12
        level = fit.levels.mixed[i, origin] + floor

        def over(totals: Floats, back: int, until: int = 0) -> Floats:
            return totals[i, np.maximum(origin - until, 0)] - totals[i, np.maximum(origin - back, 0)]

        def mean(back: int, until: int = 0) -> Floats:
            return ratio(over(self.demand, back, until), over(self.exposure, back, until), np.nan) + floor

        columns: list[Any] = [
            target - origin,
            *((rate[i, origin] + floor) / level for rate in fit.levels.by_rate),
            *(mean(back) / level for back in (1, year, history.periods)),
            mean(year) / mean(2 * year, year),
            mean(lately) / mean(year + lately, year),
            level * history.scale[i, 0],
            *(ratio(over(self.sales, back), over(self.seen, back), np.nan) for back in (lately, 2 * year)),
            origin - self.last_sale[i, origin],
            ratio(over(self.errors, year), over(self.seen, year), np.nan) / level,
            np.minimum(self.seen[i, origin], 2 * year),
            # A factor leaves its own period out, so its exact value would give that period's outcome away.
            np.round(np.log2(fit.factor[i, target] + _LEAST_FACTOR) * 1.5),
            *(codes[i] for codes in history.groups.values()),
        ]
        if day := calendar.per_day:
            columns += [(history.start + target) // day % 7, (history.start + target) % day]
        if self.inputs or history.events:
            columns.append(fit.regressors[i, target])
        codes = groupings(history)
        for place, k in enumerate(self.inputs):
            x = fit.inputs[k]
            now, usual = x[i, target], over(running_totals(x), lately) / np.clip(origin, 1, lately)
            columns += [now, now - usual, now - x[i, target - 1], now - x[i, origin - 1]]
            columns += [table[place, codes[name][i], target] - now for name, table in self.tables.items()]
        base = np.maximum(level - floor, floor) * np.maximum(fit.factor[i, target], _LEAST_FACTOR)
        features = np.empty((len(columns), *base.shape), np.float32)
        for row, column in zip(features, columns, strict=True):
            row[:] = np.clip(column, -1e30, 1e30)
        return np.ascontiguousarray(features.reshape(len(columns), -1).T), base
