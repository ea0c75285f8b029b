import re

import pytest
from ingest.ingested import write

from tallycast.errors import TallycastError


def table(*rows, header="shop"):
    return f"date,sales,{header}\n" + "".join(f"2021-01-01,1,{row}\n" for row in rows)


@pytest.mark.parametrize(
    ("typed", "keys"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        (["7", "007"], ["007", "7"]),
        (["NA", "null", ""], ["", "NA", "null"]),
        (["12345678901234567891", "12345678901234567890"], ["12345678901234567890", "12345678901234567891"]),
        (["1.10", "1.1"], ["1.1", "1.10"]),
        (["10.5", "2.25"], [2.25, 10.5]),
        (["1E5", "100000"], ["100000", "1E5"]),
        (['"say ""hi"", O\'Neil"', "Zoë"], ["Zoë", 'say "hi", O\'Neil']),
    ],
)
def test_keys_are_numbers_only_when_nothing_typed_is_lost(read, typed, keys):
    series = read(table(*typed)).series
    assert series.to_pydict() == {"__series": list(range(len(keys))), "shop": keys}


def test_attributes_compare_as_numbers_but_codes_stay_text(read):
    text = table("a,6,1.50,007", "b,,2,8", "a,6,1.5,", header="shop,lead,price,bin")
    series = read(text, attributes=["lead", "price", "bin"]).series
    assert series.select([2, 3, 4]).to_pydict() == {"lead": [6, None], "price": [1.5, 2], "bin": ["007", "8"]}


def test_an_attribute_that_changes_names_the_series_and_both_lines(read):
    with pytest.raises(TallycastError, match=r'line 4.*shop = "a" has "y" here but "x" in sales.csv, line 2'):
        read(table("a,x", "b,y", "a,y", header="shop,brand"), attributes="brand")


def test_lookups_join_on_shared_columns_and_on_each_other(read, tmp_path):
    shops = write(tmp_path / "shops.csv", "city,shop\nQuito,2\nLoja,1\nLima,9\n")
    cities = write(tmp_path / "cities.csv", "city,height\nQuito,2850\nLoja,2060\n")
    result = read(table(1, 2, 3), lookups=[shops, cities], attributes="city")
    assert result.profile.attributes == ["city", "height"]
    assert result.series["height"].to_pylist() == [2060, 2850, None]
    assert 'shops.csv has no row for 1 of 3 series, such as the series shop = "3"' in result.notices


def test_a_lookup_may_join_on_a_column_that_is_no_key(read, tmp_path):
    brands = write(tmp_path / "brands.csv", "brand,owner\nx,north\ny,south\n")
    result = read(table("a,y", "b,x", header="shop,brand"), lookups=brands)
    assert result.series["owner"].to_pylist() == ["south", "north"]


@pytest.mark.parametrize(
    ("lookup", "message"),
    [
        ("shop,city\n1,x\n2,y\n1,z\n", 'line 4: a duplicate row for the series shop = "1".*line 2'),
        ("store,city\n1,x\n", "shares no column"),
        ("shop,city\n001,x\n", "matches no series"),
    ],
)
def test_a_lookup_that_cannot_be_joined_is_refused(read, tmp_path, lookup, message):
    with pytest.raises(TallycastError, match=message):
        read(table(1, 2), lookups=write(tmp_path / "shops.csv", lookup))


def test_columns_may_be_named_like_sql_or_like_the_output(read):
    names = ["select", "position", 'a "b"', "actual", "c0"]
    result = read(
        table("w,x,y,z,1", header='select,position,"a ""b""",actual,c0'), by=names[:3], attributes=names[3:]
    )
    assert result.series.to_pylist() == [dict(zip(["__series", *names], [0, *"wxyz", 1], strict=True))]


def test_columns_take_the_names_that_the_config_gives_them(read):
    assert read(table('="007"', header=" SHOP"), by="Shop").series["Shop"].to_pylist() == ["007"]


@pytest.mark.parametrize(
    ("other", "doubt"),
    [("NORTH.", 'much like "North"'), ("", "empty"), ("4.00638E+12", "spreadsheet has rounded")],
)
def test_a_key_that_may_be_a_slip_is_kept_and_noticed(read, other, doubt):
    result = read(table("North", other))
    assert set(result.actual) == {"North", other}
    assert re.search(f"line 3.*{doubt}", result.notices)


def test_spaces_around_a_key_and_no_break_spaces_make_no_new_series(read):
    assert read(table("a b", " a b ", "a\u00a0b")).actual == {"a b": [3]}
