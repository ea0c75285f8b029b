"""Locks on coarser periods and ranges, changes, notes, and periods that have passed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reconcile.hierarchy.runs import assert_one_ratio, assert_refused_before_forecasting, leaves_of
from samples import config_for, notices, sales

import tallycast
from tallycast import TallycastError
from tallycast.evaluate.overrides import locks_of
from tallycast.store.catalog import Catalog

pytestmark = pytest.mark.filterwarnings("ignore:locks")

HEADER, NORTH = "where,date,from,to,value,change,note", "region = 'North'"


def config_with(folder, *rows, frame=None, data=(), horizon=7, hierarchy=(), **sections):
    folder.mkdir(exist_ok=True)
    lines = [row + "," * (6 - row.count(",")) for row in rows]
    (folder / "locks.csv").write_text("\n".join([HEADER, *lines]), encoding="utf-8")
    return config_for(
        sales(6) if frame is None else frame,
        folder,
        data,
        forecast={"horizon": horizon, "models": "theta"},
        hierarchy={"locks": str(folder / "locks.csv"), **dict(hierarchy)},
        **sections,
    )


def locked(*arguments, **options):
    return tallycast.run(config_with(*arguments, **options), direct=True)


def total(store, date, where=None, interval=None):
    return store.query(where, interval=interval).set_index("date")["predict"][date]


def by_step(step, periods, end="2018-04-23"):
    dates = pd.date_range(end=end, periods=periods, freq=step)
    shape = 20.0 + np.arange(periods) % 7 * 3
    return pd.concat(pd.DataFrame({"date": dates, "product": f"P{i}", "sales": shape * i}) for i in (1, 2))


def test_a_month_is_spread_over_its_days_in_the_shape_of_the_forecast(tmp_path):
    rows = ",May 2018,,,9000", "product = 'P1',2018-05-10,,,0"
    store = locked(tmp_path, *rows, frame=by_step("D", 70), data={"interval": "day"}, horizon=45)
    assert total(store, "2018-05-01", interval="month") == pytest.approx(9000)
    leaves = leaves_of(store)
    may = leaves["date"].dt.month == 5
    closed = (leaves["date"] == "2018-05-10") & (leaves["product"] == "P1")
    assert leaves["predict"][closed].tolist() == [0]
    assert_one_ratio(leaves[may & ~closed].assign(all=0), ["all"])
    assert leaves["predict"][~may].equals(leaves["base"][~may])


@pytest.mark.parametrize(
    ("label", "step", "data", "sections", "interval", "date"),
    [
        ("May 2018", "7D", {"interval": "week"}, {}, "month", "2018-05-01"),
        ("2018 Q2", "7D", {"interval": "week"}, {}, "quarter", "2018-04-01"),
        ("May 2018", "D", {"interval": "day", "accumulate": "average"}, {}, "month", "2018-05-01"),
        ("2018-04-24", "h", {"interval": "hour"}, {}, "day", "2018-04-24"),
        ("2018-04-24 13:20", "h", {"interval": "hour"}, {}, "hour", "2018-04-24 13:00"),
        ("FY18 P05", "7D", {"interval": "week"}, {"calendar": {"weeks": "4-4-5"}}, "month", "2018-04-30"),
        ("FY19 Q1", "MS", {}, {"calendar": {"year_end": "april"}}, "quarter", "2018-05-01"),
    ],
)
def test_a_locked_period_is_what_a_query_shows(tmp_path, label, step, data, sections, interval, date):
    store = locked(tmp_path, f",{label},,,777", frame=by_step(step, 60), data=data, horizon=48, **sections)
    assert total(store, date, interval=interval) == pytest.approx(777)


def test_a_range_is_met_and_a_change_is_applied_and_kept_with_its_note(tmp_path):
    rows = f"{NORTH},,2022-08-15,Oct 2022,600,,Tender", "region = 'South',,2022-01-01,,,-12.5%,<b>Price</b>"
    leaves = leaves_of(locked(tmp_path, *rows)).query("date >= '2022-07-01'")
    assert leaves.query("region == 'North' and '2022-08' <= date < '2022-11'")[
        "predict"
    ].sum() == pytest.approx(600)
    south = leaves.query("region == 'South'")
    assert_allclose(south["predict"], 0.875 * south["base"])
    run = Catalog(tmp_path / "store").open()
    [lock] = locks_of(run, np.flatnonzero(run.series["region"].to_numpy() == "South")[:1]).to_pylist()
    assert [str(lock[name]) for name in ("from", "to", "change", "note")] == [
        "2022-07-01",
        "2023-01-01",
        "-12.5%",
        "<b>Price</b>",
    ]


def test_a_percent_cell_of_a_workbook_is_a_change(tmp_path):
    pd.DataFrame({"where": [NORTH], "date": [pd.Timestamp("2022-07-01")], "change": [0.1]}).to_excel(
        tmp_path / "locks.xlsx", index=False
    )
    rows = leaves_of(locked(tmp_path, hierarchy={"locks": str(tmp_path / "locks.xlsx")}))
    july = rows.query("region == 'North' and date == '2022-07-01'")
    assert_allclose(july["predict"], 1.1 * july["base"])
    assert "0.1 is +10%" in notices(tmp_path)


def test_a_month_that_a_spreadsheet_turned_into_its_first_day_is_pointed_out(tmp_path):
    dates = [pd.Timestamp("2018-04-30"), pd.Timestamp("2018-05-01")]
    pd.DataFrame({"where": "true", "date": dates, "value": 5}).to_excel(tmp_path / "locks.xlsx", index=False)
    hierarchy = {"locks": str(tmp_path / "locks.xlsx")}
    locked(tmp_path, frame=by_step("D", 30), data={"interval": "day"}, horizon=9, hierarchy=hierarchy)
    assert 'row 3: "date" is the first day of a month' in notices(tmp_path)


def test_a_lock_that_has_passed_is_skipped_although_its_series_are_gone(tmp_path):
    leaves = leaves_of(locked(tmp_path, "region = 'Gone',2022 Q1,,,5", ",June 2022,,,,+5%"))
    assert leaves["predict"].equals(leaves["base"])
    assert "locks.csv, line 2 and line 3: skipped, because the period has passed." in notices(tmp_path)


@pytest.mark.parametrize("method", ["bottom-up", "top-down", "mint"])
def test_a_lock_that_has_begun_binds_the_actuals_so_far_plus_the_lead(tmp_path, method):
    frame = sales(6)
    frame.loc[(frame["product"] == "P00") & (frame["date"] == "2022-03-01"), "sales"] = np.nan
    rows = ",2022,,,6000", f"{NORTH},2022,,,900", f"{NORTH},2022 Q4,,,300"
    sections = {
        "temporal": {"interval": "quarter"},
        "compute": {"shard_size": 4},
        "hierarchy": {"method": method},
    }
    store = locked(tmp_path, *rows, frame=frame, **sections)
    assert total(store, "2022-01-01", interval="year") == pytest.approx(6000)
    assert total(store, "2022-01-01", NORTH, "year") == pytest.approx(900)
    assert total(store, "2022-10-01", NORTH, "quarter") == pytest.approx(300)


def test_a_lock_that_the_actuals_have_overtaken_gives_way(tmp_path):
    store = locked(tmp_path, f"{NORTH},2022,,,3", ",2022,,,9000", ",2022 Q3,,,1000", ",2022 Q4,,,1000")
    assert "line 2: skipped, because the actuals so far" in notices(tmp_path)
    assert (
        "line 3: skipped, because with the actuals so far it contradicts locks.csv, line 4 and line 5."
        in notices(tmp_path)
    )
    assert total(store, "2022-10-01", interval="quarter") == pytest.approx(1000)
    assert len(locks_of(Catalog(tmp_path / "store").open(), np.arange(6))) == 2


def test_a_change_that_contradicts_a_value_is_refused(tmp_path):
    with pytest.raises(
        TallycastError, match="line 2 and line 3: these locks contradict each other for 2022-07-01 to"
    ):
        locked(tmp_path, ",2022 Q3,,,1", ",2022 Q3,,,,+10%")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",2022-07-01,,,5,+1%", "both a value and a change"),
        (",2022-07-01,,,10%", "not a percentage"),
        (",2022-07-01,,,,0.1", '"0.1" is not a percentage'),
        (",2022-07-01,,,,-101%", "more than 100%"),
        (",2022-07-01,2022-07-01,2022-08-01,5", "both a date and a range"),
        (",,2022-07-01,,5", "needs an end"),
        (",,,2022-07-01,5", "no date"),
        (",,2022-09-01,2022-07-01,5", "is before"),
        (",2023 Q1,,,5", "raise forecast.horizon to 9"),
        (",2022-W30,,,5", "only part of a month"),
        (",,2018,2022,5", "begins before the data"),
        (",2022,,,8000", "contradict each other"),
        (",2022 Q4,,,9001", "unless some series is negative"),
    ],
)
def test_a_wrong_lock_is_refused_by_its_line(tmp_path, row, message):
    assert_refused_before_forecasting(config_with(tmp_path, ",2022,,,9000", row), f"line 3.*{message}")
