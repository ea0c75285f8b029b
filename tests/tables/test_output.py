import csv
import os
from datetime import date, datetime

import openpyxl
import pyarrow as pa
import pytest

from tallycast import TallycastError
from tallycast.tables import output
from tallycast.tables.output import draw, write_table

KEYS = ["=1+1", "@sum", "-5", 'say "a, b"\nc', "{=1}", "007"]
TABLE = pa.table(
    {"=key": KEYS, "id": [2**60] * 6, "date": [date(2020, 1, 1)] * 6, "y": [0.1 + 0.2, None, *[-1.0] * 4]}
)


def test_piped_csv_is_exact(capsysbinary):
    write_table(TABLE, None)
    rows = list(csv.reader(capsysbinary.readouterr().out.decode().splitlines(keepends=True)))
    assert [row[0] for row in rows] == ["=key", *KEYS]
    assert rows[1][1:] == [str(2**60), "2020-01-01", "0.30000000000000004"]
    assert rows[2][3] == ""


def test_a_csv_file_holds_no_formula(tmp_path):
    write_table(TABLE, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows] == ["'=key", "'=1+1", "'@sum", *KEYS[2:]]
    assert rows[3][3] == "-1"


def test_a_workbook_keeps_text_and_long_ids_as_text(tmp_path):
    write_table(TABLE, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(key, "s") for key in ["=key", *KEYS]]
    assert [cell.value for cell in sheet[2]][1:3] == [str(2**60), datetime(2020, 1, 1)]


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_EXCEL_ROWS", 3)
    (tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(TallycastError, match="rows of a worksheet"):
        write_table(TABLE, tmp_path / "out.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_terminal_shows_both_ends_and_says_what_it_left_out(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    wide = {"key": ["[bold]x"] * 100, "n": range(100), f"direct_{'x' * 60}": [1.5] * 100}
    draw(pa.table(wide).to_reader(7))
    shown = capsys.readouterr().out
    assert [line.split()[1] for line in shown.splitlines() if "[bold]x" in line] == [
        *map(str, [*range(10), *range(50, 100)])
    ]
    assert "Not shown: 40 rows" in shown


def test_the_old_draft_of_a_killed_writer_is_cleared(tmp_path):
    for name in (".out.csv.1.part", ".out.csv.2.part"):
        (tmp_path / name).touch()
    os.utime(tmp_path / ".out.csv.1.part", (0, 0))
    write_table(TABLE, tmp_path / "out.csv")
    assert {path.name for path in tmp_path.iterdir()} == {".out.csv.2.part", "out.csv"}
