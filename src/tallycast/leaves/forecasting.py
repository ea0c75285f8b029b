"""Forecasts a shard from an origin, at the fine and at the coarse interval."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Floats, Ints
from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction, never_negative
from tallycast.core.shard import Regressors, Shard
from tallycast.models import cleaned, forecast_panel
from tallycast.models.learning.blending import blend_learned, with_members
from tallycast.models.learning.history import Groups
from tallycast.models.learning.learner import Learned
from tallycast.models.learning.sample import Sample
from tallycast.reconcile.temporal import coarse_actual, coarse_horizon
from tallycast.settings.forecast import ForecastSettings


@dataclass(frozen=True)
class Forecast:
    """What the models saw and predicted, and how many parameters each series took."""

    actual: Panel
    prediction: Prediction
    parameters: Ints
    summable: Panel | None = None
    """The history without its one-off outliers, if the models saw it."""

    def lead(self) -> Floats:
        """A row for each series. One that had not started by the origin has no predictions."""
        predict = self.prediction.predict
        rows = predict.matrix(self.actual.end, predict.end)
        rows[self.actual.lengths == 0] = np.nan
        return rows


@dataclass(frozen=True)
class Known:
    """What is known of a shard at an origin, at one interval."""

    actual: Panel
    usable: Panel
    """`actual` without the periods that are excluded."""
    regressors: Regressors
    horizon: int
    select: int | None


@dataclass(frozen=True)
class CoarseInterval:
    """How fine periods become coarse ones."""

    calendar: Calendar
    average: bool


@dataclass(frozen=True)
class Borrowed:
    """What a shard takes from the step that saw all series."""

    learned: Learned
    groups: Groups
    weights: Floats


def known_at(
    shard: Shard,
    origin: Origin,
    coarse: CoarseInterval | None = None,
    summable: Panel | None = None,
) -> Known:
    """With `summable`, the usable coarse periods are made of that."""
    fine = usable = origin.seen(shard.actual)
    if shard.excluded is not None:
        usable = fine.like(np.where(origin.seen(shard.excluded).values == 1, np.nan, fine.values))
    inputs, events = shard.regressors.inputs, shard.regressors.events
    if coarse is None:
        inputs = {name: _filled(origin.with_lead(x), x) for name, x in inputs.items()}
        return Known(fine, usable, Regressors(inputs, events), origin.horizon, origin.select)

    calendar = coarse.calendar
    usable = usable if summable is None else summable
    actual = coarse_actual(fine, shard.history, calendar, coarse.average)
    usable = actual if usable is fine else coarse_actual(usable, shard.history, calendar, coarse.average)
    horizon, select = coarse_horizon(fine, origin.horizon, calendar), None
    if origin.select:
        select = max(actual.end - int(calendar.periods(fine.calendar.times(origin.end - origin.select))), 1)

    def accumulated(x: Panel) -> Panel:
        whole = origin.with_lead(x).accumulate(calendar, average=True)
        return _filled(whole.between(None, actual.end + horizon).padded_to(actual.end), x)

    inputs = {name: accumulated(x) for name, x in inputs.items()}
    return Known(actual, usable, Regressors(inputs, events), horizon, select)


def forecast_shard(
    shard: Shard,
    origin: Origin,
    settings: ForecastSettings,
    coarse: CoarseInterval | None,
    borrowed: Borrowed | None,
    summable: Panel | None = None,
) -> tuple[Forecast, pa.Table | None]:
    """The forecast and its models. Forecasts made elsewhere have none.

    The coarse interval is spared a cleaning if it is given the fine forecast's `summable`.
    """
    if shard.predict is not None and coarse is None:
        actual = origin.seen(shard.actual)
        given = _made_elsewhere(actual, shard.predict, shard.std, origin, settings)
        forecast, models = Forecast(actual, given, np.zeros(len(actual), np.int64)), None
    else:
        if coarse and summable is None:
            fine = known_at(shard, origin)
            summable = cleaned(fine.usable, settings.alone(), fine.regressors, recurring=True)
        known = known_at(shard, origin, coarse, summable)
        fit = forecast_panel(
            known.usable, known.horizon, settings.alone(), select=known.select, regressors=known.regressors
        )
        prediction, models = fit.prediction, fit.models()
        if borrowed:
            series = Sample(np.arange(len(known.usable)), known.usable, known.regressors)
            prediction, weights = blend_learned(
                series, prediction, borrowed.groups, borrowed.learned, borrowed.weights
            )
            models = with_members(models, weights)
        forecast = Forecast(known.actual, prediction, fit.parameters, fit.summable)
    if shard.excluded is not None and coarse is None:
        excluded = origin.seen(shard.excluded).between(None, forecast.prediction.predict.end).values == 1
        forecast.prediction.flags[excluded] |= np.uint32(Flag.EXCLUDED)
    return forecast, models


def _filled(part: Panel, whole: Panel) -> Panel:
    """Where `part` of an input reaches past what is known of it, its last value stands in."""
    last = whole.values[whole.offsets[1:] - 1]
    return part.like(np.where(np.isnan(part.values), np.repeat(last, part.lengths), part.values))


def _made_elsewhere(
    actual: Panel, predict: Panel, std: Panel | None, origin: Origin, settings: ForecastSettings
) -> Prediction:
    given = origin.with_lead(predict)
    known = origin.with_lead(actual).values
    taken = np.isnan(given.values) & ~np.isnan(known)
    values = np.where(taken, known, given.values)
    clipped = (values < 0) & np.repeat(never_negative(actual, settings.sign), given.lengths)
    values[clipped] = 0
    flags = taken * np.uint32(Flag.FROM_ACTUAL) | clipped * np.uint32(Flag.CLIPPED)
    spread = np.full(len(values), np.nan) if std is None else origin.with_lead(std).values
    return Prediction(given.like(values), spread, flags.astype(np.uint32))
