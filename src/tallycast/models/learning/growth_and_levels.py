"""The trend that series share, and the level of each once its factors are removed."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Floats, ratio, row_totals
from tallycast.models.learning.history import History
from tallycast.models.learning.patterns import ALL, Evidence, groupings
from tallycast.models.learning.row_sums import local_level, running_totals, smoothed_levels

_KEEP_A_YEAR = 0.6
# How much yearly growth is taken to vary, until the years show otherwise.
_USUAL_CHANGE = 0.05
_CARRIED, _HALF_LIFE_YEARS, _YEARS_BACK = 0.8, 1.0, 6
_GROWTH = (-0.5, 0.4)
_RATES, _POOLED_SHARPNESS, _OWN_SHARPNESS = 6, 10.0, 6.0


@dataclass(frozen=True)
class SmoothedLevels:
    """By series, before each period and after the last."""

    by_rate: Floats
    """Smoothed at each rate, from slow to fast."""
    mixed: Floats
    pooled_loss: Floats
    """By rate: its mean loss over the sample, relative to the other rates."""


def learn_growth(history: History, y: Floats, inputs: Floats, factor: Floats) -> dict[str, Floats]:
    """By grouping, what each group adds to the yearly growth rate.

    Growth is that of each period over its like a year before, so seasons cancel and new series add nothing.
    The common rate is shrunk by how much it has varied; a group's departure, by how well past ones lasted.
    """
    year, periods = history.calendar.per_year, history.periods
    if periods <= year:
        return {}
    years = -(-(periods - year) // year)
    now, before = y[:, year:] * inputs[:, : periods - year], y[:, :-year] * inputs[:, year:periods]
    level = local_level(y, factor, max(year, 3))
    precision = ratio(
        row_totals(level), row_totals((y - level) ** 2 * (level > 0)) + 1e-4 * row_totals(level)
    )
    weight = np.sqrt(history.scale)
    weight *= np.minimum(precision, np.quantile(precision, 0.9)).sum() / weight.sum()

    def by_year(x: Floats) -> Floats:
        padded = np.pad(x, ((0, 0), (years * year - x.shape[1], 0)))
        return np.asarray(np.nansum(padded.reshape(len(x), years, year), axis=2) * weight)

    change, size = by_year(now - before), by_year((now + before) / 2)
    if not size.any():
        return {}
    keep, rates = _KEEP_A_YEAR ** np.arange(years)[::-1], ratio(change.sum(axis=0), size.sum(axis=0))
    tables = {ALL: np.array([_common_rate(rates, keep * size.sum(axis=0), min(periods / year - 1, 1))])}

    change -= rates * size
    age = np.arange(years + 1) - 1 - np.arange(years)[:, None]
    earlier, departure = np.where(age >= 0, _KEEP_A_YEAR**age, 0), np.zeros((len(y), years + 1))
    past_change, past_size = (np.einsum("iy,yz->iz", x, earlier) for x in (change, size))
    for grouping, codes in history.groups.items():
        residual, found = change - departure[:, :-1] * size, past_change + (1 - departure) * past_size
        if (table := Evidence(residual * keep, size * keep, found, past_size).of_groups(codes)) is not None:
            departure += table[codes]
            tables[grouping] = table[:, -1].copy()
    return tables


def growth_factor(history: History, tables: dict[str, Floats]) -> Floats:
    """It is 1 at the last period of the history. In the lead the growth fades."""
    codes, rate = groupings(history), np.zeros(len(history))
    for grouping, table in tables.items():
        rate += table[codes[grouping]]
    years = (np.arange(-history.periods, history.horizon) + 1) / history.calendar.per_year
    fading = _CARRIED * _HALF_LIFE_YEARS / np.log(2) * (1 - 0.5 ** (np.maximum(years, 0) / _HALF_LIFE_YEARS))
    return np.asarray(np.exp(np.clip(rate, *_GROWTH)[:, None] * (fading + np.clip(years, -_YEARS_BACK, 0))))


def find_levels(history: History, y: Floats, factor: Floats, pooled_loss: Floats | None) -> SmoothedLevels:
    """Rates count by how well they predicted totals over a horizon: in all series, and in this one."""
    year, periods, horizon = history.calendar.per_year, history.periods, history.horizon
    rates = np.geomspace(0.03 * (12 / year) ** 0.6, min(0.8 * (12 / year) ** 0.2, 0.9), _RATES)
    # A peak says no more of the level than a usual period does, since its factor is never quite right.
    peak = np.maximum(factor[:, :periods], 1)
    demand, exposure = y / peak, factor[:, :periods] / peak
    by_rate = np.array([smoothed_levels(demand, exposure, rate) for rate in rates])

    origins = np.arange(1, periods, max(horizon // 7, 1))
    ends = np.minimum(origins + horizon, periods)
    demand, exposure = (
        totals.take(ends, axis=1) - totals.take(origins, axis=1)
        for totals in (running_totals(y), running_totals(factor[:, :periods] * history.seen))
    )
    weight = history.recency(0.8)[origins] * (running_totals(history.seen).take(origins, axis=1) >= 3)
    squares = [
        row_totals((demand - level.take(origins, axis=1) * exposure) ** 2 * weight) for level in by_rate
    ]
    loss = np.log(np.array(squares) + 1e-9)
    loss -= sum(loss) / _RATES
    if pooled_loss is None:
        pooled_loss = np.exp(np.minimum(loss, 1)).mean(axis=(1, 2))
    score = -_POOLED_SHARPNESS * pooled_loss[:, None, None] - _OWN_SHARPNESS * loss
    shares = np.exp(score - score.max(axis=0))
    mixed = sum(share * level for share, level in zip(shares, by_rate, strict=True)) / sum(shares)
    return SmoothedLevels(by_rate, np.asarray(mixed), pooled_loss)


def _common_rate(rates: Floats, weights: Floats, covered: float) -> float:
    mean, count = np.average(rates, weights=weights), weights.sum() ** 2 / (weights**2).sum()
    squares = np.average((rates - mean) ** 2, weights=weights) * count + _USUAL_CHANGE**2 / 2 / covered**2
    variance = squares / (count - 0.5) / count + 1 / weights.sum()
    return float(mean**3 / (mean**2 + variance))
