import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from pandas.tseries.offsets import FY5253Quarter, QuarterEnd
from samples import store_for

import tallycast

RETAIL = {"year_end": "january", "weeks": "4-5-4", "anchor": "nearest"}
RETAIL_QUARTERS = FY5253Quarter(weekday=5, startingMonth=1, qtr_with_extra_week=4, variation="nearest")


def shops(dates, means):
    random = np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame({"date": dates, "region": region, "sales": random.poisson(size * means)})
        for region, size in (("North", 1), ("South", 3))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("interval", "frequency", "calendar", "quarter_end", "label"),
    [
        ("day", "D", RETAIL, RETAIL_QUARTERS, "FY2024 Q4"),
        ("week", "7D", RETAIL, RETAIL_QUARTERS, "FY2024 Q4"),
        ("month", "MS", {"year_end": "may"}, QuarterEnd(startingMonth=5), "FY2024 Q2"),
    ],
)
def test_periods_add_up_to_the_quarters_of_the_calendar(
    tmp_path, interval, frequency, calendar, quarter_end, label
):
    dates = pd.date_range("2021-01-31", "2023-11-11", freq=frequency)
    store = store_for(
        shops(dates, np.full(len(dates), 50)),
        tmp_path,
        {"interval": interval, "week_start": "sunday"},
        calendar=calendar,
        temporal={"interval": "quarter", "weight": 1},
        forecast={"horizon": len(dates) // 4},
    )
    fine, quarters = store.query(), store.query(interval="quarter")
    ends = fine["date"].map(quarter_end.rollforward)
    sums = fine["actual"].fillna(fine["predict"]).groupby(ends).sum()
    expected = sums[quarters["date"].map(quarter_end.rollforward)].to_numpy()
    assert quarters["actual"].fillna(quarters["predict"]).to_numpy() == pytest.approx(expected)
    assert quarters.loc[quarters["date"] <= "2023-11-11", "period"].iloc[-1] == label

    lead = quarters[quarters["actual"].isna()].set_index("date")["predict"]
    benchmarks = store.export("benchmarks").groupby("date")["predict"].sum()
    assert len(lead) >= 2
    assert lead.to_numpy() == pytest.approx(benchmarks[lead.index].to_numpy())


def test_a_dip_at_easter_is_forecast_on_its_own_day():
    dates = pd.date_range("2019-01-01", "2024-03-15")
    is_easter = dates.isin([pd.Timestamp(easter(year)) for year in range(2019, 2024)])
    table = tallycast.forecast(
        shops(dates, np.where(is_easter, 60, 200)),
        by="region",
        value="sales",
        interval="day",
        horizon=42,
        calendar={"holidays": "US"},
    )
    lead = table[table["actual"].isna() & (table["region"] == "North")].set_index("date")["predict"]
    assert lead["2024-03-31"] == pytest.approx(60, abs=20)
    assert lead.drop(pd.Timestamp("2024-03-31")).to_numpy() == pytest.approx(200, rel=0.1)


@pytest.mark.parametrize(("interval", "per_hour"), [("half_hour", 2), ("quarter_hour", 4)])
def test_parts_of_an_hour_keep_the_shape_of_the_day(tmp_path, interval, per_hour):
    day = 24 * per_hour
    dates = pd.date_range("2024-01-01", periods=21 * day, freq=f"{60 // per_hour}min")
    means = 100 + 80 * np.sin(2 * np.pi * np.arange(len(dates)) / day)
    store = store_for(shops(dates, means), tmp_path, {"interval": interval}, forecast={"horizon": day})
    lead = store.query()["predict"].to_numpy()[-day:]
    assert lead == pytest.approx(4 * means[:day], rel=0.2)
    assert store.query(interval="hour")["predict"][-24:].to_numpy() == pytest.approx(
        lead.reshape(24, -1).sum(1)
    )
