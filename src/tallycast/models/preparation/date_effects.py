"""What the date does to a daily series: the season of the year, fixed holidays and the day of the month."""

import numpy as np

from tallycast.core.arrays import Floats, Ints, offsets_of
from tallycast.core.panel import Panel
from tallycast.models.preparation.averages import moving_average, moving_median, series_means
from tallycast.models.preparation.seasons import days_of_month, days_of_year

_YEAR = 365
# The share of the days that another year must have too: two thirds, in an unbroken year and a half.
_LEAST_OVERLAP = 2 / 3
_MEAN_DEVIATIONS = 3.0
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
    days = np.arange(z.start, z.end)
    of_year, of_month = days_of_year(days)[steps], days_of_month(days)[steps]
    observed = np.bincount(owners, ~np.isnan(z.values), len(z))[owners]
    key = owners * _YEAR + of_year
    repeated = z.count((_of_others(z.values, key)[1] > 0) & ~np.isnan(z.values))[owners]
    yearly, monthly = repeated > _LEAST_OVERLAP * observed, observed >= 30 * _FEWEST_MONTHS

    effect = np.zeros(len(z.values))
    if yearly.any():
        plain = z.like(z.values - excess(z))
        swing = moving_average(z.like(moving_average(plain, 7)), _SEASON_DAYS) - moving_average(plain, _YEAR)
        effect += _shrunk(z, np.where(yearly, swing, np.nan), key)
        rest = _rest(z, effect)
        effect += _standing_out(z, np.where(yearly, rest, np.nan), key)
    if monthly.any():
        rest = _rest(z, effect + excess(z.like(z.values - effect)))
        effect += _shrunk(z, np.where(monthly, rest, np.nan), owners * 31 + of_month)
    return effect


def excess(z: Panel) -> Floats:
    """How far each value lies outside a band around what is usual for it; 0 inside, and where it is missing.

    What is usual is the median of the same time in the nearest weeks, moved by the median departure from
    that in the nearest days. So a change that lasts four days is kept.
    """
    day = z.calendar.per_day
    departure = z.values - moving_median(z, 7 * day)
    departure -= moving_median(z.like(departure), day)
    band = _MEAN_DEVIATIONS * np.repeat(series_means(z, np.abs(departure)), z.lengths)
    return np.nan_to_num(departure - np.clip(departure, -band, band))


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
