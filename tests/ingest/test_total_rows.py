import numpy as np
import pytest

from tallycast.errors import TallycastError


def long(*rows, header="shop,sales"):
    return f"date,{header}\n" + "".join(f"2021-0{month}-01,{row}\n" for month in (1, 2) for row in rows)


@pytest.mark.parametrize("name", ["Total", "TOTAL:", "Grand Total", "All", "Sum", "Gesamt", "Total shops"])
def test_a_series_that_sums_the_others_is_left_out_with_a_notice(read, name):
    result = read(long("1,10", "2,25", f"{name},35"))
    assert (result.actual, result.profile.rows) == ({1: [10, 10], 2: [25, 25]}, 4)
    assert f'"{name}" in sales.csv, line 4' in result.notices


@pytest.mark.parametrize(
    ("north", "south"), [("N,Total", "S,Total"), ("N Total,", "S Total,"), ("N,All", "S,All")]
)
def test_subtotals_are_left_out(read, north, south):
    rows = ["N,a,1", "N,b,2", f"{north},3", "S,a,7", f"{south},7", "Total,,10"]
    result = read(long(*rows, header="region,shop,sales"), by=["region", "shop"])
    assert list(result.actual) == [("N", "a"), ("N", "b"), ("S", "a")]


def test_a_total_marked_in_an_unused_column_is_not_counted_twice(read):
    rows = long("a,web,1", "a,store,2", "a,Total,3", header="shop,channel,sales")
    assert read(rows).actual == {"a": [3, 3]}
    assert read(long("a,1", "b,2", "Total,3"), by=[]).actual == {(): [3, 3]}


def test_a_series_that_is_only_named_like_a_total_stays(read):
    result = read(long("Shell,40", "Total,15", "Total Care,9", "All,2"))
    assert list(result.actual) == ["All", "Shell", "Total", "Total Care"]
    assert "kept as a series" in result.notices


def test_a_total_that_does_not_add_up_needs_the_key(read):
    text = long("a,10", "b,20", "Total,50")
    with pytest.raises(TallycastError, match=r"line 4.*data\.totals"):
        read(text)
    assert list(read(text, totals="drop").actual) == ["a", "b"]
    assert list(read(text, totals="keep").actual) == ["Total", "a", "b"]


@pytest.mark.parametrize("row", ["Total,,3", ",Total,3", "2021 Total,a,3", ",,3"])
def test_a_totals_row_without_a_date_is_left_out(read, row):
    result = read(f"date,shop,sales\n2021-01-01,a,1\n2021-02-01,a,2\n{row}\n")
    assert result.actual == {"a": [1, 2]}
    assert "Left out 1 totals row" in result.notices


@pytest.mark.parametrize("row", [",,4", "2021-02-30,Total Care,3"])
def test_an_undated_row_that_is_no_total_is_refused(read, row):
    with pytest.raises(TallycastError, match='line 4, column "date"'):
        read(f"date,shop,sales\n2021-01-01,a,1\n2021-02-01,a,2\n{row}\n")


def test_real_series_that_add_up_by_chance_all_stay(read):
    sales = np.random.default_rng(0).poisson(1, (100, 3))
    rows = [
        f"{i},{size},{n}"
        for i, row in enumerate(sales)
        for size, n in zip(("S", "M", "All"), row, strict=True)
    ]
    assert (sales[:, 0] + sales[:, 1] == sales[:, 2]).sum() > 10
    assert len(read(long(*rows, header="shop,size,sales"), by=["shop", "size"]).actual) == 300


def test_a_total_counts_the_series_that_are_only_named_like_one(read):
    assert list(read(long("a,10", "Total Care,7", "b,20", "Total,37")).actual) == ["Total Care", "a", "b"]
