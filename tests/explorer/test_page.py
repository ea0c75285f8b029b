"""The explorer in a real browser."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from explorer.awkward import MARKUP, NOTE, SHOP, SHOPS
from explorer.browsing import cells, last_readout, number, serving, settle, visit
from nightly import until
from playwright.sync_api import expect
from samples import sales, store_for

pytestmark = pytest.mark.slow


def shown_table(page):
    page.get_by_role("tab", name="Numbers").click()
    settle(page)
    return cells(page, "#rows")


def assert_shows(page, answer):
    lead, table = answer[answer["actual"].isna()], shown_table(page)
    for title, column in {"Forecast": "predict", "Lower limit": "lower", "Upper limit": "upper"}.items():
        assert list(table[title].map(number)) == pytest.approx(list(lead[column]), abs=0.5)


def heights(line):
    """The heights of the points of an SVG path."""
    return [-float(y) for y in re.findall(r"[ML][-\d.]+,([-\d.e]+)", line.get_attribute("d"))]


def test_picks_ranges_and_options_give_the_numbers_of_a_query(page, url, store):
    visit(page, url)
    expect(page.locator("#matches")).to_have_text("All 12 series")
    page.get_by_role("checkbox", name="North").check()
    page.get_by_role("checkbox", name="West").check()
    page.locator("summary", has_text="price").click()
    page.get_by_label("price from").fill("20")
    page.get_by_label("price from").press("Enter")
    page.get_by_role("radio", name="Quarter").check()
    page.get_by_label("Statistic").select_option("average")
    page.get_by_label("Confidence").select_option("80")
    page.get_by_role("button", name="More options").click()
    page.get_by_label("Variance").select_option("sum")
    page.get_by_label("Direct forecast").check()
    settle(page)

    expect(page.locator("#matches")).to_have_text("7 of 12 series")
    where = "region IN ('North', 'West') AND price >= 20"
    answer = store.query(where, interval="quarter", statistic="average", level=80, variance="sum")
    assert_shows(page, answer)
    read, last = last_readout(page, "#panels .chart"), answer.iloc[-1]
    figures = [read["Forecast"], *read["80% limits"].split(" to "), read["Direct forecast"]]
    expected = last[["predict", "lower", "upper", "direct_predict"]]
    assert list(map(number, figures)) == pytest.approx(list(expected), abs=0.5)
    drawn = heights(page.locator("#panels .mark-line path").nth(1))
    assert np.corrcoef(drawn, answer["actual"].dropna())[0, 1] == pytest.approx(1, abs=1e-6)


def test_the_address_holds_the_view_and_back_undoes_a_step(page, url, store):
    visit(page, url, tab="numbers")
    page.get_by_label("Search product").fill("p1")
    expect(page.get_by_role("group", name="product").get_by_role("checkbox")).to_have_count(2)
    page.get_by_role("checkbox", name="P10").check()
    page.get_by_role("checkbox", name="P11").check()
    page.get_by_label("Group by", exact=True).select_option("region")
    page.reload()
    settle(page)
    expect(page.get_by_role("checkbox", name="P11")).to_be_checked()
    assert_shows(page, store.query("product >= 'P10'", by="region"))

    page.locator("#panels").get_by_role("button", name="South").click()
    assert_shows(page, store.query("product = 'P10'"))
    page.go_back()
    assert_shows(page, store.query("product >= 'P10'", by="region"))


def test_a_contributor_leads_down_to_its_forecast_models_and_flags(page, url, store):
    visit(page, url, **{"is.region": "North"})
    page.locator("#members").get_by_role("button", name="North · P03").click()
    settle(page)
    rows = store.export("forecasts").query("product == 'P03'")
    read = last_readout(page, "#leaf-chart")
    assert number(read["Forecast"]) == pytest.approx(rows["predict"].iloc[-1], rel=0.006)
    expect(page.locator("#leaf-models tbody tr")).to_have_count(
        sum(store.export("models")["product"] == "P03")
    )
    assert set(page.locator("#leaf-flags code").all_inner_texts()) == set(" ".join(rows["flags"]).split())

    page.get_by_role("button", name="Filter to this series").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert_shows(page, store.query("product = 'P03'"))


def test_members_are_drawn_the_right_way_up(page, url, store):
    visit(page, url, **{"is.product": ["P00", "P09"], "history": "all"})
    rows = store.query("product = 'P09'")
    for scale in ("Common scale", "Stacked"):
        page.get_by_role("radio", name=scale).check()
        settle(page)
        large, small = map(heights, page.locator("#members-chart .mark-line path").all())
        assert np.corrcoef(large, rows["actual"].fillna(rows["predict"]))[0, 1] == pytest.approx(1, abs=1e-6)
        assert (np.ptp(large) == pytest.approx(np.ptp(small), abs=0.01)) == (scale == "Stacked")


def test_a_download_holds_the_whole_answer(page, url, store, tmp_path):
    visit(page, url, where="price > 50", by="region", interval="quarter")
    columns = ["region", "actual", "predict", "lower", "upper", "series"]
    expected = store.query("price > 50", by="region", interval="quarter")
    for name, read in {"CSV": pd.read_csv, "Excel": partial(pd.read_excel, engine="openpyxl")}.items():
        with page.expect_download() as started:
            page.get_by_role("button", name=f"Download {name}").click()
        started.value.save_as(file := tmp_path / started.value.suggested_filename)
        pd.testing.assert_frame_equal(read(file)[columns], expected[columns], check_dtype=False)


def test_a_mistake_and_an_empty_match_each_offer_a_way_out(page, url):
    visit(page, url)
    page.get_by_text("Type a condition").click()
    page.get_by_label("Condition").fill("prise > 5")
    page.get_by_role("button", name="Apply").click()
    expect(page.get_by_role("alert")).to_contain_text('Did you mean "price"?')
    expect(page.locator("#panels")).to_be_hidden()
    page.get_by_label("Condition", exact=True).fill("price > 5000")
    page.get_by_label("Condition", exact=True).press("Enter")
    expect(page.get_by_text("No series match")).to_be_visible()
    page.get_by_role("button", name="Clear the filters").click()
    expect(page.locator("#matches")).to_have_text("All 12 series")
    expect(page.locator("#panels svg")).to_be_visible()


def test_a_slow_answer_shows_as_busy_and_never_replaces_a_later_one(page, url):
    visit(page, url)
    held = []
    page.route("**/api/overview?*", lambda route: held.append(route), times=1)
    page.get_by_role("checkbox", name="North").check()
    expect(page.locator("#answer")).to_have_css("opacity", "0.45")
    until(lambda: page.wait_for_timeout(10) or held)  # Playwright calls a handler only while it is waited on.
    page.get_by_role("checkbox", name="South").check()
    held[0].continue_()
    settle(page)
    expect(page.locator("#matches")).to_have_text("8 of 12 series")


def test_it_works_by_keyboard_in_a_narrow_window(page, url):
    page.set_viewport_size({"width": 360, "height": 700})
    visit(page, url)
    page.locator("#filters > summary").press("Enter")
    for key in ("Tab", "Tab", "ArrowDown", "Space"):
        page.keyboard.press(key)
    settle(page)
    expect(page.get_by_role("checkbox", name="South")).to_be_focused()
    page.get_by_role("radio", name="Month").press("ArrowRight")
    expect(page.locator("#title")).to_have_text("Total sales per quarter")
    expect(page.get_by_role("radio", name="Quarter")).to_be_focused()
    settle(page)

    member = page.locator("#members").get_by_role("button", name="South · P10")
    member.press("Enter")
    expect(page.locator("#leaf-name")).to_have_text("South · P10")
    page.keyboard.press("Escape")
    expect(member).to_be_focused()
    for _ in range(7):
        page.get_by_role("tab", selected=True).press("ArrowRight")
        settle(page)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_users_text_stays_text(page, awkward_folder):
    with serving(awkward_folder / "store") as url:
        visit(page, url, by=SHOP, scale="stacked")
        assert set(page.locator("#panels figcaption > button").all_inner_texts()) == set(SHOPS)
        page.locator("#members").get_by_role("button", name=MARKUP).click()
        expect(page.locator("#leaf-facts")).to_contain_text(f"{NOTE}(missing)")
        page.get_by_role("button", name="Close").click()
        for shop in SHOPS:
            page.get_by_role("checkbox", name=shop, exact=True).check()
        page.locator("summary", has_text=NOTE).click()
        page.get_by_role("group", name=NOTE).get_by_role("checkbox", name="(missing)").check()
        page.reload()
        assert set(shown_table(page)[SHOP]) == {MARKUP, "007"}
        expect(page.locator(":is(main, aside, dialog) :is(img, i)")).to_have_count(0)


@pytest.mark.filterwarnings("ignore:Published although a check failed")
def test_it_follows_a_new_run_unless_told_to_stay(page, tmp_path):
    store_for(sales(2), tmp_path)
    with serving(tmp_path / "store") as url:
        visit(page, url)
        expect(page.locator("#matches")).to_have_text("All 2 series")
        store_for(sales(3), tmp_path)
        expect(page.locator("#matches")).to_have_text("All 3 series")
        expect(page.locator("#news")).to_contain_text("has been published")
        expect(page.get_by_role("checkbox", name="West")).to_be_visible()
        page.get_by_label("Run", exact=True).select_option(index=2)
        expect(page.locator("#matches")).to_have_text("All 2 series")
        expect(page.locator("#news")).to_contain_text("not the published run")
    expect(page.locator("#news")).to_contain_text("does not answer")


def test_the_report_draws_its_charts_from_the_explorer_and_as_a_file(page, url, store, awkward_folder):
    visit(page, url)
    page.goto(url + page.get_by_role("link", name="Run report").get_attribute("href"))
    expect(page.locator(".chart svg")).to_have_count(4)
    read, last = last_readout(page, "[aria-label=north]"), store.query("region = 'North'").iloc[-1]
    assert number(read["Forecast"]) == pytest.approx(last["predict"], abs=0.5)
    assert number(read["Without reconciliation"]) == pytest.approx(last["direct_predict"], abs=0.5)

    page.goto(next(awkward_folder.glob("store/runs/*/report.html")).as_uri())
    expect(page.locator(".chart svg")).to_have_count(len(SHOPS) + 4)
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect(page.locator("img")).to_have_count(0)
