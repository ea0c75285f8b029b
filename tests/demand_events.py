"""Clean series of random length, level, season and noise, and the events that befall them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings


class Sizes(NamedTuple):
    shortest: int
    longest: int
    horizon: int
    stock_out: int
    shock: int
    step: int


INTERVALS = {
    "quarter": Sizes(16, 40, 4, 1, 3, 5),
    "month": Sizes(36, 96, 12, 3, 9, 8),
    "week": Sizes(156, 260, 52, 5, 30, 20),
    "day": Sizes(150, 1100, 28, 10, 50, 30),
    "hour": Sizes(700, 1400, 168, 60, 150, 200),
}
# Each changes `y` in place, and gives the factor by which the forecast should change.
EVENTS = {}


def event(function):
    EVENTS[function.__name__] = function
    return function


@event
def last_spike(y, rng, sizes):
    y[-1] *= rng.uniform(4, 12)


@event
def typo(y, rng, sizes):
    y[rng.integers(len(y))] *= 10 ** rng.integers(1, 4)


@event
def last_stock_out(y, rng, sizes):
    y[-rng.integers(1, sizes.stock_out + 1) :] = 0


@event
def past_stock_out(y, rng, sizes):
    end = len(y) - rng.integers(1, len(y) // 3)
    y[end - rng.integers(1, sizes.stock_out + 1) : end] = 0


@event
def lockdown(y, rng, sizes):
    length, end = (
        rng.integers(sizes.stock_out + 1, sizes.shock + 1),
        len(y) - rng.integers(sizes.step // 2, len(y) // 2),
    )
    y[end - length : end] *= rng.uniform(0, 0.35)


@event
def boom(y, rng, sizes):
    length, end = (
        rng.integers(sizes.stock_out + 1, sizes.shock + 1),
        len(y) - rng.integers(sizes.step // 2, len(y) // 2),
    )
    y[end - length : end] *= rng.uniform(2.5, 5)


@event
def step(y, rng, sizes):
    factor = rng.choice([0.5, 2.0])
    y[-rng.integers(sizes.step, 2 * sizes.step) :] *= factor
    return factor


@cache
def clean_series(interval, count):
    rng, sizes, calendar, series = np.random.default_rng(0), INTERVALS[interval], Calendar(interval), []
    for _ in range(count):
        t = np.arange(rng.integers(sizes.shortest, sizes.longest + 1))
        cycles = [*calendar.seasons, 365.25] if interval == "day" and len(t) > 730 else calendar.seasons
        season = sum(rng.choice([0, 0.2, 0.4]) * np.sin(2 * np.pi * (t / m + rng.random())) for m in cycles)
        shape = np.exp(season + rng.uniform(-0.1, 0.3) * t / len(t))
        series.append(10 ** rng.uniform(1, 5) * shape * rng.normal(1, rng.uniform(0.02, 0.1), len(t)))
    return series


def forecast(interval, series, **settings):
    calendar = Calendar(interval)
    panel = Panel.of(calendar, int(calendar.periods(np.datetime64("2024-07-01"))), series)
    made = forecast_panel(panel, INTERVALS[interval].horizon, ForecastSettings(**settings)).prediction
    return made.predict.matrix(panel.end, made.predict.end), made.predict.any(made.flags & Flag.OUTLIER > 0)


@cache
def clean_forecast(interval, count):
    return forecast(interval, clean_series(interval, count))


def flagged_when_clean(interval, count):
    return clean_forecast(interval, count)[1]


def departures(interval, name, count, **settings):
    """By series: the mean distance of its forecast from what it should be, as a share of that."""
    rng, series = np.random.default_rng(1), [y.copy() for y in clean_series(interval, count)]
    factors = np.array([EVENTS[name](y, rng, INTERVALS[interval]) or 1 for y in series])
    right = clean_forecast(interval, count)[0] * factors[:, None]
    return np.abs(forecast(interval, series, **settings)[0] - right).mean(axis=1) / right.mean(axis=1)
