import numpy as np
import pandas as pd
import pytest
from ingest.ingested import write

from tallycast.errors import TallycastError
from tallycast.tables.side_table import read_table


def test_columns_are_read_as_what_they_are_asked_for(tmp_path):
    table = read_table(write(tmp_path / "t.csv", "Shop ,date,value\n7,2021-01-31,1.5\n\n8,2021-02-28,\n"))
    assert (table.name, table.columns, len(table)) == ("t.csv", ["Shop", "date", "value"], 2)
    assert table.text("shop").to_pylist() == ["7", "8"]
    assert table.keys("SHOP").to_pylist() == [7, 8]
    np.testing.assert_array_equal(table.numbers("value"), [1.5, np.nan])
    assert table.times("date", "month").astype(str).tolist() == ["2021-01-31T00:00:00", "2021-02-28T00:00:00"]
    assert table.place(1) == "t.csv, line 4"
    with pytest.raises(TallycastError, match='Did you mean "value"'):
        table.find("valeu")


def test_a_data_frame_reads_like_a_file():
    index = pd.date_range("2021-04-04 01:00", periods=3, freq="h", tz="Australia/Melbourne", name="date")
    frame = pd.DataFrame({"key": [7, "007", None], "id": [1.0, 2.0, 3.0], "value": [1, None, "x"]}, index)
    table = read_table(frame, "indicator")
    assert [str(time)[11:13] for time in table.times("date", "hour")] == ["01", "02", "02"]
    assert table.keys("key").to_pylist() == ["7", "007", ""]
    assert table.text("id").to_pylist() == ["1", "2", "3"]
    with pytest.raises(TallycastError, match='indicator, row 3, column "value": "x" is not a number'):
        table.numbers("value")


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    write(tmp_path / "locks.csv", "a\n")
    with pytest.raises(TallycastError, match=r'does not exist. Did you mean "locks.csv"'):
        read_table(tmp_path / "lock.csv")


def test_a_side_table_may_be_a_report_in_any_form(tmp_path):
    report = "Plan für 2021\r\n\r\nDATE;value\r\n;EUR\r\n01.02.2021;1.200,5\r\n01.03.2021;(3)\r\n"
    report += "Total;1.197,5\r\nSource: ERP\r\n"
    table = read_table(write(tmp_path / "plan.csv", report.encode("utf-16")))
    assert table.numbers("value").tolist() == [1200.5, -3]
    assert [str(time)[:10] for time in table.times("date", "month")] == ["2021-02-01", "2021-03-01"]
    assert table.place(1) == "plan.csv, line 6"
