import pytest
from ingest.ingested import write

from tallycast.core.packing import unpack
from tallycast.errors import TallycastError
from tallycast.ingest.lifecycle import Lifecycle

SALES = "date,part,depot,price,sales\n" + "".join(
    f"2021-0{month},{part},{depot},{price},{sales}\n"
    for part, depot, price, row in [(10, "N", 2, "5555"), (10, "S", 2, "3333"), (30, "N", 4, "0071")]
    for month, sales in enumerate(row, 1)
)


@pytest.fixture
def lived(read, tmp_path):
    def lived(table, sales=SALES, **keys):
        path = write(tmp_path / "life.csv", table)
        return read(sales, lifecycle=path, by=["part", "depot"], attributes="price", **keys)

    return lived


def followed(result):
    """For each series that is like others, their keys."""
    life, keys = unpack(Lifecycle, result.out / "lifecycle.npz"), list(result.actual)
    return {
        keys[series]: [keys[i] for i in life.members[life.offsets[k] : life.offsets[k + 1]]]
        for series, k in zip(life.series, life.group, strict=True)
        if k >= 0
    }


def test_a_new_series_takes_its_place_and_its_attributes(lived, tmp_path):
    depots = write(tmp_path / "depots.csv", "depot,region\nN,north\nS,south\n")
    table = "part,depot,like,price,brand\n20,S,region = 'south',2.5,x\n5,W,price > 3,,\n"
    result = lived(table, lookups=depots, start="common", shard_size=2)
    assert result.series.drop_columns("__series").to_pydict() == {
        "part": [5, 10, 10, 20, 30],
        "depot": ["W", "N", "S", "S", "N"],
        "price": [None, 2, 2, 2.5, 4],
        "region": [None, "north", "south", "south", "north"],
        "brand": [None, None, None, "x", None],
    }
    assert list(result.actual.values()) == [[], [5] * 4, [3] * 4, [], [0, 0, 7, 1]]
    assert followed(result) == {(5, "W"): [(30, "N")], (20, "S"): [(10, "S")]}
    assert "adds 2 new series" in result.notices
    assert "1 new series have no price" in result.notices
    assert "1 new series have no region" in result.notices
    assert "depots.csv" not in result.notices


def test_a_row_without_some_keys_stands_for_each_depot(lived):
    result = lived("part,like\nX,part = '10'\n30,part = '10'\n")
    assert followed(result) == {
        ("30", "N"): [("10", "N")],
        ("X", "N"): [("10", "N")],
        ("X", "S"): [("10", "S")],
    }


def test_series_that_are_like_each_other_do_not_count_for_each_other(lived):
    table = "part,depot,like\n1,N,depot = 'N' AND part > 0\n2,N,depot = 'N' AND part < 20\n3,S,part = 2\n"
    assert followed(lived(table)) == {
        (1, "N"): [(10, "N"), (30, "N")],
        (2, "N"): [(10, "N")],
        (3, "S"): [(2, "N")],
    }


def test_the_models_see_only_a_series_life(lived):
    result = lived("part,depot,start,end,like\n10,N,2021-02-10,2021-03-01,\n30,N,,,part = 10\n")
    assert list(result.by_key(lambda shard: shard.excluded).values()) == [[1, 0, 0, 1], [0] * 4, [1, 1, 0, 0]]
    assert result.actual[10, "N"] == [5] * 4
    assert "1 series sold before their start or after their end" in result.notices


def test_a_launch_with_nothing_to_go_by_is_told_of(lived):
    assert "line 2: the series" in lived("part,start\n30,2021-06-01\n").notices
    assert "rests on nothing" not in lived("part,start\n30,2021-03-01\n").notices


def test_a_common_start_is_no_earlier_than_a_series_own(lived):
    sales = "date,part,depot,price,sales\n2021-01,1,N,1,1\n2021-04,2,N,1,1\n"
    assert lived("part,start\n2,2021-03-01\n", sales, start="common").actual[2, "N"] == [0, 1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "part,depot,end\n10,N,2021-03\n11,N,2021-03\n",
            'life.csv, line 3: the series part = "11", .* not in',
        ),
        ("part,start,end\n10,2021-03-05,2021-03-04\n", 'line 2: "end" is "2021-03-04", which is before'),
        ("part,depot,like\n20,N,prize > 1\n", 'line 2: The filter .* names "prize"'),
        ("part,depot,like\n20,N,price > 100\n", "line 2: .* matches no series"),
        ("part,depot,like\n20,N,part = 21\n21,N,part = 20\n", "line 3: .* leads back to it"),
        ("part,depot,end,like\n20,N,,part = 30\n30,N,2020-12,\n", "line 2: .* only series with no history"),
        ("part,like,scale\n30,part = 10,-1\n", "line 2: the scale is negative"),
        ("part,scale\n30,2\n", "line 2: a scale needs a filter"),
        ("part,end\n10,2021-03\n10,2021-04\n", "line 3: a duplicate row"),
        ("part,end_date\n10,2021-03\n", 'unknown column "end_date". Did you mean "end"'),
        ("item,end\n10,2021-03\n", "has none of the keys"),
        ("part,depot,like,price\n20,N,part = 10,dear\n", 'line 2, column "price": "dear" is not a number'),
    ],
)
def test_a_wrong_row_is_named_by_its_line(lived, table, message):
    with pytest.raises(TallycastError, match=message):
        lived(table)
