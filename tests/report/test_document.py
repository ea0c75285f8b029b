import json
import re
from html import unescape
from importlib.metadata import version

import pytest
from samples import command, config_for, sales, saved, store_for

from tallycast.report.document import report
from tallycast.report.page import vega_bundle
from tallycast.store.catalog import Catalog
from tallycast.store.learning import EarnedWeight, Learning, SharedEffect, SharedSeason


def report_in(folder):
    return max(folder.glob("store/runs/*/report.html")).read_text(encoding="utf-8")


def rows_of(html):
    """The filled cells of each row of each table."""
    rows = re.findall(r"<tr.*?</tr>", html.split("</main>")[0], re.DOTALL)
    cells = (re.findall(r">([^<]+)<", row) for row in rows)
    return [[unescape(cell) for cell in row if cell.strip()] for row in cells]


def charts_of(html):
    return [json.loads(text) for text in re.findall(r'<script type="application/json">(.*?)</script>', html)]


@pytest.mark.slow
def test_a_run_prints_the_path_of_its_report(tmp_path):
    done = command(
        "run", saved(config_for(sales(3), tmp_path), tmp_path / "c.yaml"), "--direct", cwd=tmp_path
    )
    html = (tmp_path / re.search(r"Report: (\S+)", done.stdout + done.stderr)[1]).read_text(encoding="utf-8")
    assert "Feb 2019 to Jun 2022" in html
    assert "The config names none" in html
    assert "<script" not in html


def test_each_aggregate_is_shown_with_and_without_reconciliation(sales_folder, store):
    html, north = report_in(sales_folder), store.query("region = 'North'").tail(7)
    totals = [f"{north[column].sum():,.0f}" for column in ("predict", "direct_predict")]
    assert ["north", "4", *totals] in [row[:4] for row in rows_of(html)]
    first, *regions = charts_of(html)
    lead = [row for row in first["data"]["values"] if row.get("lead")]
    for field, column in {"predict": "predict", "upper": "upper", "other": "direct_predict"}.items():
        assert [row[field] for row in lead] == pytest.approx(list(north[column]))
    assert [chart["data"]["values"][-1]["period"] for chart in regions] == ["Q4 2022"] * 3


def test_it_counts_outcomes_families_and_flags(tmp_path):
    frame = sales(6)
    frame.loc[frame["product"] == "P00", "sales"] = 0
    store = store_for(frame, tmp_path, temporal={"interval": "quarter"}, evaluate={"holdout": 6, "select": 6})
    rows = {row[0]: row[1:] for row in rows_of(report_in(tmp_path))}
    change = store.export("evaluation").eval("rmse_reconciled - rmse_base")
    assert (rows["Improved"][1], rows["Worse"][1]) == (str(sum(change < -1e-6)), str(sum(change > 1e-6)))
    assert rows["Plain average"] == ["17%"]
    assert {"By month", "By quarter"} <= set(rows)
    assert rows["all_zero"] == ["1", "The history holds nothing but zeros, so zero is forecast."]


def test_levels_and_aggregates_each_have_their_own_scores(tmp_path):
    hierarchy, named = {"method": "mint", "levels": [["region"]]}, [{"name": "everything"}]
    store_for(sales(6), tmp_path, hierarchy=hierarchy, aggregates=named, evaluate={"holdout": 6, "select": 6})
    levels, aggregates = report_in(tmp_path).split("each level</h3>")[1].split("The named aggregates")
    assert ["region", "3"] in [row[:2] for row in rows_of(levels)]
    assert rows_of(aggregates)[1][0] == "everything"


def test_only_the_largest_groups_are_drawn(tmp_path):
    store_for(
        sales(40),
        tmp_path,
        forecast={"horizon": 7, "models": ["esm"]},
        aggregates=[{"name": "each", "by": ["product"]}],
    )
    html = report_in(tmp_path)
    assert "The 6 largest of 40 groups" in html
    assert set(re.findall("<figcaption>(.*?)<", html)) == {"P32", "P33", "P34", "P36", "P37", "P38"}


def test_a_chart_library_that_is_cut_short_or_cannot_be_kept_is_made_afresh(tmp_path, monkeypatch):
    whole = vega_bundle()
    assert not re.search("</script|<!--", whole, re.IGNORECASE)
    kept = tmp_path / "tallycast" / f"vega-{version('vl-convert-python')}.js"
    monkeypatch.setattr("vl_convert.javascript_bundle", lambda _: whole.removesuffix("\n// end of bundle\n"))
    kept.parent.mkdir()
    kept.write_text(whole[:1000], encoding="utf-8")
    for cache in (tmp_path, kept):
        monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
        assert vega_bundle.__wrapped__() == kept.read_text(encoding="utf-8") == whole


def test_a_cumulative_aggregate_is_not_added_up_twice_and_a_typo_needs_a_look(tmp_path):
    frame = sales(3)
    frame.loc[(frame["product"] == "P01") & (frame["date"] == "2022-05-01"), "sales"] = 5_000
    store = store_for(frame, tmp_path, aggregates=[{"name": "cover", "cumulative": True, "quantiles": [99]}])
    html = report_in(tmp_path)
    rows = {row[0]: row[1:] for row in rows_of(html) if row}
    assert rows["cover"][1] == f"{store.query().tail(7)['predict'].sum():,.0f}"
    assert "99% quantile" in [entry["label"] for entry in charts_of(html)[0]["usermeta"]["key"]]
    assert rows["South · P01"][-1] == store.exceptions()["detail"][0]


def test_it_shows_the_weights_seasons_and_effects_that_were_learned(sales_folder):
    catalog = Catalog(sales_folder / "store")
    learning = Learning(
        backtests=2,
        weights=[
            EarnedWeight(member="own", weight=0.25),
            EarnedWeight(member="gbm", weight=0.75, leaf_error=0.9, group_error=1.05),
        ],
        seasons=[SharedSeason(cycle="Time of the day", group="<b>", labels=["am", "pm"], indices=[0.8, 1.4])],
        effects=[SharedEffect(name="price", kind="input", step="10% higher", change=-7, low=-12, high=1)],
    )
    findings = catalog.manifest().findings.model_copy(update={"learning": learning})
    html = report(catalog.open(), findings, (), "sales.csv")
    assert ["Boosted trees", "75%", "-10.0%", "+5.0%"] in rows_of(html)
    assert ["price", "10% higher", "-7.0%", "-12.0% to +1.0%"] in rows_of(html)
    assert "<figcaption>&lt;b&gt;" in html
    bars = re.findall(r'y="(\S+)" height="(\S+)"><title>(.*?)<', html)
    assert bars == [("0.0", "0.51", "am: -20%"), ("-1.0", "1.01", "pm: +40%")]
