import numpy as np
import pytest
from ingest.ingested import write

from tallycast.errors import TallycastError

SALES = "date,shop,size,sales\n" + "".join(
    f"2021-0{month},{shop},{size},5\n"
    for shop, size, first in ("a11", "b23", "c31")
    for month in range(int(first), 6)
)


@pytest.fixture
def excluded(read, tmp_path):
    def marks(table, sales=SALES, **keys):
        result = read(sales, exclude=write(tmp_path / "out.csv", table), attributes="size", **keys)
        assert result.actual == read(sales).actual
        return result.by_key(lambda shard: shard.excluded or shard.actual.like(0 * shard.actual.values))

    return marks


@pytest.mark.parametrize("shard_size", [None, 1])
def test_each_filter_is_excluded_from_its_first_period_through_its_last(excluded, shard_size):
    table = "where,from,to\nsize < 3,2021-02-10,2021-03-01\nshop = 'c',,2021-01-31\n"
    table += ",2021-05-01,\nsize < 3,2021-03,2021-03\n"
    marks = excluded(table, shard_size=shard_size)
    assert marks == {"a": [0, 1, 1, 0, 1], "b": [1, 0, 1], "c": [1, 0, 0, 0, 1]}


def test_keys_serve_in_place_of_a_filter(excluded):
    marks = excluded("shop,from,to\nb,2021 Q2,2021 Q2\n")
    assert marks == {"a": [0] * 5, "b": [0, 1, 1], "c": [0] * 5}


def test_many_plain_filters_choose_as_duckdb_does(excluded):
    sales = "date,shop,size,sales\n" + "".join(f"2021-01,{shop},{shop % 2},1\n" for shop in range(70))
    wheres = [*(f"shop = {shop}" for shop in range(60)), "shop = 61 AND size = 1", "shop = 62 OR shop = 63"]
    marks = excluded("where,from,to\n" + "".join(f"{where},2021-01,2021-01\n" for where in wheres), sales)
    assert [shop for shop, mark in marks.items() if mark == [1]] == [*range(60), 61, 62, 63]


def test_a_longer_history_loses_its_excluded_periods_too(read, tmp_path):
    past = write(tmp_path / "past.csv", "date,shop,sales\n2020-01,a,3\n2020-04,a,4\n2020-07,a,5\n")
    table = write(tmp_path / "out.csv", "where,from,to\n,2020-05,2020-06\n")
    history = read(SALES, exclude=table, history=(past, "quarter")).shards[0].history
    np.testing.assert_equal(history.series(0), [3, np.nan, 5])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("where,from,to\nshopp = 'a',2021-01,2021-02\n", 'out.csv, line 2: The filter .* names "shopp"'),
        ("where,from,to\n,2021-01,2021-02\nshop = 'z',2021-01,2021-02\n", "line 3: .* matches no series"),
        ("where,from,to\n,2021-03-20,2021-03-10\n", 'line 2: "to" is "2021-03-10", which is before "from"'),
        ("where,from,to\nshop = 'a',,\n", "line 2: both .* are empty"),
        ("shop,from,to\nz,2021-01,2021-02\n", 'line 2: the series shop = "z" is not in the data'),
        ("filter,from,to\nshop = 'a',2021-01,2021-02\n", 'no column "where"'),
    ],
)
def test_a_wrong_row_is_named_by_its_line(excluded, table, message):
    with pytest.raises(TallycastError, match=message):
        excluded(table)
