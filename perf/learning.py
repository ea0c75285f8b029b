"""The defaults against mlforecast with LightGBM, and against each series alone, on real panels.

FOLDER/panels/panels.yaml names each panel's file, keys, attributes, inputs, interval, horizon and the step
between its origins. Errors are RMSSE weighted by recent volume, as in the M5 competition: of the series, and
of their groups, which are the total and the groups of each key or attribute.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from accuracy_sets import options, verdict

import tallycast

FREQUENCIES = {"day": "D", "week": "7D", "month": "MS"}
ALONE = ["esm", "theta", "intermittent"]
TARGET = 10 / 13


class RealPanel:
    """`y` and each input have a row for each series and a column for each date."""

    def __init__(self, folder: Path, described: dict) -> None:
        self.described, self.horizon = described, described["horizon"]
        rows = pd.read_parquet(folder / described["path"]).astype({"date": "datetime64[ns]"})
        rows["id"] = rows.groupby(described["by"], observed=True).ngroup()
        series = rows.groupby("id")[described["by"] + described["attributes"]].first().astype(str)
        self.groups = series.loc[:, series.nunique().between(2, len(series) / 3)]
        dates = pd.date_range(rows["date"].min(), rows["date"].max(), freq=FREQUENCIES[described["interval"]])
        wide = rows.pivot(index="id", columns="date", values=["y", *described["inputs"]]).astype(float)
        self.y = wide["y"].reindex(columns=dates)
        if described["gaps"] == "zero":
            self.y = self.y.fillna(0).where(self.y.notna().cummax(axis=1))
        self.inputs = {
            x: wide[x].reindex(columns=dates).ffill(axis=1).bfill(axis=1) for x in described["inputs"]
        }

    def long(self, y: pd.DataFrame) -> pd.DataFrame:
        """From each series' first value on."""
        columns = {"y": y} | {name: x.loc[y.index, y.columns] for name, x in self.inputs.items()}
        ids, dates = np.nonzero(y.notna().cummax(axis=1).to_numpy())
        table = {name: column.to_numpy()[ids, dates] for name, column in columns.items()}
        return pd.DataFrame({"id": y.index[ids], "date": y.columns[dates], **table}).join(
            self.groups, on="id"
        )

    def errors(self, forecast: Callable[[pd.DataFrame], pd.DataFrame], origins: int) -> np.ndarray:
        """`forecast` is given the history, with empty columns for the lead."""
        found = []
        for back in range(origins):
            end = self.y.shape[1] - back * self.described["step"]
            y = self.y.iloc[:, :end].dropna(subset=self.y.columns[: end - self.horizon], how="all")
            past, outcome = y.iloc[:, : -self.horizon], y.iloc[:, -self.horizon :]
            predict = forecast(past.reindex(columns=y.columns)).pivot(
                index="id", columns="date", values="predict"
            )
            parts = (
                outcome - predict.loc[y.index, outcome.columns],
                past.diff(axis=1),
                past.iloc[:, -max(self.horizon, 12) :],
            )
            labels = [np.zeros(len(y)), *(self.groups.loc[y.index, name] for name in self.groups)]
            groups = [rmsse(*(part.groupby(label).sum(min_count=1) for part in parts)) for label in labels]
            found.append([rmsse(*parts), np.mean(groups)])
        return np.mean(found, axis=0)


def rmsse(missed: pd.DataFrame, changes: pd.DataFrame, recent: pd.DataFrame) -> float:
    scaled = np.sqrt((missed**2).mean(axis=1) / (changes**2).mean(axis=1))
    return np.average(scaled[np.isfinite(scaled)], weights=recent.sum(axis=1)[np.isfinite(scaled)])


def ours(panel: RealPanel, y: pd.DataFrame, **forecast: object) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        rows = panel.long(y)
        rows[(rows["date"] < y.columns[-panel.horizon]) | bool(panel.inputs)].to_parquet(
            Path(folder, "rows.parquet")
        )
        data = {key: panel.described[key] for key in ("inputs", "interval", "gaps")}
        data |= {
            "path": Path(folder, "rows.parquet"),
            "by": ["id"],
            "value": "y",
            "attributes": list(panel.groups),
        }
        data["week_start"] = y.columns[0].day_name().lower() if data["interval"] == "week" else "monday"
        config = {
            "data": data,
            "store": Path(folder, "store"),
            "forecast": {"horizon": panel.horizon} | forecast,
        }
        return tallycast.run(config, direct=True).export("forecasts").astype({"id": int})


def theirs(panel: RealPanel, y: pd.DataFrame, peers: str, differenced: bool) -> pd.DataFrame:
    """mlforecast takes no missing values, so they are interpolated."""
    rows = panel.long(y.interpolate(axis=1).clip(lower=0)).astype(dict.fromkeys(panel.groups, "category"))
    ahead = rows["date"] >= y.columns[-panel.horizon]
    request = {key: panel.described[key] for key in ("inputs", "interval", "horizon")} | {
        "static": list(panel.groups)
    }
    request["differenced"] = differenced
    with tempfile.TemporaryDirectory() as folder:
        rows[~ahead].to_parquet(Path(folder, "past.parquet"))
        rows.loc[ahead, ["id", "date", *panel.inputs]].to_parquet(Path(folder, "lead.parquet"))
        Path(folder, "request.json").write_text(json.dumps(request))
        subprocess.run([peers, Path(__file__).with_name("mlforecast_peer.py"), folder], check=True)
        return pd.read_parquet(Path(folder, "predict.parquet"))


def peer_errors(panel: RealPanel, peers: str, origins: int) -> np.ndarray:
    """Monthly panels are tried with and without differences, and the peer gets the better, with hindsight."""
    ways = (False, True) if panel.described["interval"] == "month" else (False,)
    return np.min(
        [panel.errors(partial(theirs, panel, peers=peers, differenced=way), origins) for way in ways], axis=0
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("names", nargs="*", metavar="PANEL", help="by default, all of them")
    parser.add_argument("--origins", type=int, default=3)
    args = parser.parse_args()
    described, ratios = yaml.safe_load((args.data / "panels/panels.yaml").read_text()), []
    print(f"{'':11}{'RMSSE':>14}{'over alone':>16}{'over mlforecast':>18}\n{'':11}" + "  series groups " * 3)
    for name in args.names or described:
        panel = RealPanel(args.data / "panels", described[name])
        default = panel.errors(partial(ours, panel), args.origins)
        alone = panel.errors(partial(ours, panel, models=ALONE), args.origins)
        peer = peer_errors(panel, args.peers, args.origins)
        ratios.append([*(default / alone), *(default / peer)])
        print(f"{name:11}" + "".join(f"{value:8.3f}" for value in [*default, *ratios[-1]]), flush=True)
    print(
        f"{'geometric mean':27}" + "".join(f"{value:8.3f}" for value in np.exp(np.log(ratios).mean(axis=0)))
    )
    for what, ahead in zip(("series", "groups"), (np.array(ratios)[:, 2:] < 1).sum(axis=0), strict=True):
        met = verdict(ahead / len(ratios) >= TARGET)
        print(f"Ahead of mlforecast for {what} on {ahead} of {len(ratios)}  {met}")


if __name__ == "__main__":
    main()
