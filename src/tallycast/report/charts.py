"""The charts of the explorer, the report and `query --plot`, as Vega-Lite definitions.

Each has one row for each period, and says in `usermeta.key` what its fields mean. From that, charts.js draws
the legend and the read-out under the pointer.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from tallycast.core.calendar import Calendar
from tallycast.report.groups import MOST_PERIODS, Group, Row

Spec = dict[str, Any]

_INK, _GREY, _ORANGE = "#2b3440", "#66707f", "#c8610f"
_GREEN, _RED = "#1f9a78", "#c9404f"
_BLUE, _PALE, _BAND = "#2563c9", "#97b5e6", "#cfdff7"
PALETTE = (
    *(_BLUE, "#e07b26", _GREEN, _RED, "#8659c4"),
    *("#35a6d1", "#96683f", "#d667ad", "#8a9a1b", _GREY),
)
_RINGS = {"excluded": ("Excluded", _GREY), "cleaned": ("What the models saw", _RED)}
_DOTTED_UP_TO = 70
_STRIP_HEIGHT = 46
_MOST_TICKS = 8
_CONTEXT = 12

CONFIG: Spec = {
    "font": "-apple-system, BlinkMacSystemFont, Segoe UI, Helvetica Neue, Arial, sans-serif",
    "view": {"stroke": None},
    "mark": {"aria": False},
    "axis": {"labelColor": _GREY, "labelFontSize": 12, "title": None, "labelPadding": 6, "aria": False},
    "axisX": {"grid": False, "domainColor": "#cdd3dc", "tickColor": "#cdd3dc", "labelSeparation": 12},
    "axisY": {"gridColor": "#edf0f4", "domain": False, "ticks": False},
    "line": {"strokeJoin": "round"},
    "legend": {"orient": "top", "title": None, "labelFontSize": 12, "labelColor": _INK, "labelLimit": 0},
    "title": {"anchor": "start", "color": _INK, "fontSize": 14, "subtitleColor": _GREY, "offset": 10},
}

_TICK_LABEL = (
    "utcFormat(datum.value, utchours(datum.value) || utcminutes(datum.value) ? '%H:%M'"
    " : utcdate(datum.value) > 1 ? '%-d %b' : '%b %Y')"
)
_IN_LEAD = [{"filter": "datum.lead"}]


class ForecastLine(NamedTuple):
    label: str
    values: dict[int, float]
    """By period."""
    dashed: bool = False


def forecast_chart(
    group: Group, span: range, level: float, other: str | None = None, other_label: str = ""
) -> Spec:
    """Actuals, and the forecast in its band. `other` is the column of a second forecast, to compare."""
    ahead = {"lower": "lower", "upper": "upper"}
    key: list[Spec] = [
        {"field": "actual", "label": "Actual", "colour": _INK},
        {"field": "predict", "label": "Past predictions", "colour": _PALE, "lead": False},
        {
            "field": "predict",
            "label": "Running total" if group.running else "Forecast",
            "colour": _BLUE,
            "lead": True,
        },
        {"field": "lower", "to": "upper", "label": f"{level:g}% limits", "colour": _BAND},
    ]
    dotted, alone = len(span) <= _DOTTED_UP_TO, group.lead == 1
    # One period has no width for a band to span.
    band = {"type": "rule", "strokeWidth": 14} if alone else {"type": "area"}
    layers = [
        _layer(band | {"color": _BAND, "opacity": 0.8}, "lower", "upper", lead=True),
        _layer({"type": "line", "color": _PALE, "strokeWidth": 1}, "predict"),
        *_line("actual", _INK, dotted, strokeWidth=1.4),
        *_line("predict", _BLUE, dotted or alone, lead=True, strokeWidth=2.2),
    ]
    if other:
        ahead["other"] = other
        key.append({"field": "other", "label": other_label, "colour": _ORANGE, "stroke": "dashed"})
        layers += _line("other", _ORANGE, alone, lead=True, strokeWidth=1.8, strokeDash=[5, 3])
    if other == "direct_predict":
        ahead |= {"other_lower": "direct_lower", "other_upper": "direct_upper"}
        limits = {"field": "other_lower", "to": "other_upper", "label": "Its limits", "stroke": "dotted"}
        key.append(limits | {"colour": _ORANGE})
        edge = {"type": "tick"} if alone else {"type": "line", "strokeWidth": 1, "strokeDash": [1, 2]}
        layers += [
            _layer(edge | {"color": _ORANGE}, end, lead=True) for end in ("other_lower", "other_upper")
        ]
    for name in group.quantiles:
        field = name.replace(".", "_")
        ahead[field] = name
        key.append({"field": field, "label": f"{name[1:]}% quantile", "colour": _GREEN, "stroke": "dotted"})
        layers += _line(field, _GREEN, alone, lead=True, strokeWidth=1.4, strokeDash=[2, 2])
    past = {"actual": "actual", "predict": "predict"}
    for field in (name for name in _RINGS if name in group.columns):
        past[field], (label, colour) = field, _RINGS[field]
        key.insert(1, {"field": field, "label": label, "colour": colour, "stroke": "ring"})
        to_actual = {"type": "rule", "color": colour, "strokeDash": [2, 2]}
        ring = {"type": "point", "color": colour, "size": 46, "strokeWidth": 1.6, "opacity": 1}
        marked = {"transform": [{"filter": f"isValid(datum.{field})"}]}
        layers += [_layer(to_actual, field, "actual") | marked, _layer(ring, field) | marked]
    rows = group.rows(span, past, ahead)
    key = [entry for entry in key if group.history or entry.get("lead", True)]
    known = {field for row in rows for field, value in row.items() if value is not None}
    return _chart(rows, layers, [entry for entry in key if entry["field"] in known], group.calendar)


def members_chart(members: Sequence[Group], names: Sequence[str], whole: bool, stacked: bool) -> Spec:
    """Actuals and then forecasts of a few series: on one scale, or each in a strip of its own."""
    rows = _side_by_side(members, whole)
    fields = [f"s{place}" for place in range(len(members))]
    encoding: Spec = {
        "y": _value("value"),
        "color": {"field": "key", "scale": {"domain": fields, "range": list(PALETTE)}, "legend": None},
    }
    transform: list[Spec] = [{"fold": fields}]
    if stacked:
        ends = [{"op": op, "field": "value", "as": op} for op in ("min", "max")]
        depth = "(datum.max - datum.value) / (datum.max - datum.min)"
        depth = f"isValid(datum.value) ? datum.max > datum.min ? {depth} : 1 : null"
        transform += [
            {"joinaggregate": ends, "groupby": ["key"]},
            {"calculate": depth, "as": "depth"},
        ]
        axis = {"labelExpr": "names[datum.value]", "labelLimit": 130, "labelColor": _INK}
        encoding["y"] = {"field": "key", "scale": {"domain": fields, "paddingInner": 0.25}, "axis": axis}
        encoding["yOffset"] = {"field": "depth", "type": "quantitative", "scale": {"domain": [0, 1]}}
    lines = {"mark": {"type": "line", "strokeWidth": 1.4}, "transform": transform, "encoding": encoding}
    key = [
        {"field": field, "label": name, "colour": colour}
        for field, name, colour in zip(fields, names, PALETTE, strict=False)
    ]
    chart = _chart(rows, [lines], key, members[0].calendar)
    if stacked:
        chart["params"] = [{"name": "names", "value": dict(zip(fields, names, strict=True))}]
        chart["height"] = _STRIP_HEIGHT * len(members) + 70
    return chart


def origins_chart(group: Group, forecasts: Sequence[ForecastLine]) -> Spec:
    """The actuals of a group, and a line for each of some forecasts from different origins."""
    periods = [period for forecast in forecasts for period in forecast.values]
    start, stop = group.periods.searchsorted([min(periods), max(periods) + 1]).tolist()
    start = min(start, group.history)
    span = range(max(start - max((stop - start) // 2, _CONTEXT), 0), max(stop, group.history))[-MOST_PERIODS:]
    rows = group.rows(span, {"actual": "actual"}, {})
    key: list[Spec] = [{"field": "actual", "label": "Actual", "colour": _INK}]
    dotted = len(span) <= _DOTTED_UP_TO
    layers = _line("actual", _INK, dotted, strokeWidth=1.4)
    for place, (forecast, colour) in enumerate(zip(forecasts, PALETTE, strict=False)):
        field, dashes = f"f{place}", [5, 3] if forecast.dashed else [1, 0]
        for row, period in zip(rows, group.periods[span.start : span.stop].tolist(), strict=True):
            row[field] = forecast.values.get(period)
        layers += _line(
            field, colour, dotted or len(forecast.values) == 1, strokeWidth=1.8, strokeDash=dashes
        )
        key.append(
            {"field": field, "label": forecast.label, "colour": colour}
            | ({"stroke": "dashed"} if forecast.dashed else {})
        )
    return _chart(rows, layers, key, group.calendar)


def _side_by_side(members: Sequence[Group], whole: bool) -> list[Row]:
    longest = max(members, key=lambda member: member.history)
    span = longest.span(whole)
    rows = longest.rows(span, {}, {})
    for place, member in enumerate(members):
        late = longest.history - member.history
        own = range(max(span.start - late, 0), span.stop - late)
        found = member.rows(own, {"value": "actual"}, {"value": "predict"})
        for row, cells in zip(rows[len(rows) - len(found) :], found, strict=True):
            row[f"s{place}"] = cells["value"]
    return rows


def _chart(rows: list[Row], layers: list[Spec], key: Sequence[Spec], calendar: Calendar) -> Spec:
    begins = {"transform": [{"filter": "isValid(datum.edge)"}], "encoding": {"x": {"field": "edge"}}}
    caption = {"type": "text", "text": "Forecast", "align": "left", "baseline": "bottom", "y": -3, "dx": -1}
    divider = [
        begins | {"mark": {"type": "rule", "color": _GREY, "strokeDash": [3, 3]}},
        begins | {"mark": caption | {"color": _GREY, "fontSize": 11}},
    ]
    divided = any("edge" in row for row in rows)
    return {
        "data": {"values": rows},
        "encoding": {
            "x": {
                "field": "date",
                "type": "temporal",
                "scale": {"type": "utc", "padding": 10},
                "axis": _time_axis(rows, calendar),
            }
        },
        "layer": [layer for layer in layers if _draws(layer, rows)] + (divider if divided else []),
        "config": CONFIG,
        "usermeta": {"key": key},
    }


def _draws(layer: Spec, rows: list[Row]) -> bool:
    """Vega warns of a layer that has no data."""
    if "color" in layer["encoding"]:
        return True
    field, in_lead = layer["encoding"]["y"]["field"], layer["transform"] == _IN_LEAD
    return any(row.get(field) is not None and (not in_lead or "lead" in row) for row in rows)


def _time_axis(rows: list[Row], calendar: Calendar) -> Spec:
    """Fiscal periods go by their labels, which no date format can give."""
    if not calendar.fiscal or calendar.per_day:
        return {"labelExpr": _TICK_LABEL, "tickCount": min(max(len(rows) - 1, 2), _MOST_TICKS)}
    labels = {row["date"]: row["period"] for row in rows[:: -(-len(rows) // _MOST_TICKS) or 1]}
    return {
        "values": {"expr": str(list(labels))},
        "labelExpr": f"{json.dumps(labels)}[time(datum.value)]",
        "labelOverlap": True,
    }


def _line(field: str, colour: str, dotted: bool, lead: bool = False, **stroke: object) -> list[Spec]:
    line = _layer({"type": "line", "color": colour, **stroke}, field, lead=lead)
    dots = _layer({"type": "circle", "color": colour, "size": 20, "opacity": 1}, field, lead=lead)
    return [line, dots] if dotted else [line]


def _layer(mark: Spec, field: str, to: str | None = None, lead: bool = False) -> Spec:
    encoding = {"y": _value(field)} | ({"y2": {"field": to}} if to else {})
    return {"mark": mark, "encoding": encoding, "transform": _IN_LEAD if lead else []}


def _value(field: str) -> Spec:
    return {"field": field, "type": "quantitative", "scale": {"zero": False}, "axis": {"tickCount": 5}}
