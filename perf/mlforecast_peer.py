"""Runs mlforecast with LightGBM for learning.py, in the peers' own environment.

It reads past.parquet, lead.parquet and request.json from a folder, and writes predict.parquet there.
Each series is divided by its mean and weighted by the root of it. The loss is Poisson's, and the model is
applied recursively. It has lags, rolling means, the same period of earlier seasons, the calendar, the keys
and attributes, and the inputs as they are and against each series' mean. On request it models the changes
over a season, under squared errors, which suits smooth series with trends.
"""

import json
import sys
import warnings
from pathlib import Path

import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExpandingMean, RollingMean, SeasonalRollingMean
from mlforecast.target_transforms import Differences

FEATURES = {
    "day": ("D", [1, 2, 3, 7, 14, 21, 28, 364], (7, 28, 91), 7, ["dayofweek", "day", "month", "dayofyear"]),
    "week": ("7D", [1, 2, 3, 4, 51, 52, 53], (4, 13, 26), 52, ["month", "dayofyear"]),
    "month": ("MS", [1, 2, 3, 4, 6, 11, 12, 13, 24], (3, 6, 12), 12, ["month"]),
}


def main() -> None:
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    request = json.loads((folder / "request.json").read_text())
    past, lead = (pd.read_parquet(folder / f"{name}.parquet") for name in ("past", "lead"))
    means = past.groupby("id")[["y", *request["inputs"]]].mean()
    scale = means["y"].where(means["y"] > 0, 1)
    past = past.assign(y=past["y"] / past["id"].map(scale), weight=past["id"].map(scale) ** 0.5)
    for frame in (past, lead):
        for name in request["inputs"]:
            frame[f"{name}_change"] = frame[name] - frame["id"].map(means[name])

    frequency, lags, windows, season, dates = FEATURES[request["interval"]]
    transforms = {
        1: [*(RollingMean(window, min_samples=1) for window in windows), ExpandingMean()],
        season: [SeasonalRollingMean(season, 4, min_samples=1)],
    }
    differences = [Differences([season])] if request["differenced"] else None
    trees = LGBMRegressor(
        objective="l2" if request["differenced"] else "poisson",
        n_estimators=300,
        learning_rate=0.05,
        num_leaves=63,
        min_child_samples=50,
        colsample_bytree=0.8,
        n_jobs=1,
        verbose=-1,
    )
    model = MLForecast({"predict": trees}, frequency, lags, transforms, dates, target_transforms=differences)
    model.fit(past, "id", "date", "y", request["static"], dropna=False, weight_col="weight")
    found = model.predict(request["horizon"], X_df=lead if request["inputs"] else None)
    found.assign(predict=found["predict"] * found["id"].map(scale)).to_parquet(folder / "predict.parquet")


if __name__ == "__main__":
    main()
