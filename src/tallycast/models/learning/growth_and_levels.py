"""The trend that series share, and the level of each once its factors are removed."""

from dataclasses import dataclass

import numpy as np

from tallycast.core.arrays import Floats, ratio, row_totals
from tallycast.models.learning.history import History
from tallycast.models.learning.patterns import LEAST_GAIN, Evidence, Shrinkage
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


@dataclass(frozen=True)
class Growth:
    """Growth is that of each period over its like a year before, so seasons and launches drop out."""

    rate: float
    """A year, for all series. It is shrunk by how much it has varied."""
    by_year: Floats
    groups: dict[str, Floats]
    """By grouping and group: how far it was expected to depart from that, in each year and in the lead."""
    own: Shrinkage | None
    evidence: float
    """What a period's demand counts for, in a series whose mean is 1."""


def learn_growth(history: History, y: Floats, known: Floats, factor: Floats) -> Growth | None:
    """`known` is the part of `factor` that differs from year to year, such as the effects of inputs."""
    year, periods = history.calendar.per_year, history.periods
    if periods <= year:
        return None
    level = local_level(y, factor, max(year, 3))
    squares = row_totals((y - level) ** 2 * (level > 0)) + 1e-4 * row_totals(level)
    precision = ratio(row_totals(level), squares)
    unit = float(np.minimum(precision, np.quantile(precision, 0.9)).sum() / np.sqrt(history.scale).sum())
    change, size = _yearly_changes(history, y, known, unit)
    if not size.any():
        return None
    keep, rates = _KEEP_A_YEAR ** np.arange(size.shape[1])[::-1], ratio(change.sum(axis=0), size.sum(axis=0))
    common = _common_rate(rates, keep * size.sum(axis=0), min(periods / year - 1, 1))

    change, tables, departure = change - rates * size, {}, np.zeros((len(y), len(rates) + 1))
    for grouping, codes in history.groups.items():
        if (table := _evidence(change, size, departure).of_groups(codes)) is not None:
            tables[grouping] = table
            departure += table[codes]
    own = _evidence(change, size, departure).best()
    return Growth(common, rates, tables, own if own.gain >= LEAST_GAIN else None, unit)


def growth_factor(history: History, y: Floats, known: Floats, growth: Growth) -> Floats:
    """It is 1 at the last period of the history. In the lead the growth fades."""
    departure = np.zeros((len(history), len(growth.by_year) + 1))
    for grouping, table in growth.groups.items():
        departure += table[history.groups[grouping]]
    if growth.own:
        change, size = _yearly_changes(history, y, known, growth.evidence)
        evidence = _evidence(change - growth.by_year * size, size, departure)
        departure += growth.own.departure(evidence.found, evidence.expected)
    rate = growth.rate + departure[:, -1]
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


def _yearly_changes(history: History, y: Floats, known: Floats, unit: float) -> tuple[Floats, Floats]:
    """By series, and by year counted back from the origin: the change in demand, and its size."""
    year, periods = history.calendar.per_year, history.periods
    years, weight = -(-(periods - year) // year), unit * np.sqrt(history.scale)
    now, before = y[:, year:] * known[:, : periods - year], y[:, :-year] * known[:, year:periods]

    def by_year(x: Floats) -> Floats:
        padded = np.pad(x, ((0, 0), (years * year - x.shape[1], 0)))
        return np.asarray(np.nansum(padded.reshape(len(x), years, year), axis=2) * weight)

    return by_year(now - before), by_year((now + before) / 2)


def _evidence(change: Floats, size: Floats, departure: Floats) -> Evidence:
    """Each year's change beside those of the years before it, so a departure counts if such ones last."""
    years, past = size.shape[1], np.zeros((2, *departure.shape))
    for k in range(years):
        past[:, :, k + 1] = _KEEP_A_YEAR * past[:, :, k] + [change[:, k], size[:, k]]
    keep, found = _KEEP_A_YEAR ** np.arange(years)[::-1], past[0] + (1 - departure) * past[1]
    return Evidence((change - departure[:, :-1] * size) * keep, size * keep, found, past[1])


def _common_rate(rates: Floats, weights: Floats, covered: float) -> float:
    mean, count = np.average(rates, weights=weights), weights.sum() ** 2 / (weights**2).sum()
    squares = np.average((rates - mean) ** 2, weights=weights) * count + _USUAL_CHANGE**2 / 2 / covered**2
    variance = squares / (count - 0.5) / count + 1 / weights.sum()
    return float(mean**3 / (mean**2 + variance))
