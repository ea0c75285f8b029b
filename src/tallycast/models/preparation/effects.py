"""Takes the effects of regressors, outliers and dates out of series, so that every family can ignore them."""

from dataclasses import dataclass, replace

import numpy as np

from tallycast.core.arrays import Bools, Floats, offsets_of, ratio
from tallycast.core.panel import Panel
from tallycast.models.preparation.adjustment import Adjustment
from tallycast.models.preparation.averages import series_means
from tallycast.models.preparation.cleaning import SHIFT, Cleaning, clean
from tallycast.models.preparation.date_effects import date_effects, excess
from tallycast.models.preparation.regression import regress

_MOST_ZEROS_FOR_LOGARITHMS = 0.35
_LARGEST_LOGARITHM = 7.0
# A last value that was taken for an outlier may be a lasting change: this share of it joins the deviation.
_UNSETTLED = 0.3


@dataclass(frozen=True)
class Effects:
    """By value, but for `regressors`."""

    adjustment: Adjustment
    """What was taken out and must be put back."""
    adjusted: Floats
    """What is left for the models."""
    cleaned: Floats
    """The series with its outliers replaced."""
    usual: Floats
    """The series without its accidents, but with the outliers of a kind that it has again and again."""
    doubt: Floats
    """In the lead: the variance that comes of what was taken out."""
    relative_doubt: Floats
    """The same, as a multiple of the square of the prediction."""
    regressors: Bools
    """By series and regressor: whether it was found to have an effect."""


def find_effects(y: Panel, zeros: Floats, x: Floats, outliers: bool) -> Effects:
    """Take out the regressors, then the `outliers` if so asked, then the dates."""
    dense = zeros < _MOST_ZEROS_FOR_LOGARITHMS
    found, recurring = _regressor_effects(y, dense, x), np.zeros(len(y.values))
    if outliers and len(y):
        found, recurring = _without_outliers(y, dense, x, found)
        recurring = np.where(np.isnan(y.values), np.nan, recurring)
    adjustment, adjusted = found.adjustment, found.adjusted
    if y.calendar.per_day and len(y):
        logs = _Logarithms(y.like(adjusted), dense & ~y.any(adjusted < 0))
        dense_rows = np.repeat(dense, y.lengths)
        effect = date_effects(logs.z) * dense_rows
        adjustment, adjusted = adjustment.after(logs.adjustment(effect)), logs.remove(effect)
        if outliers:
            damped = logs.remove(effect + excess(y.like(logs.z.values - effect)) * dense_rows)
            recurring, adjusted = recurring + (adjusted - damped), damped
            # What stands in for an outlier may lack the shape of the week, which the models would unlearn.
            replaced = np.abs(found.cleaned - y.values) > 0
            replaced[y.offsets[:-1]] = False
            adjusted[replaced] = np.nan
    if (np.abs(recurring) > 0).any():
        adjustment = adjustment.after(_spread_evenly(y.like(adjusted), recurring))
    return replace(found, adjustment=adjustment, adjusted=adjusted)


def _without_outliers(y: Panel, dense: Bools, x: Floats, found: Effects) -> tuple[Effects, Floats]:
    """The effects once more, for the series without its outliers, and the part of those that recurs."""
    cleaned, cleaning = _judged(y, found.adjustment)
    if len(x):
        # A gross outlier hides the effects, which then look like outliers themselves.
        size = np.nan_to_num(np.abs(cleaned - y.values))
        gross = size > np.repeat(np.maximum.reduceat(size, y.offsets[:-1]), y.lengths) / 2
        found = _refitted(y, np.where(gross, cleaned, y.values), dense, x, found)
        cleaned, cleaning = _judged(y, found.adjustment)
    found = _refitted(y, cleaned, dense, x, found)
    factor = found.adjustment.factor
    doubt = found.doubt + (_UNSETTLED * cleaning.unsettled * factor) ** 2
    usual = cleaned + cleaning.recurring * factor
    # Even a lone spike shows that spikes come: it counts for as much as one period's usual sales.
    dropped = series_means(y, np.maximum(y.values - usual, 0) / factor)
    allowance = np.minimum(dropped, series_means(y, found.adjusted) / y.count(~np.isnan(y.values)))
    allowance[y.any(y.values < 0)] = 0
    return replace(found, usual=usual, doubt=doubt), cleaning.recurring + np.repeat(
        np.maximum(allowance, 0), y.lengths
    )


def _judged(y: Panel, regressors: Adjustment) -> tuple[Floats, Cleaning]:
    """`y` with what its regressors do not explain replaced, and the cleaning of `y` without them."""
    floor = np.repeat(np.where(y.any(y.values < 0), -np.inf, 0), y.lengths)
    adjusted = np.where(y.values == floor, 0, np.maximum(regressors.remove(y.values), floor))
    cleaning = clean(y.like(adjusted))
    odd = np.abs(cleaning.values - adjusted) > 0
    return np.where(odd, np.maximum(regressors.restore(cleaning.values), floor), y.values), cleaning


def _refitted(y: Panel, cleaned: Floats, dense: Bools, x: Floats, found: Effects) -> Effects:
    """`found`, estimated again for the series in which `cleaned` differs from what it was estimated on."""
    series = y.any(np.abs(cleaned - found.cleaned) > 0)
    rows = np.repeat(series, y.lengths)
    part = Panel(y.calendar, y.end, offsets_of(y.lengths[series]), cleaned[rows])
    again = _regressor_effects(part, dense[series], x[:, rows])
    found.adjustment.factor[rows] = again.adjustment.factor
    found.adjustment.term[rows] = again.adjustment.term
    found.adjusted[rows], found.regressors[series] = again.adjusted, again.regressors
    found.doubt[rows], found.relative_doubt[rows] = again.doubt, again.relative_doubt
    return replace(found, cleaned=cleaned)


def _spread_evenly(y: Panel, recurring: Floats) -> Adjustment:
    """Outliers that keep coming are part of the mean, though no one can say when the next will come."""
    amount = np.repeat(series_means(y, recurring), y.lengths)
    signed, mean = np.repeat(y.any(y.values < 0), y.lengths), np.repeat(series_means(y, y.values), y.lengths)
    return Adjustment(np.where(signed, 1, np.maximum(1 + ratio(amount, mean), 0.1)), amount * signed)


class _Logarithms:
    """Series of which the `logged` ones are taken as logarithms, so that their effects are proportions."""

    def __init__(self, y: Panel, logged: Bools) -> None:
        self.y, self.rows = y, np.repeat(logged, y.lengths)
        self.shift = np.repeat(SHIFT * series_means(y, np.abs(y.values)), y.lengths) + 1e-300
        self.z = y.like(np.where(self.rows, np.log(np.abs(y.values) + self.shift), y.values))

    def adjustment(self, effect: Floats) -> Adjustment:
        factor = np.exp(np.clip(effect * self.rows, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
        return Adjustment(factor, np.where(self.rows, self.shift * (factor - 1), effect))

    def remove(self, effect: Floats) -> Floats:
        values = self.adjustment(effect).remove(self.y.values)
        return np.where(self.rows, np.maximum(values, 0), values)


def _regressor_effects(y: Panel, dense: Bools, x: Floats) -> Effects:
    """Effects are proportions in a positive series, unless they fit better as amounts."""
    if not len(x) or not len(y):
        term, *doubts = np.zeros((3, len(y.values)))
        kept = np.zeros((len(y), len(x)), np.bool_)
        return Effects(
            Adjustment(term + 1, term), y.values.copy(), y.values, y.values, doubts[0], doubts[1], kept
        )
    logarithms = _Logarithms(y, np.ones(len(y), np.bool_)).z
    amounts = regress(y, x, series_means(y, np.abs(y.values)))
    proportions = regress(logarithms, x, np.ones(len(y)))
    logged = dense & ~y.any(y.values < 0)
    logged &= proportions.variance * np.exp(2 * series_means(y, logarithms.values)) <= amounts.variance
    logs = _Logarithms(y, logged)
    effect = np.where(logs.rows, proportions.effect, amounts.effect)
    return Effects(
        *(logs.adjustment(effect), logs.remove(effect), y.values, y.values),
        *(amounts.doubt * ~logs.rows, proportions.doubt * logs.rows),
        np.where(logged[:, None], proportions.kept, amounts.kept),
    )
