"""Forecasts a shard from an origin, at the fine and at the coarse interval."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Ints
from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.origin import Origin
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction, never_negative
from tallycast.core.shard import Regressors, Shard
from tallycast.models import forecast_panel
from tallycast.reconcile.temporal import coarse_actual, coarse_horizon
from tallycast.settings.forecast import ForecastSettings


@dataclass(frozen=True)
class Forecast:
    """What the models saw and predicted, and how many parameters each series took."""

    actual: Panel
    prediction: Prediction
    parameters: Ints


def forecast_fine(
    shard: Shard, origin: Origin, settings: ForecastSettings
) -> tuple[Forecast, pa.Table | None]:
    """The forecast and its models. Forecasts made elsewhere have none."""
    actual = origin.seen(shard.actual)
    if shard.predict is not None:
        given = _made_elsewhere(actual, shard.predict, shard.std, origin, settings)
        return Forecast(actual, given, np.zeros(len(actual), np.int64)), None
    inputs = {name: _filled(origin.with_lead(x), x) for name, x in shard.regressors.inputs.items()}
    regressors = Regressors(inputs, shard.regressors.events)
    fit = forecast_panel(actual, origin.horizon, settings, select=origin.select, regressors=regressors)
    return Forecast(actual, fit.prediction, fit.parameters), fit.models()


def forecast_coarse(
    shard: Shard, origin: Origin, settings: ForecastSettings, coarse: Calendar, average: bool
) -> tuple[Forecast, pa.Table]:
    fine = origin.seen(shard.actual)
    actual = coarse_actual(fine, shard.history, coarse, average)
    horizon = coarse_horizon(fine, origin.horizon, coarse)
    select = None
    if origin.select:
        select = max(actual.end - int(coarse.periods(fine.calendar.times(origin.end - origin.select))), 1)

    def accumulated(x: Panel) -> Panel:
        whole = origin.with_lead(x).accumulate(coarse, average=True)
        return _filled(whole.between(None, actual.end + horizon).padded_to(actual.end), x)

    # The inputs do not reach back over a longer history.
    inputs = {name: accumulated(x) for name, x in shard.regressors.inputs.items() if shard.history is None}
    regressors = Regressors(inputs, shard.regressors.events)
    fit = forecast_panel(actual, horizon, settings, select=select, regressors=regressors)
    return Forecast(actual, fit.prediction, fit.parameters), fit.models()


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
