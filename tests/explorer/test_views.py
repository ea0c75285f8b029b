"""What the page is told for an address, without a browser."""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml
from explorer.awkward import IDS, NOTE, PRICE, SHOP, SHOPS
from samples import FORMAT_1, sales, store_for

import tallycast
from tallycast.core.flags import Flag
from tallycast.explorer.open_run import MOST_VALUES
from tallycast.report.groups import MOST_PERIODS
from tallycast.report.wording import FLAGS, amount


def ask(client, part, options=None):
    response = client.get(f"/api/{part}", params=options)
    assert response.status_code == 200, response.text
    return response.json()


def counts(client, column, options=()):
    found = ask(client, "values", {"column": column, **dict(options)})
    return {option["value"]: option["series"] for option in found["values"]}


@pytest.fixture(scope="module")
def awkward(client_of, awkward_folder):
    return client_of(awkward_folder)


@pytest.mark.parametrize("column", [SHOP, "actual", PRICE, NOTE, "select"])
def test_picking_a_value_matches_as_many_series_as_its_count(awkward, column):
    listed = counts(awkward, column)
    assert sum(listed.values()) == len(SHOPS)
    for value, count in listed.items():
        pick = {"missing": column} if value is None else {f"is.{column}": value}
        assert ask(awkward, "overview", pick)["matches"] == count


def test_counts_follow_every_filter_but_the_columns_own_picks(client):
    options = {"is.region": "West", "min.price": "35", "max.price": "65"}
    assert counts(client, "region", options) == {"North": 2, "South": 1, "West": 1}
    assert counts(client, "product", options) == {"P05": 1}


def test_search_ignores_case_and_accents(awkward):
    assert list(counts(awkward, SHOP, {"search": "CAFE"})) == ["Café $HOME `x`"]


def test_a_typed_condition_narrows_the_picks(client):
    typed = "price < 10 OR price > 90 -- the extremes"
    assert ask(client, "overview", {"is.region": "North", "where": typed})["matches"] == 2
    assert client.get("/api/overview", params={"is.region": "North", "where": "1) OR (1"}).status_code == 400


@pytest.mark.parametrize(
    ("part", "query", "message"),
    [
        ("overview", "is.colour=red", 'no key or attribute "colour"'),
        ("overview", "min.price=cheap", "Give a number"),
        ("overview", "is.price=cheap", "cannot be applied"),
        ("leaf", "leaf=North", "names no series"),
        ("leaf", 'leaf=["North"]', "names no series"),
        ("leaf", 'leaf=["North","P01"]', "has no series North · P01"),
    ],
)
def test_an_address_that_does_not_fit_the_run_is_explained(client, part, query, message):
    response = client.get(f"/api/{part}?{query}")
    assert response.status_code == 400
    assert message in response.json()["detail"]


def test_the_command_and_the_config_ask_the_same_question(awkward, awkward_folder):
    options = {f"is.{SHOP}": SHOPS[:5], "missing": NOTE, f"is.{NOTE}": "x", "by": [NOTE], "level": "80"}
    view = ask(awkward, "overview", options)
    [named] = yaml.safe_load(view["config"])["aggregates"]
    del named["name"]
    expected = tallycast.Store(awkward_folder / "store").query(**named)
    assert expected.groupby(NOTE, dropna=False)["series"].last().sum() == view["matches"] == 4

    echo = 'tallycast() { printf "%s\\0" "$@"; }; '
    words = subprocess.check_output(["sh", "-c", echo + view["command"]], text=True).split("\0")[:-1]
    store = str(awkward_folder / "store")
    assert words == ["query", store, "--where", named["where"], "--by", NOTE, "--level", "80"]


def test_a_plain_filter_reads_as_a_person_would_type_it(client):
    command = ask(client, "overview", {"is.region": ["North", "West"], "min.price": "20"})["command"]
    assert shlex.split(command)[3:] == ["--where", "region IN ('North', 'West') AND price >= 20"]


def test_members_are_ranked_by_their_forecasts_and_drawn_in_that_order(client, store):
    forecasts = store.export("forecasts")
    totals = forecasts[forecasts["actual"].isna()].groupby("product")["predict"].sum()
    totals = totals.sort_values(ascending=False)
    first, second = (ask(client, "members", {"series_page": page, "history": "all"}) for page in (1, 2))
    members = first["members"] + second["members"]
    assert [member["keys"][1] for member in members] == list(totals.index)
    assert [member["share"] for member in members] == pytest.approx(list(totals / totals.sum()))
    for place, member in enumerate(first["members"]):
        own = forecasts[forecasts["product"] == member["keys"][1]]
        drawn = [row for row in first["chart"]["data"]["values"] if f"s{place}" in row]
        assert list(pd.to_datetime([row["date"] for row in drawn], unit="ms")) == list(own["date"])
        assert [row[f"s{place}"] for row in drawn] == pytest.approx(
            list(own["actual"].fillna(own["predict"]))
        )


def test_a_series_is_found_by_its_keys_whatever_they_hold(awkward):
    members = ask(awkward, "members")["members"]
    assert len(members) == len(SHOPS)
    for member in members:
        assert ask(awkward, "leaf", {"leaf": json.dumps(member["keys"])})["name"] == member["name"]
        assert int(member["keys"][1]) == IDS[SHOPS.index(member["keys"][0])]


def test_a_lead_short_of_a_whole_period_is_explained(awkward):
    view = ask(awkward, "overview", {"interval": "year"})
    assert view["tiles"] == []
    assert "does not reach to the end of a whole year" in view["note"]
    assert ask(awkward, "table", {"interval": "year"})["rows"] == []


def test_many_values_and_groups_come_a_part_at_a_time(client_of, tmp_path):
    frame = sales(MOST_VALUES + 30, months=12)
    store_for(frame, tmp_path, forecast={"horizon": 7, "models": ["esm"]}, compute={"shard_size": 64})
    client, last = client_of(tmp_path), frame["product"].max()
    found = ask(client, "values", {"column": "product", "is.product": last})
    assert (len(found["values"]), found["of"]) == (MOST_VALUES, MOST_VALUES + 30)
    assert last in [option["value"] for option in found["values"]]
    view = ask(client, "overview", {"by": "product", "group_page": "999"})
    assert view["paging"] == {"page": 39, "first": 229, "last": 230, "of": 230}
    assert ask(client, "leaf", {"leaf": '["West", "P98"]'})["models"]


def test_one_long_hourly_series_is_cut_to_what_a_chart_holds(client_of, tmp_path):
    hours = pd.date_range("2024-01-01", periods=MOST_PERIODS + 500, freq="h")
    frame = pd.DataFrame({"date": hours, "sales": 10 + np.sin(np.arange(len(hours)))})
    store_for(frame, tmp_path, data={"interval": "hour"})
    client = client_of(tmp_path)
    recent, whole = ask(client, "overview"), ask(client, "overview", {"history": "all"})
    assert (len(recent["panels"][0]["chart"]["data"]["values"]), recent["note"]) == (168 + 7, "")
    assert len(whole["panels"][0]["chart"]["data"]["values"]) == MOST_PERIODS
    assert "room for 2,000 of the 2,507 hours" in whole["note"]
    assert ask(client, "query")[1]["date"] == "2024-01-01T01:00:00"
    assert ask(client, "outline")["columns"] == []
    assert ask(client, "members")["members"][0]["share"] == 1
    assert ask(client, "leaf", {"leaf": "[]"})["name"] == "The only series"


def test_every_flag_has_its_explanation():
    assert set(FLAGS) == {flag.name.lower() for flag in Flag}


def test_the_headline_compares_the_lead_with_the_same_months_a_year_earlier(client, store):
    rows = store.query().set_index("date")
    first, ahead = rows.loc["2022-07-01"], rows.loc["2022-07":, "predict"].sum()
    past = rows.loc["2021-07":"2022-01", "actual"].sum()
    change = f"{abs(ahead / past - 1):.1%} {'higher' if ahead > past else 'lower'}"
    limits = f"95% limits: {first['lower']:,.0f} to {first['upper']:,.0f}"
    assert ask(client, "overview")["tiles"] == [
        ["Forecast, Jul 2022", f"{first['predict']:,.0f}", limits],
        ["Forecast, next 7 months", f"{ahead:,.0f}", "to Jan 2023"],
        ["Actual, a year earlier", f"{past:,.0f}", f"the forecast is {change}"],
    ]
    assert "2022 has begun" in ask(client, "overview", {"interval": "year"})["footnote"]


def test_missing_actuals_are_not_passed_off_as_known(client_of, tmp_path):
    frame = sales(2).assign(predict=50.0)
    gap = (frame["product"] == "P00") & (frame["date"] == "2021-05-01")
    frame.loc[gap | (frame["date"] > "2022-03-01"), "sales"] = np.nan
    store_for(frame, tmp_path, data={"predict": "predict"}, forecast={})
    client = client_of(tmp_path)
    view = ask(client, "overview")
    assert view["tiles"][-1][2] == "some actuals are missing"
    assert "actuals are missing" in view["footnote"]


@pytest.mark.parametrize("options", [{"interval": "quarter"}, {"statistic": "average"}])
def test_the_limits_of_the_lead_are_those_of_its_running_total(client, store, options):
    last = store.query(cumulative=True, **options).iloc[-1]
    periods = 7 if "statistic" in options else 1
    lower, upper = (amount(last[end] / periods) for end in ("lower", "upper"))
    assert ask(client, "afterword", options) == {"limits": f"95% limits: {lower} to {upper}", "overrides": ""}


def test_the_limits_of_the_lead_include_the_actuals_of_a_period_that_has_begun(client_of, tmp_path):
    store = store_for(sales(2, months=40), tmp_path)
    so_far = store.query().set_index("date")["actual"]["2022-04":"2022-05"].sum()
    last = store.query(interval="quarter", cumulative=True).iloc[-1]
    limits = ask(client_of(tmp_path), "afterword", {"interval": "quarter"})["limits"]
    assert limits == f"95% limits: {amount(so_far + last['lower'])} to {amount(so_far + last['upper'])}"


def test_a_series_chart_marks_the_actuals_that_are_excluded(client_of, tmp_path):
    (tmp_path / "out.csv").write_text("where,from,to\nproduct = 'P00',2022-02-01,2022-03-01\n")
    store_for(sales(2), tmp_path, data={"exclude": str(tmp_path / "out.csv")})
    view = ask(client_of(tmp_path), "leaf", {"leaf": '["North", "P00"]'})
    marked = [row for row in view["chart"]["data"]["values"] if row["excluded"] is not None]
    assert [(row["period"], row["excluded"] == row["actual"]) for row in marked] == [
        ("Feb 2022", True),
        ("Mar 2022", True),
    ]
    assert ["excluded", "2 months", FLAGS["excluded"]] in view["flags"]


def test_a_store_of_format_1_has_every_view(client_of, tmp_path):
    shutil.copytree(FORMAT_1 / "store", tmp_path / "store")
    client = client_of(tmp_path)
    for part in ("overview", "afterword", "exceptions", "overrides", "accuracy", "compare"):
        ask(client, part)
    view = ask(client, "members")
    lead = tallycast.Store(tmp_path / "store").query().query("actual.isna()")["predict"].sum()
    assert view["members"][0]["forecast"] == pytest.approx(view["members"][0]["share"] * lead)
    assert ask(client, "leaf", {"leaf": json.dumps(view["members"][0]["keys"])})["models"]
