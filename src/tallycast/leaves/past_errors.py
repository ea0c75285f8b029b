"""The past errors of each leaf, by date. Errors add, so their sums are the errors of any group."""

from functools import reduce

import numpy as np

from tallycast.core.arrays import Floats, ratio, row_means, row_totals
from tallycast.core.flags import Flag
from tallycast.core.origin import Origin
from tallycast.leaves.forecasting import Forecast
from tallycast.leaves.launches import SCALE_ERROR

_LEAST_PERIODS, _HORIZONS, _SEASONS = 48, 6, 4
_STEADY_SHARE, _LEVEL_POWER = 0.25, 1.5
"""A leaf's variance follows its prediction, by a power between that of counts and that of percentages."""
_LEAST_LEVEL = 0.1
_MOST_ODD = 6
"""A value that was cleaned counts as at most this many standard errors off, so that a typo sets no limit."""
_MODEL_ERRORS = 2
"""How many errors the standard error of a leaf's model counts for."""
_LEAST_OWN_ERRORS = 8


def past_errors(base: Forecast, earlier: Floats, origin: Origin) -> dict[str, Floats]:
    """The columns of the `errors` table, each with a row per leaf and NaN where the leaf has no value.

    residual  the one-step errors of the recent history
    backtest  the errors of `earlier`, the lead of a backtest that ends at `origin`
    scale     over the recent history and the lead, how large a one-step error the leaf should make
    growth    over the lead, `scale` as the leaf's model widens it with the distance
    doubt     over the lead, the standard error of a guessed level, which all of its periods share
    whole     one value: 1 if the leaf has actuals, and all are whole numbers

    The errors are of unreconciled predictions: a reconciled one has seen its period, through a benchmark.
    """
    season = max(base.actual.calendar.seasons, default=1)
    past = min(max(_LEAST_PERIODS, _HORIZONS * origin.horizon, _SEASONS * season), origin.end - origin.start)
    start, end = origin.end - past, origin.end + origin.horizon
    actual, predict = base.actual.matrix(start, origin.end), base.prediction.genuine().matrix(start, end)
    layout = base.prediction.predict
    std = layout.like(base.prediction.std).matrix(start, end)
    flags = np.nan_to_num(layout.like(base.prediction.flags.astype(np.float64)).matrix(start, end)).astype(
        np.uint32
    )
    unscored = flags[:, :past] & np.uint32(Flag.EXCLUDED | Flag.INACTIVE) != 0
    actual[unscored] = predict[:, :past][unscored] = std[:, :past][unscored] = np.nan
    if base.prediction.cleaned is not None:
        cleaned = layout.like(base.prediction.cleaned).matrix(start, origin.end)
        reach = _MOST_ODD * std[:, :past]
        actual = np.where(
            np.isnan(cleaned + reach), actual, np.clip(actual, cleaned - reach, cleaned + reach)
        )
    residual = actual - predict[:, :past]

    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.nan_to_num(np.abs(predict) / row_means(np.abs(predict[:, :past])), nan=1, posinf=1)
        variance = _first_known(
            row_means(std[:, :past] ** 2), std[:, past, None] ** 2, row_means(residual**2)
        )
        # Where demand was expected and none came, the prediction says little about the next error.
        steady = np.maximum(_STEADY_SHARE, np.mean((actual == 0) * level[:, :past], axis=1, keepdims=True))
        steady = np.minimum(steady, 1)
        scale = np.sqrt(variance * (steady + (1 - steady) * level) ** _LEVEL_POWER)
        scale[:, :past][np.isnan(residual)] = np.nan
        # The model's standard errors give way to the errors that were made.
        squares = ratio(residual**2, scale[:, :past] ** 2, np.nan)
        scale *= np.sqrt(
            (row_totals(squares) + _MODEL_ERRORS) / (row_totals(squares * 0 + 1) + _MODEL_ERRORS)
        )
        scale[:, past:][(std[:, past:] == 0) & (predict[:, past:] == 0)] = 0
        widening = _widening(std, level, past)

    # Past errors cannot show how wrong an input's effect is far out, or a guess at a new series' level.
    lead, like = scale[:, past:], flags[:, past:] & np.uint32(Flag.LIKE) != 0
    far = flags[:, past:] & np.uint32(Flag.EXTRAPOLATED) != 0
    lead[far] = np.fmax(lead, std[:, past:])[far]
    new = np.sum(~np.isnan(residual), axis=1, keepdims=True) < _LEAST_OWN_ERRORS
    unexplained = np.sqrt(np.fmax(std[:, past:] ** 2 - np.where(new, 0, lead) ** 2, 0))
    doubt = np.where(like, np.minimum(unexplained, SCALE_ERROR * np.abs(predict[:, past:])), 0)
    lead[like & new] = np.sqrt(np.maximum(std[:, past:] ** 2 - doubt**2, 0))[like & new]
    growth = lead * np.where(like | far, 1, widening)
    values = base.actual.values

    return {
        "residual": residual,
        "backtest": actual[:, -earlier.shape[1] :] - earlier,
        "scale": scale,
        "growth": growth,
        "doubt": doubt,
        "whole": (base.actual.any(values % 1 == 0) & ~base.actual.any(values % 1 > 0))[:, None] * 1.0,
    }


def _widening(std: Floats, level: Floats, past: int) -> Floats:
    """How many times its first value `std` is at each step of the lead, for the distance alone.

    A model may also let `std` follow a power of the prediction. That power shows in the history.
    """
    size = np.log(level + _LEAST_LEVEL)
    centred = np.where(std[:, :past] > 0, size[:, :past], np.nan)
    centred -= row_means(centred)
    power = row_means(centred * np.log(std[:, :past])) / (row_means(centred**2) + 1e-9)
    plain = std[:, past:] * np.exp(-np.clip(np.nan_to_num(power), 0, 1) * size[:, past:])
    # A wrong trend misses in step with the distance. More shows only that the first value is near zero.
    steps = np.arange(1, plain.shape[1] + 1)
    return np.where(plain[:, :1] == 0, 1, np.clip(plain / plain[:, :1], 1, steps))


def _first_known(*choices: Floats) -> Floats:
    return reduce(lambda known, other: np.where(np.isnan(known), other, known), choices)
