import pandas as pd
import pytest
from openpyxl import Workbook
from samples import command, sales

from tallycast.cli.checking import checked
from tallycast.errors import TallycastError
from tallycast.ingest.guess.data_section import guess_data
from tallycast.ingest.guess.draft import draft_config
from tallycast.settings.load import load_settings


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
        ("date,shop\n2021-01-01,a\n", "no column of numbers"),
    ],
)
def test_a_table_that_no_config_could_read_is_refused(settings_for, text, message):
    with pytest.raises(TallycastError, match=message):
        settings_for(text)
