import gzip
import zipfile
from datetime import date
from uuid import UUID

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from ingest.ingested import write
from openpyxl import Workbook
from tables.sas import sas_bytes

from tallycast.errors import TallycastError
from tallycast.tables.opening import source_files
from tallycast.tables.side_table import read_table

CLEAN = "date,shop,sales\n2021-01-01,Zoë,1.5\n2021-02-01,Zoë,2\n2021-02-01,b,3\n"
ROWS = [
    ["date", "shop", "sales"],
    [date(2021, 1, 1), "Zoë", 1.5],
    [date(2021, 2, 1), "Zoë", 2],
    [date(2021, 2, 1), "b", 3],
]
ACTUAL = {"Zoë": [1.5, 2], "b": [3]}


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_first_bytes_decide_the_kind_of_a_file(read, tmp_path):
    assert read(write(tmp_path / "sales.xls", CLEAN.replace(",", "\t"))).actual == ACTUAL
    assert (
        read(write(tmp_path / "sales.TSV.GZ", gzip.compress(CLEAN.replace(",", "\t").encode()))).actual
        == ACTUAL
    )
    assert read(workbook(tmp_path / "book.csv", Sales=ROWS)).actual == ACTUAL


def test_a_glob_joins_files_of_different_forms(read, tmp_path):
    folder = tmp_path / "exports [2021]"
    folder.mkdir()
    write(folder / "s1.csv", "date,shop,sales\n2021-01-01,Zoë,1.5\n")
    write(folder / "s2.csv", "SALES;Shop;extra;Date\n2;Zoë;x;2021-02-01\n")
    pd.DataFrame(ROWS[3:], columns=ROWS[0]).to_parquet(folder / "s3.parquet")
    write(folder / "~$s4.xlsx", "lock")
    assert [file.name for file in source_files(folder / "*")] == ["s1.csv", "s2.csv", "s3.parquet"]
    assert read(folder / "*").actual == ACTUAL

    write(folder / "s2.csv", "date,shop,sales\n2021-02-01,a,1\n2021-02-01,b,x\n")
    with pytest.raises(TallycastError, match=r"s2\.csv, line 3"):
        read(folder / "*")
    write(folder / "s2.csv", "date,shop\n2021-02-01,a\n")
    with pytest.raises(TallycastError, match=r's2\.csv has no column "sales"'):
        read(folder / "*")
    with pytest.raises(TallycastError, match="is a folder"):
        read(folder)
    with pytest.raises(TallycastError, match="No file matches"):
        read(folder / "*.tsv")


def test_the_sheet_that_has_the_columns_is_read_past_its_title(read, tmp_path):
    offset = [[None, "Sales report"], [], *([None, *row] for row in ROWS), [None, "Total", None, 6.5]]
    result = read(
        workbook(tmp_path / "book.xlsx", Notes=[["by", "on"], ["planning", "Monday"]], Sales=offset)
    )
    assert result.actual == ACTUAL
    assert '"Sales" was read' in result.notices
    assert '"Total" in book.xlsx, sheet "Sales", row 7' in result.notices


def test_several_sheets_that_fit_need_a_choice(read, tmp_path):
    path = workbook(tmp_path / "book.xlsx", Old=ROWS[:2], New=ROWS)
    with pytest.raises(TallycastError, match=r'Set data\.sheet to "New" or "Old"'):
        read(path)
    assert read(path, sheet="new").actual == read(path, sheet=2).actual == ACTUAL
    with pytest.raises(TallycastError, match='Did you mean "New"'):
        read(path, sheet="Neww")
    with pytest.raises(TallycastError, match=r'as in "book\.xlsx#New"'):
        read_table(path)
    assert len(read_table(tmp_path / "book.xlsx#Old")) == 1
    assert source_files(tmp_path / "book.xlsx#Old") == [path]


def test_cells_of_mixed_types_and_merged_labels_read_as_they_look(read, tmp_path):
    book = Workbook()
    for row in [ROWS[0], ["2021-01-01", "007", 1.234], [date(2021, 2, 1), None, "n/a"], [44228, 7, "3"]]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx").actual == {"007": [1.234, None], "7": [3]}


def test_a_number_cell_is_never_scaled_by_the_text_beside_it(read, tmp_path):
    rows = [ROWS[0], ["2021-01-01", "a", 1.234], ["2021-02-01", "a", "2,5"], ["2021-03-01", "a", "3,5"]]
    with pytest.raises(TallycastError, match=r"row 2.*decimal comma"):
        read(workbook(tmp_path / "book.xlsx", Sales=rows))


def test_a_far_stray_cell_is_refused_before_the_sheet_is_loaded(read, tmp_path):
    book = Workbook()
    book.active.append(ROWS[0])
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(TallycastError, match="spans 17,179,869,184 cells"):
        read(tmp_path / "book.xlsx")


def test_a_duckdb_table_is_found_by_its_columns_or_its_name(read, tmp_path):
    path = tmp_path / "erp.duckdb"
    with duckdb.connect(path) as database:
        database.execute('CREATE TABLE "order" (date DATE, shop VARCHAR, sales DECIMAL(8, 2))')
        database.executemany('INSERT INTO "order" VALUES (?, ?, ?)', ROWS[1:])
        database.execute("CREATE TABLE shops AS SELECT 'b' AS shop, 6 AS size")
    result = read(path, lookups=tmp_path / "erp.duckdb#shops")
    assert (result.actual, result.series["size"].to_pylist()) == (ACTUAL, [None, 6])

    with duckdb.connect(path) as database:
        database.execute('CREATE SCHEMA mart; CREATE VIEW mart.few AS FROM main."order" WHERE sales > 2')
    with pytest.raises(TallycastError, match=r'Set data\.table to "order" or "mart\.few"'):
        read(path)
    assert read(path, table="mart.few").actual == {"b": [3]}


def test_a_sas_data_set_brings_its_dates_and_its_encoding(read, tmp_path):
    rows = [(22281.0, b"Zo\xeb", 1.5), (22312.0, b"Zo\xeb", 2.0), (22312.0, b"b", 3.0)]
    content = sas_bytes({"DATE": "MONYY", "shop": "", "sales": ""}, rows)
    result = read(write(tmp_path / "sales.sas7bdat", content))
    assert (result.actual, result.span) == (ACTUAL, ("2021-01-01", "2021-02-01"))
    with pytest.raises(TallycastError, match="not a whole SAS data set"):
        read(write(tmp_path / "sales.sas7bdat", content[:-4096]))


def test_an_outfor_table_serves_as_forecasts_made_elsewhere(read):
    result = read(
        "shop,_NAME_,DATE,ACTUAL,PREDICT,STD,LOWER\na,sale,JAN2021,5,.,.,.\na,sale,FEB2021,6,5,1,3\n"
        "a,sale,MAR2021,.,6,2,2\n",
        value="actual",
        predict="predict",
        std="std",
        horizon=None,
    )
    assert result.actual == {"a": [5, 6]}
    assert result.by_key(lambda shard: shard.predict) == {"a": [None, 5, 6]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.parquet", b"PAR1\x15 and no more", "not a whole Parquet file"),
        ("a.xlsx", b"PK\x03\x04 and no more", "not a whole Excel workbook"),
        ("a.xls", b"\xd0\xcf\x11\xe0 and no more", "not a whole Excel workbook"),
        ("a.sas7bdat", b"no more", "not a whole SAS data set"),
        ("a.duckdb", bytes(8) + b"DUCK" + bytes(99), "cannot be read"),
        ("a.csv.gz", gzip.compress(CLEAN.encode())[:-12], "is damaged"),
        ("a.xls", b"<html><table></table></html>", "not a kind of table"),
        ("a.png", bytes(range(256)) * 4, "not a kind of table"),
    ],
)
def test_a_damaged_file_is_named(read, tmp_path, name, content, message):
    with pytest.raises(TallycastError, match=f"{name}.*{message}"):
        read(write(tmp_path / name, content))


def test_a_zip_archive_is_no_workbook(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "sales.zip", "w") as archive:
        archive.writestr("sales.csv", CLEAN)
    with pytest.raises(TallycastError, match="unpack it"):
        read(tmp_path / "sales.zip")


def test_only_the_columns_in_use_must_be_simple(read, tmp_path):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0]).assign(tags=[[1], [2], []]).astype({"shop": "category"})
    frame.to_parquet(tmp_path / "sales.parquet")
    assert read(tmp_path / "sales.parquet").actual == ACTUAL
    with pytest.raises(TallycastError, match='column "tags": it holds list'):
        read(tmp_path / "sales.parquet", attributes="tags")


def test_an_error_cell_is_no_empty_cell(read, tmp_path):
    assert read(workbook(tmp_path / "a.xlsx", Sales=[*ROWS, ["2021-01-01", "b", "#N/A"]])).actual["b"] == [
        None,
        3,
    ]
    with pytest.raises(TallycastError, match='row 5, column "sales": "#DIV/0!" is not a number'):
        read(workbook(tmp_path / "a.xlsx", Notes=[["x"]], Sales=[*ROWS, ["2021-01-01", "b", "#DIV/0!"]]))


def test_parquet_may_hold_periods_and_uuids(read, tmp_path):
    shop = UUID(int=7)
    table = pa.Table.from_pandas(
        pd.DataFrame({"date": pd.period_range("2021-01", periods=2, freq="M"), "sales": 1})
    )
    pq.write_table(
        table.append_column("shop", pa.array([shop.bytes] * 2, pa.uuid())), tmp_path / "sales.parquet"
    )
    result = read(tmp_path / "sales.parquet")
    assert (result.actual, result.span[0]) == ({str(shop): [1, 1]}, "2021-01-01")


def test_a_query_selects_from_a_duckdb_database_and_from_nothing_else(read, tmp_path):
    path = tmp_path / "erp.duckdb"
    with duckdb.connect(path) as database:
        database.execute("CREATE TABLE lines AS SELECT DATE '2021-01-01' AS day, 'a' AS shop, 2 AS n")
    assert read(path, query="SELECT day AS date, shop, 3 * n AS sales FROM lines;").actual == {"a": [6]}
    other = write(tmp_path / "other.csv", CLEAN)
    for query, message in {
        f"FROM '{other}'": "own tables",
        "SELECT current_date": "unseen by the cache",
    }.items():
        with pytest.raises(TallycastError, match=message):
            read(path, query=query)
    with pytest.raises(TallycastError, match=r"data\.query needs a database"):
        read(other, query="SELECT 1")
