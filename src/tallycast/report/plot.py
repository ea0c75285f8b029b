"""Draws a query's answer into a file."""

from pathlib import Path

import pyarrow as pa

from tallycast.errors import TallycastError
from tallycast.report.charts import CONFIG, Spec, forecast_chart
from tallycast.report.groups import Answer
from tallycast.report.page import render
from tallycast.settings.aggregate import Question
from tallycast.store.run import Run
from tallycast.tables.output import replacing

_MOST_GROUPS = 12


def write_plot(table: pa.Table, path: Path, title: str, run: Run, question: Question) -> None:
    """PNG, SVG or offline HTML by the extension of `path`. The columns before `date` name the groups."""
    kind = path.suffix.lower()
    if kind not in (".png", ".svg", ".html"):
        raise TallycastError(f"{path}: cannot draw this kind of file. End its name in .png, .svg or .html.")
    answer, level = Answer.of(table, run.profile, question), question.level or run.rules.level
    panels = [
        (group.title, forecast_chart(group, group.span(whole=False), level))
        for group in answer.largest(_MOST_GROUPS)
    ]
    note = f"The {len(panels)} largest of {len(answer):,} groups" if len(answer) > len(panels) else ""
    if kind == ".html":
        content = render("plot.html", True, title=title, note=note, panels=panels).encode()
    else:
        import vl_convert

        sheet = picture(panels, title, note)
        if kind == ".png":
            content = vl_convert.vegalite_to_png(sheet, scale=2, allowed_base_urls=[])
        else:
            content = vl_convert.vegalite_to_svg(sheet, allowed_base_urls=[]).encode()
    with replacing(path) as file:
        file.write(content)


def picture(panels: list[tuple[str, Spec]], title: str, note: str) -> Spec:
    """The charts on one sheet, under one legend."""
    size = {"width": 820, "height": 340} if len(panels) == 1 else {"width": 460, "height": 190}
    charts: list[Spec] = [
        {name: chart[name] for name in ("data", "encoding", "layer")}
        | size
        | ({"title": {"text": name, "limit": size["width"], "offset": 2}} if name else {})
        for name, chart in panels
    ]
    key = panels[0][1]["usermeta"]["key"]
    scale = {"domain": [entry["label"] for entry in key], "range": [entry["colour"] for entry in key]}
    legend = {
        "transform": [{"filter": "false"}],
        "mark": {"type": "square", "opacity": 1},
        "encoding": {"color": {"field": "label", "type": "nominal", "scale": scale}},
    }
    charts[0]["layer"] = [*charts[0]["layer"], legend]
    return {
        "title": {"text": title, "subtitle": note, "fontSize": 17, "limit": 900},
        "concat": charts,
        "columns": 2,
        "spacing": 28,
        "padding": 20,
        "config": CONFIG,
    }
