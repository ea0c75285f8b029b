"""Flags and model families in a planner's words."""

from collections.abc import Sequence

from tallycast.settings.aggregate import Question

FLAGS = {
    "short": "There is too little history for a model, so the forecast is the average so far.",
    "constant": "The history never changes, so the forecast repeats that value.",
    "all_zero": "The history holds nothing but zeros, so zero is forecast.",
    "fallback": "A model or an adjustment could not be computed, and a plainer one took its place.",
    "clipped": "The model predicted less than zero, and the prediction was raised to zero.",
    "from_actual": "No prediction was supplied for the period, so its actual stands in.",
    "spread": "Zero was predicted where the longer-period forecast expects more, which was spread evenly.",
    "unmet": "The periods could not be made to add up to the forecast for the longer period.",
    "bias_skipped": "The predictions add up to zero, so they could not be scaled to correct their bias.",
    "no_benchmarks": "There is no forecast for longer periods to agree with, so none was applied.",
    "equal_split": "A group's forecast was shared equally, as its series gave no hint of their shares.",
    "locked": "A planner's override fixes a total that this series is part of.",
    "direct_zero": "The group's own forecast is zero, so its limits were taken as they are, unscaled.",
    "partial": "Some of the period's actuals are missing, or the first series began partway through it.",
    "uncalibrated": "There are too few past errors to measure the limits, so they come from a model.",
    "left_out": "A series of the group has no value to multiply by, so it is left out.",
    "no_lead_time": "The lead time is empty or negative.",
    "past_horizon": "The lead time is longer than the forecast.",
    "outlier": "Spikes, stock-outs or a past shock were replaced by usual values before the models saw them.",
    "off_season": "The series sells in only part of the year or the week, and keeps its zeros in the rest.",
    "discontinued": "The series has stopped selling, so nothing is forecast.",
    "returns": "Rare returns were read as no sale, so the forecast stays at or above zero.",
    "extrapolated": "An input lies far outside its past values, so its effect there is a guess.",
    "excluded": "The period is listed under data.exclude, so the models took it as missing.",
    "inactive": "The period lies before the series' start or after its end, so nothing is forecast.",
    "like": "The series is new, so its forecast leans on the series that it is said to be like.",
}

_FAMILIES = {
    "esm": "Exponential smoothing",
    "intermittent": "Intermittent demand",
    "arima": "ARIMA",
    "ucm": "Unobserved components",
    "gbm": "Boosted trees",
    "shared": "Shared patterns",
    "own": "Each series' own models",
    "plain": "Plain average",
    "external": "Made elsewhere",
    "like": "Like other series",
}
_STATISTICS = {
    "total": ("Total", ""),
    "min": ("Lowest", "of any series"),
    "max": ("Highest", "of any series"),
}
REASONS = {
    "outside_limits": "Outside its limits",
    "bias": "Errors run one way",
    "moved": "Forecast moved",
    "year_on_year": "Unlike last year",
    "cleaned": "Value cleaned",
    "ended": "Seems to have ended",
}


def family_name(family: str) -> str:
    return _FAMILIES.get(family, family.capitalize())


def model_name(family: str, model: str) -> str:
    return family_name(family) + ("" if model == family else f": {model.replace('_', ' ')}")


def value_name(text: str | None) -> str:
    """A key or an attribute, visible even when there is nothing to see."""
    return "(missing)" if text is None else text if text.strip() else "(blank)"


def series_name(keys: Sequence[str | None]) -> str:
    return " · ".join(map(value_name, keys)) or "The only series"


def amount(value: float) -> str:
    """As `amount` in charts.js: whole from 100 up, and to three digits below."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 9) + 0:.3g}"


def subject(question: Question, value: str | None, interval: str) -> str:
    """Such as "Total sales × price per month, by region"."""
    before, after = _STATISTICS.get(question.statistic, (question.statistic.capitalize(), "per series"))
    times = question.times and f"× {question.times}"
    words = " ".join(filter(None, [before, value, times, after, "per", interval.replace("_", "-")]))
    by = f", by {' and '.join(question.by)}" if question.by else ""
    return words + by + (", cumulative" if question.cumulative else "")


def comparison(now: float, before: float) -> str:
    """Such as "3.1% higher", or nothing where a percentage would mislead."""
    if before <= 0 or now < 0:
        return ""
    if abs(change := now / before - 1) < 0.0005:
        return "about the same"
    return f"{abs(change):,.1%} {'higher' if change > 0 else 'lower'}"
