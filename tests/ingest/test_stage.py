import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from ingest.ingested import write

from tallycast.errors import TallycastError
from tallycast.ingest.shards import shard_bounds
from tallycast.tables.formats import columnar

SALES = """date,shop,sales
2021-04-01,b,4
2021-01-01,a,1
2021-03-01,a,
2021-02-01,c,7
2021-03-01,b,0
2021-05-01,b,
"""


def test_a_series_runs_from_its_first_row_to_the_last_actual_of_the_data(read):
    result = read(SALES)
    assert result.actual == {"a": [1, 0, None, 0], "b": [0, 4], "c": [7, 0, 0]}
    assert result.span == ("2021-01-01", "2021-04-01")
    profile = result.profile
    assert (profile.rows, profile.total, profile.values) == (6, 12, 9)
    assert (profile.zeros, profile.gaps, profile.missing) == (5, 4, 1)


def test_gaps_can_be_missing(read):
    assert read(SALES, gaps="missing").actual == {
        "a": [1, None, None, None],
        "b": [0, 4],
        "c": [7, None, None],
    }


def test_without_keys_there_is_one_series(read):
    assert read(SALES, by=[]).actual == {(): [1, 7, 0, 4]}


@pytest.mark.parametrize(
    ("how", "expected"), [("total", 12), ("average", 3), ("min", 1), ("max", 6), ("first", 3), ("last", 2)]
)
def test_rows_of_one_period_accumulate(read, how, expected):
    rows = "2021-01-20,a,1\n2021-01-31,a,2\n2021-01-01,a,3\n2021-01-09,a,6\n2021-01-31,a,\n"
    result = read("date,shop,sales\n" + rows, accumulate=how)
    assert result.actual == {"a": [expected]}
    assert "Only the filled rows count" in result.notices


@pytest.mark.parametrize(
    ("interval", "code"),
    [("hour", "h"), ("day", "D"), ("week", "W-TUE"), ("month", "M"), ("quarter", "Q"), ("year", "Y")],
)
@pytest.mark.parametrize(
    ("how", "method"), [("total", "sum"), ("average", "mean"), ("first", "first"), ("last", "last")]
)
def test_shuffled_rows_in_many_chunks_agree_with_pandas(
    read, tmp_path, monkeypatch, interval, code, how, method
):
    monkeypatch.setattr(columnar, "BATCH_CELLS", 300)
    random = np.random.default_rng(1)
    minutes = random.choice(800 * 24 * 60, 500, replace=False)
    frame = pd.DataFrame({"date": pd.Timestamp("1969-03-01") + pd.to_timedelta(minutes, "min")})
    frame = frame.assign(shop=random.integers(0, 12, 500), sales=random.normal(size=500))
    frame.to_parquet(tmp_path / "sales.parquet")
    result = read(
        tmp_path / "sales.parquet",
        interval=interval,
        accumulate=how,
        week_start="wednesday",
        gaps="missing",
        partial="keep",
        shard_size=5,
    )
    frame = frame.sort_values("date").assign(period=lambda rows: rows["date"].dt.to_period(code))
    actual = result.actual
    assert list(actual) == list(range(12))
    for shop, rows in frame.groupby("shop"):
        periods = pd.period_range(rows["period"].min(), frame["period"].max())
        expected = rows.groupby("period")["sales"].agg(method).reindex(periods)
        np.testing.assert_allclose(np.array(actual[shop], float), expected, atol=1e-12)


def test_the_same_input_gives_the_same_bytes_and_leaves_no_scratch(read):
    outs = [read(SALES).out for _ in range(2)]
    first, second = ({str(f.relative_to(out)): f.read_bytes() for f in out.rglob("*.*")} for out in outs)
    assert first == second
    assert sorted(first) == ["series.parquet", "shards/00000.npz"]


def test_shard_size_changes_only_the_bounds(read):
    whole, cut = read(SALES), read(SALES, shard_size=2)
    assert [shard.first for shard in cut.shards] == [0, 2]
    assert cut.actual == whole.actual
    assert cut.profile == whole.profile.model_copy(update={"bounds": [0, 2, 3]})


def test_shards_hold_about_a_million_values_each():
    assert shard_bounds(np.full(25_000, 100), None).tolist() == [0, 8_334, 16_667, 25_000]


def test_a_repeated_hour_loses_no_count(read):
    rows = ["01:00:00+1100,a,1", "02:00:00+1100,a,2", "02:00:00+1000,a,4", "03:00:00+1000,a,8"]
    result = read("date,shop,sales\n" + "".join(f"2015-04-05 {row}\n" for row in rows), interval="hour")
    assert result.actual == {"a": [1, 6, 8]}
    assert result.span == ("2015-04-05 01:00", "2015-04-05 03:00")


@pytest.mark.parametrize(
    ("row", "keys", "message"),
    [
        ("2021-02-01,a,n/a*", {}, r'sales.csv, line 4, column "sales": "n/a\*" is not a number'),
        ("2021-02-01,a,inf", {}, 'line 4, column "sales": "inf"'),
        ("2021-02-30,a,1", {}, 'line 4, column "date": "2021-02-30" is not a date'),
        (",a,1", {}, 'line 4, column "date": the date is empty'),
        ("", {"value": "sale"}, 'no column "sale", which data.value names. Did you mean "sales"'),
        ("", {"by": "shops"}, 'data.by names. Did you mean "shop"'),
    ],
)
def test_bad_input_is_named_by_its_place(read, row, keys, message):
    with pytest.raises(TallycastError, match=message):
        read(f"date,shop,sales\n2021-01-01,a,1\n\n{row}\n", **keys)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,shop,sales\n", "no rows"),
        ("date,shop,sales\n2021-01-01,a,\n", "every value is empty"),
    ],
)
def test_data_without_an_actual_is_refused(read, content, message):
    with pytest.raises(TallycastError, match=message):
        read(content)


@pytest.mark.slow
def test_reading_does_not_import_pandas(tmp_path):
    write(tmp_path / "sales.csv", SALES)
    write(tmp_path / "shops.csv", "shop,size\na,1.5\nb,2\n")
    pd.read_csv(tmp_path / "sales.csv", parse_dates=["date"]).to_parquet(tmp_path / "sales.parquet")
    script = """
import sys, pathlib, tempfile
from tallycast.ingest import ingest
from tallycast.settings.data import DataSettings
for name in ("sales.csv", "sales.parquet"):
    data = DataSettings(path=name, by="shop", value="sales", interval="month", lookups="shops.csv")
    ingest(data, 2, pathlib.Path(tempfile.mkdtemp(dir=".")))
print("pandas" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("False\n", "")


@pytest.mark.parametrize("order", [["region", "shop"], ["date"], ["sales"]])
def test_the_order_of_the_rows_changes_nothing_when_keys_outnumber_a_chunk(
    read, tmp_path, monkeypatch, order
):
    monkeypatch.setattr(columnar, "BATCH_CELLS", 160)
    months = pd.date_range("2021-01-01", periods=5, freq="MS")
    frame = pd.MultiIndex.from_product([["N", "S"], range(100), months], names=["region", "shop", "date"])
    frame = frame.to_frame(index=False).assign(sales=np.random.default_rng(0).permutation(1_000))
    frame.sort_values(order).to_parquet(tmp_path / "sales.parquet", index=False)
    result = read(tmp_path / "sales.parquet", by=["region", "shop"], shard_size=30)
    assert result.actual == frame.groupby(["region", "shop"])["sales"].agg(list).to_dict()
