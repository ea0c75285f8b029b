import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from samples import command, sales

from tallycast.cli.checking import checked
from tallycast.core.location import located
from tallycast.errors import TallycastError
from tallycast.ingest.guess.data_section import Guess, guess_data
from tallycast.ingest.guess.draft import draft_config
from tallycast.settings.load import load_settings
from tallycast.settings.operations import CheckSettings


@pytest.fixture
def settings_for(tmp_path):
    """The settings that init prints for a path or a text, once saved in another folder."""

    def settings(content):
        path = content
        if isinstance(content, str):
            (path := tmp_path / "data: 1 #2.csv").write_text(content, encoding="utf-8")
        (tmp_path / "elsewhere").mkdir(exist_ok=True)
        (config := tmp_path / "elsewhere/config.yaml").write_text(
            draft_config(guess_data(path)), encoding="utf-8"
        )
        return load_settings(config)

    return settings


@pytest.mark.slow
def test_the_printed_config_runs_wherever_it_is_saved(tmp_path):
    frame = sales(series=4)
    frame.to_csv(tmp_path / "sales.csv", index=False)
    printed = command("init", "sales.csv", cwd=tmp_path)
    (tmp_path / "configs").mkdir()
    (tmp_path / "configs/sales.yaml").write_text(printed.stdout)
    assert "# the column to forecast" in printed.stdout
    assert command("run", "configs/sales.yaml", "--direct", cwd=tmp_path).returncode == 0
    command("query", "configs/runs/sales", "--where", "price > 10", "--out", "q.csv", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "q.csv")["actual"].sum() == frame.query("price > 10")["sales"].sum()


def test_keys_attributes_and_the_value_are_told_apart(settings_for):
    frame = sales().rename(columns={"sales": "Units", "region": "NO"})
    frame.insert(1, "promo", ["yes", "no", "no", "no", "no"] * (len(frame) // 5) + ["no"] * (len(frame) % 5))
    frame["discount"] = frame.index % 7 / 10
    data = settings_for(frame.to_csv()).data
    assert (data.by, data.attributes, data.value) == (("NO", "product"), ("price",), "Units")


def test_a_column_of_plain_numbers_is_a_key_when_rows_need_it(settings_for):
    text = "ds,outlet,footfall\n" + "".join(
        f"2021-01-0{d},{s},{d * 7 + s}\n" for d in (1, 2, 3) for s in (1, 2)
    )
    data = settings_for(text).data
    assert (data.time, data.by, data.value, data.interval) == ("ds", ("outlet",), "footfall", "day")


@pytest.mark.parametrize(
    ("header", "dates", "expected"),
    [
        ("t", ["2021-01-01 00:00", "2021-01-01 01:00"], {"interval": "hour"}),
        ("t", ["2021-01-01 09:12", "2021-01-02 15:40", "2021-01-02 19:03"], {"interval": "day"}),
        ("t", ["2021-01-03", "2021-01-10", "2021-01-24"], {"interval": "week", "week_start": "sunday"}),
        ("week", ["202101", "202102", "202103"], {"interval": "week"}),
        ("t", ["01/02/2021", "01/03/2021", "01/04/2021"], {"interval": "month"}),
        ("t", ["2021 Q1", "2021 Q2"], {"interval": "quarter"}),
        ("year", ["2019", "2020"], {"interval": "year"}),
        ("Month,Year", ["12,2020", "1,2021"], {"interval": "month", "time": ("Year", "Month")}),
        ("date,hour", ["2021-01-01,1", "2021-01-01,2"], {"interval": "hour", "time": ("date", "hour")}),
    ],
)
def test_the_interval_is_the_rows_own(settings_for, header, dates, expected):
    data = settings_for(
        f"{header},n\n" + "".join(f"{date},{2001 + i}\n" for i, date in enumerate(dates))
    ).data
    assert {key: getattr(data, key) for key in expected} == expected
    assert (data.by, data.value) == ((), "n")


def test_a_wide_report_gets_its_sheet_and_no_totals(settings_for, tmp_path):
    book = Workbook()
    book.active.append(["by", "on"])
    book.active.append(["planning", "Monday"])
    sheet = book.create_sheet("Demand 1")
    for row in [
        ["Spare parts"],
        ["Part", "Price (£)", "Jan-21", "Feb-21", "Total"],
        [1, 2.5, 1, 2, 3],
        [2, 2.5, 3, 4, 7],
        ["Total", None, 4, 6, 10],
    ]:
        sheet.append(row)
    book.save(tmp_path / "parts.xlsx")
    settings = settings_for(tmp_path / "parts.xlsx")
    data = settings.data
    assert (data.layout, data.sheet, data.by, data.attributes) == (
        "wide",
        "Demand 1",
        ("Part",),
        ("Price (£)",),
    )
    assert "Total       10" in checked(settings)


def test_an_outfor_table_is_taken_as_forecasts_made_elsewhere(settings_for):
    rows = ["01JAN2021,5,.,.,.", "01FEB2021,6,5,1,3", "01MAR2021,.,6,1,4"]
    text = "shop,_NAME_,date,ACTUAL,PREDICT,STD,LOWER\n" + "".join(
        f"{s},sale,{r}\n" for s in "ab" for r in rows
    )
    settings = settings_for(text)
    data = settings.data
    assert (data.by, data.value, data.predict, data.std) == (("shop",), "ACTUAL", "PREDICT", "STD")
    assert settings.forecast.horizon is None


def test_a_table_of_attributes_beside_the_data_becomes_a_lookup(settings_for, tmp_path):
    (tmp_path / "old.csv").write_text("shop,city\n1,Quito\n")
    (shops := tmp_path / "shops.csv").write_text("shop,city\n1,Quito\n2,Loja\n")
    text = "date,shop,sales\n2021-01,1,5\n2021-01,2,6\n2021-02,1,7\n2021-02,2,8\n"
    assert settings_for(text).data.lookups == (shops,)
    with pytest.raises(TallycastError, match=r"no column of dates.*data\.lookups"):
        guess_data(shops)


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("date,n\n03/04/2021,1\n05/06/2021,2\n", "date_format"),
        ("date;n\n2021-01;1.234\n2021-02;987\n", "decimal"),
        ("date,n\n2021-01,1\nNA,5\n2021-02,2\n", "undated"),
        ("id,d_1,d_2,d_3\na,1,2,3\n", "first_period"),
        ("week,n\n1,5\n2,6\n3,7\n", "first_period"),
    ],
)
def test_what_the_file_leaves_open_is_left_for_the_user_to_decide(settings_for, tmp_path, text, key):
    with pytest.raises(TallycastError, match=f"data.{key}"):
        checked(settings_for(text))
    config = tmp_path / "elsewhere/config.yaml"
    config.write_text(config.read_text().replace(f"# {key}:", f"{key}:", 1))
    assert "Series      1" in checked(load_settings(config))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2021-01-01,a,1\n2021-02-01,a,2\n", "has no header"),
        ("shop,Jan,Feb,Mar\na,1,2,3\nb,4,5,6\n", "months without a year"),
        ("item,Units per day\na,2019\nb,2020\nc,2021\n", "no column of dates"),
        ("date,shop\n2021-01-01,a\n", "no column of numbers"),
    ],
)
def test_a_table_that_no_config_could_read_is_refused(settings_for, text, message):
    with pytest.raises(TallycastError, match=message):
        settings_for(text)


def test_a_password_is_left_to_the_environment(monkeypatch, tmp_path):
    url = located("postgresql://planner:hunter2@localhost/erp#sales")
    text = draft_config(Guess({"path": url, "by": ["${shop}"], "value": "n", "interval": "month"}))
    assert "hunter2" not in text
    monkeypatch.setenv("PASSWORD", "hunter2")
    (tmp_path / "config.yaml").write_text(text)
    data = load_settings(tmp_path / "config.yaml").data
    assert (data.path.address, data.path.member, data.by) == (url.address, "sales", ("${shop}",))


def read_back(settings):
    return " ".join(" ".join(checked(settings)).split())


def order_lines(orders, days):
    random = np.random.default_rng(0)
    order = np.sort(random.integers(0, orders, 2 * orders))
    ordered = pd.Timestamp("2021-01-01") + pd.to_timedelta(random.integers(0, days, orders)[order], "D")
    product = random.integers(0, 4, len(order))
    columns = {
        "InvoiceNo": 5_000 + order,
        "Line No": pd.Series(order).groupby(order).cumcount() + 1,
        "Ship Date": ordered + pd.to_timedelta(random.integers(0, 9, len(order)), "D"),
        "Order Date": ordered,
        "Customer": [f"c{k % 90}" for k in order],
        "Store": order % 3,
        "Product": [f"p{k}" for k in product],
        "Category": [f"k{k % 2}" for k in product],
        "Qty": random.integers(1, 9, len(order)),
        "Revenue": random.random(len(order)).round(2),
    }
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize(("orders", "interval"), [(300, "month"), (1_500, "week"), (8_000, "day")])
def test_order_lines_are_added_up_by_what_and_where_at_an_interval_that_suits_them(
    settings_for, tmp_path, orders, interval
):
    settings = settings_for(order_lines(orders, 730))
    data = settings.data
    assert (data.by, data.attributes) == (("Store", "Product"), ("Category",))
    assert (data.time, data.value, data.interval) == ("Order Date", "Qty", interval)
    config = (tmp_path / "elsewhere/config.yaml").read_text()
    assert 'not by "Ship Date"' in config
    assert '"Qty" is forecast, not "Revenue"' in config
    assert 'not used: "InvoiceNo", "Line No", "Ship Date", "Customer" and "Revenue"' in read_back(settings)


def lines(header, rows):
    return "\n".join([header, *rows, ""])


MONTHS = pd.date_range("2020-01-01", periods=36, freq="MS")
WEEKS_454 = pd.Timestamp("2020-02-02") + pd.to_timedelta(7 * np.cumsum([0, *[4, 5, 4] * 12]), "D")
RETAIL_YEAR = {"weeks": "4-5-4", "year_end": 1, "week_start": "sunday"}


@pytest.mark.parametrize(
    ("text", "calendar", "read"),
    [
        (lines("date,2001,3050", (f"{m:%F},1,2" for m in MONTHS)), {}, "Series 2 .* Total 108"),
        (lines("Month,North Sales,South Sales", (f"{m:%F},1,2" for m in MONTHS)), {}, "Series 2"),
        (
            lines("date,sales,price", (f"{m:%F},{m.month},{m.year}" for m in MONTHS)),
            {},
            "Series 1 .* Total 234",
        ),
        (lines("Anno,Mese,n", (f"{m.year},{m.month},1" for m in MONTHS)), {}, "Series 1 .*36 months"),
        (lines("Year,Season,n", (f"{m:%Y,%b},1" for m in MONTHS)), {}, "Series 1 .*36 months"),
        (lines("Item,FY,Period,n", (f"a,{m.year},{m.month},1" for m in MONTHS)), {}, "Series 1 .*36 months"),
        (lines("t,n", ["2020,12", "2021,12", "2022,12", *(f"{m:%Y %b},1" for m in MONTHS)]), {}, "Total 36"),
        (
            lines("shop,Year,Q1,Q2,Q3,Q4", (f"{s},{y},1,2,3,4" for s in "ab" for y in (2020, 2021))),
            {},
            "Series 2 .*8 quarters",
        ),
        (lines("FY,Nov,Dec,Jan", ["2020/21,1,2,3"]), {"year_end": 10}, "Span 2020-11-01 to 2021-01-01"),
        (
            lines("Week Ending,n", ["2021-01-08,1", "2021-01-15,1"]),
            {"week_start": "saturday"},
            "Span 2021-01-02",
        ),
        (lines("date,n", (f"{d:%F},1" for d in WEEKS_454[:-1])), RETAIL_YEAR, "Gaps 0 of 36"),
        (
            lines("date,n", (f"{d:%F},1" for d in WEEKS_454[1:] - pd.Timedelta(days=1))),
            RETAIL_YEAR,
            "Span 2020-02-02",
        ),
        (
            lines("date,n", (f"{d:%F},1" for d in pd.date_range("2020", periods=30, freq="WOM-1MON"))),
            {"weeks": None},
            "Gaps 0 of 30",
        ),
        (lines("date,n", (f"{y}-03-31,1" for y in range(2015, 2021))), {"year_end": 3}, "Span 2014-04-01"),
        (
            lines("t,n", (f"{t},1" for t in pd.date_range("2020", periods=99, freq="30min"))),
            {"interval": "half_hour"},
            "Gaps 0 of 99",
        ),
        (
            lines("t,n", (f"{t},1" for t in pd.date_range("2020", periods=99, freq="5min"))),
            {"interval": "quarter_hour"},
            "Gaps 0 of 33",
        ),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_layouts_and_calendars_are_recognised(settings_for, text, calendar, read):
    settings = settings_for(text)
    assert {key: getattr(settings.data.calendar, key) for key in calendar} == calendar
    assert re.search(read, read_back(settings))


@pytest.mark.parametrize(("launches", "start"), [(False, "common"), (True, "first-row")])
def test_series_start_together_if_their_gaps_explain_their_late_starts(settings_for, launches, start):
    sold = np.random.default_rng(0).random((40, 36)) < 0.5
    rows = (f"{MONTHS[t]:%F},p{i},1" for i, t in np.argwhere(sold) if not launches or t >= i // 2)
    settings = settings_for(lines("date,part,qty", rows))
    assert settings.data.start == start
    assert settings.checks == CheckSettings()
