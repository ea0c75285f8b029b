import pytest

from tallycast.errors import TallycastError
from tallycast.tables.formats import decoding


def table(cells, delimiter=","):
    rows = [("date", "shop", "sales"), *((f"{1900 + i}-01-01", "a", f'"{c}"') for i, c in enumerate(cells))]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.fixture
def numbers(read):
    return lambda cells, delimiter=",", **keys: read(table(cells, delimiter), interval="year", **keys).actual[
        "a"
    ]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1,234", "7"], [1.5, 1.234, 7]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1 234,5", "1\u00a0000", "2\u202f000"], [1234.5, 1000, 2000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["$1,200.50", "-$3", "$-4", "($5)", "$ (6)", " $ -  "], [1200.5, -3, -4, -5, -6, 0]),
        (["1.200,50 €", "EUR 3", "-4 €"], [1200.5, 3, -4]),
        (
            ["(12.5)", "12-", "−3", "+4", "1e3", "1.5E-2", ".5", "50%"],
            [-12.5, -12, -3, 4, 1000, 0.015, 0.5, 0.5],
        ),
        (["", ".", "NA", "n/a", "#N/A", "NaN", "NULL", "None", "-", ".A", "1"], [None] * 10 + [1]),
        ([":", "..", "[x]", ": c", "12.5 p", "7 bp", "3 [e]"], [None] * 4 + [12.5, 7, 3]),
        (["nA", " . ", "1,5"], [None, None, 1.5]),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_numbers_are_read_as_people_write_them(numbers, cells, expected, delimiter):
    assert numbers(cells, delimiter) == expected


def test_a_file_of_commas_has_decimal_points_unless_it_shows_otherwise(numbers):
    assert numbers(["1,234", "987"]) == [1234, 987]
    assert numbers(["1.234", "987"]) == [1.234, 987]


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [(["1.234", "987"], ";"), (["1,234", "2"], ";"), (["1,234"], "\t"), (["1.230", "987"], ",")],
)
def test_a_separator_that_could_be_either_needs_the_key(numbers, cells, delimiter):
    with pytest.raises(TallycastError, match=r'line 2, column "sales".*data\.decimal'):
        numbers(cells, delimiter)
    used, other = ".," if "." in cells[0] else ",."
    fraction, thousands = (numbers(cells, delimiter, decimal=mark)[0] for mark in (used, other))
    assert (1000 * fraction, thousands) == pytest.approx([int(cells[0].replace(used, ""))] * 2)


def test_the_mark_is_decided_on_the_whole_column(numbers, monkeypatch):
    monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 100)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 100)
    assert numbers(["1.234"] * 40 + ["2,5"]) == [1234] * 40 + [2.5]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *((cell, "is infinite") for cell in ("inf", "-Infinity", "1e999", "∞")),
        *(
            (cell, "is not a number")
            for cell in ("#DIV/0!", "12 kg", "1.2.3", "1 2", "1-2", "--3", "(-3)", "1$2", "1_0")
        ),
        ("1e200", "is beyond the limit"),
        ("3,5", "is not a number with the decimal point that the other numbers have"),
    ],
)
def test_anything_else_is_named_by_its_line(numbers, cell, cause):
    with pytest.raises(TallycastError, match=f'line 4, column "sales": .* {cause}'):
        numbers(["1.5", "2.5", cell])


def test_attributes_are_numbers_in_any_spelling(read):
    text = "date;shop;sales;price;lead\n2021-01-01;a;1;£1.200,50;6\n2021-01-01;b;1;£3;n/a\n"
    series = read(text, attributes=["price", "lead"]).series
    assert series.select(["price", "lead"]).to_pydict() == {"price": [1200.5, 3], "lead": [6, None]}


def test_the_value_column_settles_the_mark_for_the_others(read):
    assert read("date;shop;sales;size\n2021-01;a;1,5;1.200\n", attributes="size").series[
        "size"
    ].to_pylist() == [1200]
