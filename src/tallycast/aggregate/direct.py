"""The aggregate's own forecast, by exponential smoothing."""

import numpy as np

from tallycast.aggregate.bottom_up import BottomUp
from tallycast.aggregate.timeline import Timeline
from tallycast.core.arrays import Floats, ratio
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings
from tallycast.store.run import Rules


def forecast_directly(summed: BottomUp, timeline: Timeline, rules: Rules) -> tuple[Floats, Floats]:
    """The prediction and the standard error for each group and period, from its first whole period on."""
    predict, std = _smoothed(summed.filled, timeline, rules)
    if summed.so_far is None:
        return predict, std
    # The model saw none of a period that has begun, so its forecast stands only for the part still to come.
    ones = np.ones((1, timeline.windows.end - timeline.windows.start))
    ahead = timeline.add_past_and_lead(ones, 0, ones) / timeline.add(ones)
    return summed.so_far + ahead * predict, np.sqrt(ahead) * std


def direct_growth(filled: Floats, timeline: Timeline, rules: Rules) -> Floats:
    """The direct forecast's variance in each period, over that at the first step of the lead."""
    _, std = _smoothed(filled, timeline, rules)
    return ratio(std, std[:, timeline.history, None], 1) ** 2


def _smoothed(filled: Floats, timeline: Timeline, rules: Rules) -> tuple[Floats, Floats]:
    periods, history = timeline.periods, timeline.history
    actual = Panel.from_matrix(timeline.calendar, periods.start + history, filled[:, :history])
    settings = ForecastSettings(
        models=("esm",), strategy=rules.strategy, criterion=rules.criterion, sign=rules.sign
    )
    made = forecast_panel(actual, max(len(periods) - history, 1), settings).prediction
    predict = made.predict.matrix(periods.start, periods.stop)
    std = made.predict.like(made.std).matrix(periods.start, periods.stop)
    unseen = actual.lengths == 0
    predict[unseen] = std[unseen] = np.nan
    return predict, std
