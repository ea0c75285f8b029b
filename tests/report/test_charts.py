import json
import struct
from importlib.metadata import distribution
from xml.etree import ElementTree

import jsonschema
import pytest

from tallycast.aggregate.query import aggregate
from tallycast.errors import TallycastError
from tallycast.report.charts import forecast_chart, members_chart
from tallycast.report.groups import Answer
from tallycast.report.plot import picture, write_plot
from tallycast.report.wording import amount
from tallycast.settings.aggregate import Question
from tallycast.store.catalog import Catalog


@pytest.fixture(scope="module")
def run(sales_folder):
    return Catalog(sales_folder / "store").open()


def groups_of(run, interval="month", **options):
    question = Question(interval=interval, **options)
    return Answer.of(aggregate(run, question), run.profile, question).largest(3)


def plot(run, path, title="All", **options):
    write_plot(aggregate(run, Question(**options)), path, title, run, Question(**options))


@pytest.mark.slow
def test_every_definition_is_valid_vega_lite(run):
    [schema] = (file for file in distribution("altair").files if file.name == "vega-lite-schema.json")
    validator = jsonschema.Draft7Validator(json.loads(schema.read_text(encoding="utf-8")))
    months, [year] = groups_of(run, by="region"), groups_of(run, "year")
    charts = [forecast_chart(g, g.span(False), 95, "direct_predict", "Direct") for g in (months[0], year)]
    charts += [members_chart(months, ["a", "b", "c"], False, stacked) for stacked in (False, True)]
    for chart in [*charts, picture([("a", charts[0])], "Title", "")]:
        validator.validate(json.loads(json.dumps(chart)))
    assert not validator.is_valid(charts[0] | {"layer": [{"mark": "scribble"}]})


def test_the_lead_begins_with_the_period_that_straddles_the_last_actual(run):
    [group] = groups_of(run, "year")
    rows = forecast_chart(group, group.span(False), 95)["data"]["values"]
    assert [(row["period"], "lead" in row) for row in rows] == [
        ("2020", False),
        ("2021", False),
        ("2022", True),
    ]
    assert rows[1]["date"] < rows[2]["edge"] < rows[2]["date"]


def test_an_svg_names_its_groups_and_its_level(run, tmp_path):
    plot(run, tmp_path / "plot.svg", "price < 5 & <b>", by="region", level=80)
    texts = set(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert {"price < 5 & <b>", "North", "South", "West", "80% limits", "Jan 2022"} <= texts


@pytest.mark.slow
def test_a_png_is_a_picture_of_some_size(run, tmp_path):
    plot(run, tmp_path / "plot.PNG")
    signature, width, height = struct.unpack(">4s12xII", (tmp_path / "plot.PNG").read_bytes()[:24])
    assert signature == b"\x89PNG"
    assert width > height > 600


@pytest.mark.parametrize(
    ("interval", "first"), [("month", "Jul 2022"), ("quarter", "Q3 2022"), ("year", "2022")]
)
def test_an_html_plot_names_the_periods_and_marks_the_lead(run, tmp_path, interval, first):
    plot(run, tmp_path / "plot.html", interval=interval)
    html = (tmp_path / "plot.html").read_text(encoding="utf-8")
    chart = json.loads(html.split('<script type="application/json">')[1].split("</script>")[0])
    assert next(row["period"] for row in chart["data"]["values"] if "lead" in row) == first


def test_another_kind_of_file_is_refused(run, tmp_path):
    with pytest.raises(TallycastError, match=r"End its name in \.png, \.svg or \.html"):
        plot(run, tmp_path / "plot.gif")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("value", "text"), [(1234567.5, "1,234,568"), (99.96, "100"), (0.04567, "0.0457"), (-1e-14, "0")]
)
def test_amounts_are_rounded_for_reading(value, text):
    assert amount(value) == text
