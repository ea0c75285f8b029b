"""Shows what `rho: auto` and `lambda: auto` do to accuracy, beside other settings, on real data.

Each figure is the RMSSE after reconciliation over the RMSSE before it, each a mean over the series and over
several forecast origins, some of which fall inside a window. Below 1, reconciliation helped.

ρ and λ only share a window's total among its periods. The total itself is set by `weight`, which is 0.5
except in the last two columns. So `auto` is also set beside other ways of sharing the same totals.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tallycast.core.arrays import Floats, offsets_of
from tallycast.core.calendar import Calendar, Interval
from tallycast.core.panel import Panel
from tallycast.core.prediction import never_negative
from tallycast.models import forecast_panel
from tallycast.reconcile.temporal import FineAndCoarse, coarse_actual, coarse_horizon, reconcile_leaves
from tallycast.settings.forecast import ForecastSettings
from tallycast.settings.temporal import TemporalSettings

SETTINGS: dict[str, dict[str, object]] = {
    "auto": {},
    "0, 0": {"rho": 0, "lambda": 0},
    "0, .5": {"rho": 0, "lambda": 0.5},
    ".5, .5": {"rho": 0.5, "lambda": 0.5},
    ".9, 0": {"rho": 0.9, "lambda": 0},
    ".9, .5": {"rho": 0.9, "lambda": 0.5},
    ".9, 1": {"rho": 0.9, "lambda": 1},
    "1, 1": {"rho": 1, "lambda": 1},
    "lists": {"rho": [0, 0.5, 0.9], "lambda": [0.5, 0, 1]},
}
WEIGHTS: dict[str, dict[str, object]] = {"w = .25": {"weight": 0.25}, "w = 1": {"weight": 1}}
COLUMNS = SETTINGS | WEIGHTS


@dataclass(frozen=True)
class Study:
    name: str
    actual: Panel
    coarse: Interval
    horizon: int
    step: int
    """Between origins."""


def panel_of(frame: pd.DataFrame, keys: list[str], time: str, value: str, interval: Interval) -> Panel:
    """Each series from its first row, with its gaps missing."""
    calendar = Calendar(interval)
    periods = pd.Series(calendar.periods(frame[time].to_numpy()), frame.index)
    wide = frame.groupby([*keys, periods])[value].sum().unstack()
    rows = wide.reindex(columns=range(periods.min(), periods.max() + 1)).to_numpy(np.float64)
    started = np.cumsum(~np.isnan(rows), axis=1) > 0
    return Panel(calendar, periods.max() + 1, offsets_of(started.sum(axis=1)), rows[started])


def studies(data: Path) -> Iterator[Study]:
    keys = {"raf": ["item"], "pbs": ["concession", "type", "atc2"], "retail": ["state", "industry"]}
    for name, by in (keys | {"hospital": ["id"]}).items():
        months = panel_of(pd.read_parquet(data / "monthly" / f"{name}.parquet"), by, "date", "y", "month")
        yield Study(name, months, "quarter", 12, 4)
        yield Study(name, months, "year", 18, 2)
    shops = pd.read_csv(data / "favorita_transactions.csv", parse_dates=["date"], date_format="%m/%d/%Y")
    days = panel_of(shops, ["store_nbr"], "date", "transactions", "day")
    days = days.like(np.nan_to_num(days.values))
    yield Study("favorita", days, "week", 28, 53)
    yield Study("favorita", days, "month", 92, 53)
    yield Study("favorita", days.accumulate(Calendar("week")), "month", 13, 7)
    walkers = pd.read_csv(data / "pedestrian.csv.gz")
    walkers["time"] = pd.to_datetime(walkers["Date_Time"].str[:19])
    hours = panel_of(walkers, ["Sensor"], "time", "Count", "hour")
    yield Study("pedestrian", hours, "day", 168, 1_013)
    yield Study("pedestrian", hours.accumulate(Calendar("day")), "week", 28, 41)


def forecast(study: Study, origin: int) -> FineAndCoarse:
    actual, coarse = study.actual.between(None, origin), study.actual.calendar.at(study.coarse)
    windows = coarse_actual(actual, None, coarse, False)
    fine = forecast_panel(actual, study.horizon, ForecastSettings())
    ahead = forecast_panel(windows, coarse_horizon(actual, study.horizon, coarse), ForecastSettings())
    return FineAndCoarse(actual, fine.prediction, windows, ahead.prediction)


def rmsse(study: Study, seen: Panel, predict: Panel) -> float:
    errors = study.actual.matrix(seen.end, predict.end) - predict.matrix(seen.end, predict.end)
    changes = np.diff(seen.matrix(seen.start, seen.end))
    scored = (np.nansum(changes**2, axis=1) > 0) & ~np.isnan(errors).all(axis=1)
    ratios = np.nanmean(errors[scored] ** 2, axis=1) / np.nanmean(changes[scored] ** 2, axis=1)
    return float(np.sqrt(ratios).mean())


def ratios(study: Study, origins: int) -> Floats:
    before, after = 0.0, np.zeros(len(COLUMNS))
    for origin in study.actual.end - study.horizon - study.step * np.arange(origins):
        forecasts, backtest = forecast(study, origin), forecast(study, origin - study.horizon)
        before += rmsse(study, forecasts.actual, forecasts.fine.predict)
        for k, options in enumerate(COLUMNS.values()):
            settings = TemporalSettings.model_validate({"interval": study.coarse, **options})
            reconciled = reconcile_leaves(
                forecasts,
                settings,
                backtest if settings.chooses else None,
                nonnegative=never_negative(forecasts.actual, "auto"),
                average=False,
            )
            after[k] += rmsse(study, forecasts.actual, reconciled.prediction.predict)
    return after / before


def line(label: str, figures: Floats) -> None:
    print(f"{label:30}" + "".join(f"{figure:9.4f}" for figure in figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data")
    parser.add_argument("--origins", type=int, default=6)
    arguments = parser.parse_args()
    print(f"{'rho, lambda:':30}" + "".join(f"{name:>9}" for name in COLUMNS))
    found = []
    for study in studies(arguments.data):
        found.append(ratios(study, arguments.origins))
        line(f"{study.name}, {study.actual.calendar.interval} to {study.coarse}", found[-1])
    table = np.array(found)
    line("geometric mean", np.exp(np.log(table).mean(axis=0)))
    others = {
        "pro-rating": (table[:, list(COLUMNS).index("0, .5")], " (target: a mean of at most 1)"),
        "the best setting in hindsight": (table[:, 1 : len(SETTINGS)].min(axis=1), ""),
        "no reconciliation": (np.ones(len(table)), " (target: a mean of at most 1)"),
    }
    for name, (other, target) in others.items():
        ratio = table[:, 0] / other
        print(f"auto over {name}: mean {np.exp(np.log(ratio).mean()):.4f}, worst {ratio.max():.4f}{target}")


if __name__ == "__main__":
    main()
