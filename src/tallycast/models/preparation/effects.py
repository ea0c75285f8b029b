"""Takes the effects of regressors, dates and odd days out of series, so that every family can ignore them."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Bools, Floats, Ints, offsets_of
from tallycast.core.panel import Panel
from tallycast.models.preparation.adjustment import Adjustment
from tallycast.models.preparation.averages import moving_average, series_means
from tallycast.models.preparation.cleaning import excess
from tallycast.models.preparation.regression import regress

_YEAR = 365
_FEWEST_YEARS = 1.5
_FEWEST_MONTHS = 6
_WHOLE_DAY = 0.9
# The yearly season is smoothed over about a fortnight, and the local level over five weeks.
_SEASON_DAYS, _LEVEL_DAYS = 15, 35


def date_effects(z: Panel) -> Floats:
    """By value of a daily or hourly panel: what to add for its date, as estimated from other dates."""
    per_day = z.calendar.per_day
    if per_day == 1:
        return _daily_effects(z)
    starts, end = z.starts // per_day, -(-z.end // per_day)
    offsets = offsets_of(end - starts)
    day = np.repeat(offsets[:-1] - starts, z.lengths) + z.periods() // per_day
    seen = ~np.isnan(z.values)
    counts = np.bincount(day, seen)
    means = np.bincount(day, np.where(seen, z.values, 0)) / np.where(
        counts >= _WHOLE_DAY * per_day, counts, np.nan
    )
    return _daily_effects(Panel(z.calendar.at("day"), end, offsets, means))[day]


def _daily_effects(z: Panel) -> Floats:
    """The smooth yearly season; then, from what is left, single days of the year and of the month."""
    owners, steps = z.owners(), z.periods() - z.start
    of_year, of_month = (places[steps] for places in _places(z.start, z.end))
    observed = np.bincount(owners, ~np.isnan(z.values), len(z))[owners]
    yearly, monthly = observed >= _FEWEST_YEARS * _YEAR, observed >= 30 * _FEWEST_MONTHS

    effect = np.zeros(len(z.values))
    if yearly.any():
        plain = z.like(z.values - excess(z))
        swing = moving_average(z.like(moving_average(plain, 7)), _SEASON_DAYS) - moving_average(plain, _YEAR)
        key = owners * _YEAR + of_year
        effect += _shrunk(z, np.where(yearly, swing, np.nan), key)
        rest = _rest(z, effect)
        effect += _standing_out(z, np.where(yearly, rest, np.nan), key)
    if monthly.any():
        rest = _rest(z, effect + excess(z.like(z.values - effect)))
        effect += _shrunk(z, np.where(monthly, rest, np.nan), owners * 31 + of_month)
    return effect


def _places(start: int, end: int) -> tuple[Ints, Ints]:
    """Each day's place in the year, where a leap day is 28 February again, and in the month.

    The last three days of a month are counted from its end.
    """
    days = np.arange(start, end).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    day, left = (days - months).astype(np.int64), (months + 1 - days).astype(np.int64)
    month = months.astype(np.int64) % 12
    opens = month.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return opens + day - ((month == 1) & (day == 28)), np.where(left <= 3, 31 - left, day)


def _rest(z: Panel, effect: Floats) -> Floats:
    """What is left without the effect, the local level and the day of the week."""
    rest = z.values - effect
    rest = rest - moving_average(z.like(rest - excess(z.like(rest))), _LEVEL_DAYS)
    return rest - _of_others(rest, z.owners() * 7 + z.periods() % 7)[0]


def _of_others(x: Floats, key: Ints) -> tuple[Floats, Floats]:
    """By value: the mean of the other values with its key, and how many they are."""
    seen, known = ~np.isnan(x), np.nan_to_num(x)
    count = np.bincount(key, seen)[key].astype(np.float64) - seen
    return (np.bincount(key, known)[key] - known) / np.maximum(count, 1), count


def _shrunk(z: Panel, x: Floats, key: Ints) -> Floats:
    """The mean of the others, times each series' regression of its values on those means."""
    mean, _ = _of_others(x, key)
    square = series_means(z, np.where(np.isnan(x), np.nan, mean**2))
    slope = np.clip(series_means(z, x * mean) / (square + 1e-18), 0, 1)
    return mean * np.repeat(slope, z.lengths)


def _standing_out(z: Panel, x: Floats, key: Ints) -> Floats:
    """The mean of the others, shrunk to nothing unless it lies two standard errors from zero."""
    mean, count = _of_others(x, key)
    within = _of_others(x**2, key)[0] - mean**2
    usual = np.repeat(series_means(z, np.abs(x)), z.lengths) ** 2 * np.pi / 2
    variance = np.maximum(within + usual / np.maximum(count, 1), usual) / np.maximum(count, 1)
    shrunk: Floats = mean * np.maximum(1 - 4 * variance / (mean**2 + 1e-18), 0)
    return shrunk


_MOST_ZEROS_FOR_LOGARITHMS = 0.35
# Logarithms are of y plus this share of its mean, so that a zero is low and not infinitely so.
_SHIFT = 0.1
_LARGEST_LOGARITHM = 7.0


@dataclass(frozen=True)
class Effects:
    adjustment: Adjustment
    """What was taken out and must be put back. Odd days are not."""
    cleaned: Floats
    regressors: Bools
    """By series and regressor: whether it was found to have an effect."""


def find_effects(y: Panel, zeros: Floats, x: Floats) -> Effects | None:
    """Effects are proportions in a positive series, unless its regressors fit better as amounts.

    None means that there is nothing to look for.
    """
    if not len(y) or not (len(x) or y.calendar.per_day):
        return None
    dense = zeros < _MOST_ZEROS_FOR_LOGARITHMS
    logged = dense & ~y.any(y.values < 0)
    shift = np.repeat(_SHIFT * series_means(y, np.abs(y.values)), y.lengths)
    logarithms = np.log(np.abs(y.values) + shift)
    effect, kept = np.zeros(len(y.values)), np.zeros((len(y), len(x)), np.bool_)
    if len(x):
        amounts, proportions = regress(y, x), regress(y.like(logarithms), x)
        logged &= proportions.variance * np.exp(2 * series_means(y, logarithms)) <= amounts.variance
        effect = np.where(np.repeat(logged, y.lengths), proportions.effect, amounts.effect)
        kept = np.where(logged[:, None], proportions.kept, amounts.kept)
    in_logs, dense_rows = np.repeat(logged, y.lengths), np.repeat(dense, y.lengths)
    z = np.where(in_logs, logarithms, y.values)

    def as_adjustment(effect: Floats) -> Adjustment:
        factor = np.exp(np.clip(effect * in_logs, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
        return Adjustment(factor, np.where(in_logs, shift * (factor - 1), effect))

    odd = np.zeros(len(z))
    if y.calendar.per_day:
        effect += date_effects(y.like(z - effect)) * dense_rows
        odd = excess(y.like(z - effect)) * dense_rows
    cleaned = as_adjustment(effect + odd).remove(y.values)
    return Effects(as_adjustment(effect), np.where(in_logs, np.maximum(cleaned, 0), cleaned), kept)
