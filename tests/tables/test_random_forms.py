"""Writes random tables in random forms, and reads them back."""

import csv
import gzip
import io
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ingest.ingested import ingested
from openpyxl import Workbook

KEYS = [
    "007",
    "7",
    "NA",
    "Zoë",
    'a "b"',
    "x,y",
    "p;q|r",
    "=1+1",
    "12345678901234567890",
    "O'Neil",
    "1.10",
    "null",
]
DATES = {
    "day": ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%S+02:00"],
    "week": ["%Y-%m-%d", "%G-W%V", "%d %B %Y"],
    "month": ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m", "%Y-%m", "%b%y", "%b-%y"],
}
FREQUENCIES = {"day": "D", "week": "W-MON", "month": "MS"}
NUMBERS = [
    repr,
    "{:,.2f}".format,
    lambda x: f"{x:.2f}".replace(".", ","),
    lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")),
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\u00a0,")),
    lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}",
]
AMOUNTS = st.integers(-(10**9), 10**9).map(lambda cents: cents / 100)


@st.composite
def panels(draw):
    """Series that all end together, each with a value in its first and last periods."""
    periods = draw(st.integers(3, 8))
    series = {}
    for key in draw(st.lists(st.sampled_from(KEYS), min_size=1, max_size=4, unique=True)):
        length = draw(st.integers(2, periods)) if series else periods
        inner = st.lists(st.none() | AMOUNTS, min_size=length - 2, max_size=length - 2)
        series[key] = [draw(AMOUNTS), *draw(inner), draw(AMOUNTS)]
    return periods, series


def save(draw, rows, path):
    if draw(st.integers(0, 4)) == 0:
        book = Workbook()
        for row in rows:
            book.active.append(row)
        for cell in (cell for row in book.active for cell in row if cell.value):
            cell.data_type = "s"
        book.save(path)
        return
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(rows)
    content = text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    path.write_bytes(gzip.compress(content) if draw(st.booleans()) else content)


@pytest.mark.slow
@settings(max_examples=60)
@given(panels(), st.sampled_from(list(DATES)), st.sampled_from(["long", "wide"]), st.data())
def test_a_table_reads_back_the_same_in_every_form(panel, interval, layout, data):
    draw, (periods, series) = data.draw, panel
    start = draw(st.dates(pd.Timestamp("1990-01-01").date(), pd.Timestamp("2035-01-01").date()))
    days = pd.date_range(start, periods=periods, freq=FREQUENCIES[interval])
    dates = list(days.strftime(draw(st.sampled_from(DATES[interval]))))
    spell, missing = draw(st.sampled_from(NUMBERS)), draw(st.sampled_from(["", ".", "NA", "#N/A"]))
    cells = {key: [missing if x is None else spell(x) for x in values] for key, values in series.items()}
    shop = draw(st.sampled_from(["shop", "SHOP", " Shop "]))
    if layout == "wide":
        header = [shop, *dates]
        body = [[key, *[""] * (periods - len(row)), *row] for key, row in cells.items()]
    else:
        header = ["Date", shop, "sales"]
        body = [
            [date, key, cell]
            for key, row in cells.items()
            for date, cell in zip(dates[-len(row) :], row, strict=True)
        ]
    body = draw(st.permutations(body + [[]] * draw(st.integers(0, 2))))
    titles = draw(st.sampled_from([[], [["Sales, 2021; all shops"], []], [["Run", "today"]]]))
    margin = [""] * draw(st.integers(0, 1))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        save(draw, titles + [margin + row for row in [header, *body]], path)
        result = ingested(Path(folder), path, layout=layout, interval=interval)
    assert {str(key): values for key, values in result.actual.items()} == series
    assert result.span == (f"{days[0]:%F}", f"{days[-1]:%F}")
