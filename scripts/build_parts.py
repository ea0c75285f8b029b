"""Generates config/parts-*.csv, the tutorial's data. No real business is behind them.

Forty parts sell at three depots, as Poisson counts around a level and a season. Three events are planted:
a mistyped quantity, a part that stops selling, and a promotion in the last month.
"""

from pathlib import Path

import numpy as np
import pandas as pd

CONFIG = Path(__file__).parents[1] / "config"
MONTHS = pd.date_range("2021-06-01", "2025-06-01", freq="MS")
DEPOTS = {"North": 1.0, "South": 1.5, "West": 0.6}
# For each family: units a month, price, how far the season swings, the month of its peak, and lead times.
FAMILIES = {
    "batteries": (25, 90, 0.5, 1, (1, 2)),
    "filters": (60, 12, 0.2, 4, (1,)),
    "pumps": (0.5, 400, 0.0, 1, (3, 4, 6)),
    "wipers": (40, 18, 0.4, 10, (1, 2)),
}
PARTS_PER_FAMILY = 10


def catalogue(random: np.random.Generator) -> pd.DataFrame:
    rows = [
        (f"{family[0].upper()}{k:02}", family, round(price * random.uniform(0.6, 1.6)), random.choice(leads))
        for family, (_, price, _, _, leads) in FAMILIES.items()
        for k in range(1, PARTS_PER_FAMILY + 1)
    ]
    return pd.DataFrame(rows, columns=["part", "family", "price", "lead_time"])


def sales(parts: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    economy, series = random.normal(1, 0.03, len(MONTHS)), []
    for part, family in zip(parts["part"], parts["family"], strict=True):
        level, _, swing, peak, _ = FAMILIES[family]
        mean = level * random.lognormal(0, 0.4) * (1 + swing * np.cos(2 * np.pi * (MONTHS.month - peak) / 12))
        mean = mean * economy * np.where((family == "filters") & (MONTHS[-1] == MONTHS), 1.25, 1)
        mean = mean * ((part != "W04") | (MONTHS < "2025-01-01"))
        for depot, size in DEPOTS.items():
            units = random.poisson(size * mean)
            series.append(pd.DataFrame({"month": MONTHS, "part": part, "depot": depot, "units": units}))
    rows = pd.concat(series, ignore_index=True)
    rows.loc[
        (rows["part"] == "B03") & (rows["depot"] == "South") & (rows["month"] == MONTHS[-2]), "units"
    ] *= 10
    return rows[rows["units"] > 0].sort_values(["month", "part", "depot"])


def main() -> None:
    random = np.random.default_rng(0)
    parts = catalogue(random)
    rows = sales(parts, random)
    parts.to_csv(CONFIG / "parts-catalogue.csv", index=False)
    for name, chosen in (("history", rows["month"] < MONTHS[-1]), ("june", rows["month"] == MONTHS[-1])):
        rows[chosen].to_csv(CONFIG / f"parts-{name}.csv", index=False, date_format="%Y-%m")
        print(f"parts-{name}.csv: {chosen.sum():,} rows, {rows['units'][chosen].sum():,} units")


if __name__ == "__main__":
    main()
