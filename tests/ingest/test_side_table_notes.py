"""A side table says so where it is read otherwise than it looks."""

from datetime import date

import pandas as pd
import pytest
import xlsxwriter
from ingest.ingested import write
from samples import config_for, sales

import tallycast
from tallycast.core.calendar import Calendar
from tallycast.tables.side_table import read_table

DAYS = "shop,date,sales\n" + "".join(f"A,{day:%F},5\n" for day in pd.date_range("2021-01-01", "2021-06-30"))


def shown_as_months(path, **cells):
    with xlsxwriter.Workbook(path, {"default_date_format": "mmm-yy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, list(cells))
        sheet.write_row(1, 0, list(cells.values()))
    return path


@pytest.mark.parametrize(
    ("key", "cells", "column"),
    [
        ("exclude", {"shop": "A", "from": date(2021, 3, 1), "to": date(2021, 4, 1)}, "to"),
        ("lifecycle", {"shop": "A", "start": date(2021, 1, 1), "end": date(2021, 7, 1)}, "end"),
    ],
)
def test_an_end_that_a_workbook_shows_as_a_month_is_pointed_out(read, tmp_path, key, cells, column):
    table = {key: shown_as_months(tmp_path / "side.xlsx", **cells)}
    notices = read(DAYS, interval="day", **table).notices
    assert f'side.xlsx, row 2: "{column}" is the first day of a month' in notices
    assert notices.count("first day") == 1
    assert "first day" not in read(DAYS, interval="month", **table).notices


def test_a_month_typed_as_text_and_an_open_end_get_no_note(read, tmp_path):
    book = shown_as_months(tmp_path / "side.xlsx", shop="A", start="", end="Jul 2021")
    assert read(DAYS, interval="day", lifecycle=book).notices == ""


def test_with_months_of_whole_weeks_a_start_is_pointed_out_too(tmp_path):
    table = read_table(shown_as_months(tmp_path / "side.xlsx", shop="A", start=date(2021, 5, 1)))
    table.tell_of_firsts("start", Calendar("month", weeks="4-4-5"), closes=False)
    assert '"start" is the first day of a month' in table.notices[0]


def test_a_column_that_events_do_not_use_is_pointed_out(read, tmp_path):
    events = write(tmp_path / "events.csv", "name,date,shop\nFair,2021-03-04,A\n")
    assert 'the column "shop" was not used' in read(DAYS, interval="day", events=events).notices


def test_a_column_that_locks_do_not_use_is_pointed_out(tmp_path):
    locks = write(tmp_path / "locks.csv", "where,from,until,change\n,Jul 2022,Jul 2022,+10%\n")
    sections = {"forecast": {"horizon": 3, "models": "theta"}, "hierarchy": {"locks": str(locks)}}
    with pytest.warns(UserWarning, match='the column "until" was not used'):
        tallycast.run(config_for(sales(6), tmp_path, **sections), direct=True)
