"""A planner's month in a real browser: stock levels, how it went, what needs a look, and overrides."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from explorer.browsing import cells, last_readout, number, serving, settle, visit
from playwright.sync_api import expect
from samples import sales, store_for

from tallycast.store.summary import HeldError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

NOTE = 'Trade fair, <b>hall</b> "3"'
HEADER = "where,from,to,value,change,note\n"
NORTH = {"is.region": "North"}


def run(frame, folder, locks=None, **sections):
    if locks:
        (folder / "locks.csv").write_text(HEADER + locks, encoding="utf-8")
        sections["hierarchy"] = {"locks": str(folder / "locks.csv")}
    return store_for(frame, folder, **sections)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """Two runs a quarter apart, with an override, then one that is held. P06 is new, and P01 has a typo."""
    folder, frame = tmp_path_factory.mktemp("month"), sales(7)
    frame.loc[(frame["product"] == "P01") & (frame["date"] == "2022-05-01"), "sales"] = 5_000
    lock = '''region = 'North',2022-05-01,2022-08-01,,+30%,"Trade fair, <b>hall</b> ""3"""\n'''
    run(frame.query("date < '2022-04-01' and product != 'P06'"), folder, lock)
    store = run(frame, folder, lock)
    with pytest.raises(HeldError):
        run(frame.query("product < 'P03'"), folder, checks={"series": 10})
    with serving(folder / "store") as url:
        yield url, store, list(store.runs()["run"]), frame


def tiles(page, holder):
    found = page.locator(f"{holder} > div").evaluate_all(
        "all => all.map(t => [...t.children].map(c => c.textContent))"
    )
    return {name: (value, remark) for name, value, remark in found}


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()
    settle(page)


def test_the_lead_tile_has_limits_and_quantiles_in_money_run_up_to_the_stock_to_hold(page, month):
    url, store, *_ = month
    visit(page, url, **NORTH)
    last = store.query("region = 'North'", cumulative=True).iloc[-1]
    limits = f"95% limits: {last['lower']:,.0f} to {last['upper']:,.0f}"
    assert tiles(page, "#tiles")["Forecast, next 7 months"] == (f"{last['predict']:,.0f}", limits)

    page.get_by_role("button", name="More options").click()
    page.get_by_label("Multiply by").select_option("price")
    page.get_by_label("Quantiles").fill("90, 97.5")
    page.get_by_label("Cumulative").check()
    settle(page)
    expect(page.locator("#title")).to_have_text("Total sales × price per month, cumulative")
    answer = store.query("region = 'North'", cumulative=True, times="price", quantiles=[90, 97.5])
    assert tiles(page, "#tiles")["97.5% quantile"][0] == f"{answer['p97.5'].iloc[-1]:,.0f}"
    assert last_readout(page, "#panels .chart")["97.5% quantile"] == f"{answer['p97.5'].iloc[-1]:,.0f}"
    ranked = cells(page, "#members")["Forecast × price, next 7 months"].map(number)
    assert ranked.sum() == pytest.approx(answer["predict"].iloc[-1], abs=2)
    open_tab(page, "Numbers")
    assert list(cells(page, "#rows")["90% quantile"].map(number)) == pytest.approx(
        list(answer["p90"]), abs=0.5
    )
    words = shlex.split(page.locator("#command").text_content())
    assert words[5:] == ["--quantiles", "90,97.5", "--cumulative", "--times", "price"]

    page.get_by_label("Statistic").select_option("median")
    expect(page.locator("#title")).to_have_text("Median sales × price per series per month")


def test_past_forecasts_lie_over_the_actuals_with_their_scores_by_lag(page, month):
    url, store, *_ = month
    visit(page, url, tab="past", **NORTH)
    expected, shown = store.accuracy("region = 'North'"), cells(page, "#lags")
    assert list(shown["Months ahead"]) == ["1", "2", "3"]
    for title, column in {"Bias": "bias", "Error": "wape", "Without overrides": "model_wape"}.items():
        assert list(shown[title].map(number)) == pytest.approx(list(expected[column]), abs=0.051)
    assert tiles(page, "#past-tiles")["Error without overrides"][1] == "they hurt"
    read = last_readout(page, "#past-chart")
    assert number(read["Forecast from Apr 2022"]) == pytest.approx(expected["predict"].iloc[-1], abs=0.5)
    expect(page.locator("#past-notices")).to_contain_text("1 of these series had no forecast")

    page.get_by_role("radio", name="Year").check()
    expect(page.get_by_text("Nothing to score yet")).to_be_visible()


def test_two_runs_are_compared_on_the_series_and_periods_that_both_hold(page, month):
    url, store, (first, second, held), _ = month
    visit(page, url, tab="compare", **NORTH)
    expect(page.get_by_label("Compare with")).to_have_value(first)
    where, shown = "region = 'North' AND product != 'P06'", tiles(page, "#compare-tiles")
    for name, each in {"This run": second, "The other run": first}.items():
        rows = store.query(where, run=each).set_index("date")
        assert number(shown[name][0]) == pytest.approx(rows["predict"]["2022-07":"2022-10"].sum(), abs=0.5)
    expect(page.locator("#compare-notices")).to_contain_text("lacks 1 of these series")
    assert list(cells(page, "#differences")["Difference"] != "") == [False] * 3 + [True] * 4 + [False] * 3

    page.get_by_label("Compare with").select_option(held)
    expect(page.locator("#compare-notices")).to_contain_text("lacks 2 of these series")


def test_a_series_that_needs_a_look_is_a_click_from_its_group_and_shows_what_was_cleaned(page, month):
    url, store, *_ = month
    visit(page, url, by="region")
    page.locator("figure", has_text="South").get_by_role("button", name="Needs a look").click()
    settle(page)
    expected, shown = store.exceptions("region = 'South'"), cells(page, "#exceptions")
    assert list(shown["region · product"]) == [f"South · {product}" for product in expected["product"]]
    assert shown["Why"][0].endswith(expected["detail"][0])

    page.locator("#exceptions").get_by_role("button", name="South · P01").click()
    settle(page)
    expect(page.locator("#leaf-look")).to_have_text(expected.set_index("product")["detail"]["P01"])
    expect(page.locator("#leaf-key")).not_to_contain_text("Before reconciliation")
    rows = store.export("forecasts").query("product == 'P01'").dropna(subset="actual")
    changed = rows[rows["cleaned"] != rows["actual"]]
    expect(page.locator("#leaf-chart .mark-symbol path[stroke='#c9404f']")).to_have_count(len(changed))
    page.locator("#leaf-chart").press("ArrowLeft")
    expect(page.locator("#leaf-chart .readout")).to_contain_text("Actual5,000What the models saw")


def test_an_override_shows_its_note_and_a_pasted_row_is_met(page, month, tmp_path):
    url, store, _, frame = month
    visit(page, url, **{"is.region": ["North", "West"]}, interval="quarter")
    page.get_by_role("button", name=f"1 override: {NOTE}").click()
    settle(page)
    assert cells(page, "#locks").values.tolist() == [
        ["region = 'North'", "Jul 2022 to Aug 2022", "+30%", NOTE]
    ]
    page.get_by_label("First period").select_option("Q4 2022")
    page.get_by_label("New total").fill("12,5")
    expect(page.locator("#lock-row")).to_be_hidden()
    page.get_by_label("New total").fill("1,250")
    page.get_by_label("Note", exact=True).fill(NOTE)
    locked = run(frame, tmp_path, page.locator("#lock-row").text_content())
    assert locked.query("region != 'South'", interval="quarter")["predict"].iloc[-1] == pytest.approx(1_250)

    visit(page, url, leaf=json.dumps(["North", "P00"]))
    expect(page.locator("#leaf-locks")).to_contain_text(NOTE)
    base = store.export("forecasts").query("product == 'P00'")["base"].tail(7).sum()
    assert number(tiles(page, "#leaf-tiles")["Before reconciliation"][0]) == pytest.approx(base, abs=0.5)
    visit(page, url, **{"is.region": "South"})
    expect(page.locator("#overridden")).to_be_hidden()


def test_a_held_run_is_announced_and_opens_with_its_failed_check(page, month):
    url, _, (*_, held), _ = month
    visit(page, url)
    expect(page.locator("#news")).to_contain_text("failed a check and is held")
    expect(page.locator("#matches")).to_have_text("All 7 series")
    page.get_by_label("Run", exact=True).select_option(held)
    expect(page.locator("#matches")).to_have_text("All 3 series")
    expect(page.locator("#news")).to_contain_text("has not been published")
    expect(page.locator("#failed")).to_contain_text("checks.series")
    page.goto(f"{url}report?run={held}")
    expect(page.get_by_label("Failed checks")).to_contain_text("was held")


@pytest.mark.parametrize(("calendar", "name"), [({"weeks": "4-4-5"}, "FY2023 P01"), ({}, "Jan 2023")])
def test_months_of_weekly_data_go_by_their_names_in_charts_and_in_locks(page, tmp_path, calendar, name):
    dates = pd.date_range("2021-01-04", "2022-12-12", freq="7D")
    frame = pd.DataFrame({"date": dates, "sales": np.random.default_rng(0).poisson(50, len(dates))})
    sections = {"data": {"interval": "week"}, "calendar": calendar, "forecast": {"horizon": 8}}
    run(frame, tmp_path, **sections)
    with serving(tmp_path / "store") as url:
        visit(page, url, interval="month", tab="overrides")
        labels = page.locator("#panels .role-axis-label text").all_text_contents()
        assert any(label.startswith("FY2022 P") for label in labels) == bool(calendar)
        page.get_by_label("First period").select_option(name)
        page.get_by_label("New total").fill("400")
        row = page.locator("#lock-row").text_content()
    assert run(frame, tmp_path, row, **sections).query(interval="month")["predict"].iloc[-1] == pytest.approx(
        400
    )
