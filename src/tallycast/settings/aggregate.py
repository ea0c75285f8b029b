"""The options of a query and of an export, and the `aggregates` section that names some."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tallycast.errors import TallycastError, suggest
from tallycast.settings.forecast import Level
from tallycast.settings.section import IntervalName, Name, Names, Section

Statistic = Literal["total", "average", "min", "median", "max"]
Variance = Literal["calibrated", "same", "proportional", "sum"]
Limits = Literal["quantile", "gaussian", "shift"]

TableName = Literal[
    "aggregates", "series", "forecasts", "benchmarks", "models", "statistics", "evaluation", "lead_demand"
]

_TAKEN_BY = {"quantiles": ("forecasts", "lead_demand"), "limits": ("forecasts",), "over": ("lead_demand",)}
_MOST_QUANTILES = 200


def quantile_name(percent: float) -> str:
    return f"p{percent:.15g}"


def _split(value: object) -> object:
    """Takes a list, a lone number, or text with commas."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]
    return [part for item in items for part in (item.split(",") if isinstance(item, str) else [item])]


def _in_percent(percents: tuple[float, ...]) -> tuple[float, ...]:
    for percent in percents:
        if not 0 < percent < 100:
            raise ValueError(f"{percent:g} is no quantile. Give percents above 0 and below 100, as 50,95.")
    if percents and max(percents) < 1:
        raise ValueError(
            f"{max(percents):g} would be under one percent. Give it in percent, as {100 * max(percents):g}, "
            "or ask for a larger quantile beside it."
        )
    return tuple(dict.fromkeys(percents))


def _count_or_column(value: object) -> int | str:
    try:
        count = float(str(value))
    except ValueError:
        return str(value)
    if not (count.is_integer() and count >= 1):
        raise ValueError(
            f"{value} is no number of periods. Give a whole number from 1, or an attribute's name."
        )
    return int(count)


Quantiles = Annotated[
    tuple[float, ...], Field(max_length=_MOST_QUANTILES), BeforeValidator(_split), AfterValidator(_in_percent)
]


class ExportOptions(Section):
    quantiles: Quantiles = ()
    limits: Literal["quantile", "gaussian"] | None = None
    over: Annotated[int | str, BeforeValidator(_count_or_column)] | None = None


def check_export(table: str, options: ExportOptions) -> None:
    if table not in get_args(TableName):
        raise TallycastError(f'There is no table "{table}". {suggest(table, get_args(TableName))}')
    for option, tables in _TAKEN_BY.items():
        if getattr(options, option) not in (None, ()) and table not in tables:
            raise TallycastError(
                f'The table "{table}" does not take the option {option}, which is for {" and ".join(tables)}.'
            )
    if table == "lead_demand" and options.over is None:
        raise TallycastError(
            "The table lead_demand needs the option over: a number of periods, as in --over 6, "
            "or the attribute that holds each series' own, as in --over lead_time."
        )


class Question(Section):
    where: str | None = None
    by: Names = ()
    interval: IntervalName | None = None
    statistic: Statistic = "total"
    variance: Variance = "calibrated"
    limits: Limits | None = None
    """By default `quantile` with the calibrated variance of a total or an average, and else `gaussian`."""
    level: Level | None = None
    quantiles: Quantiles = ()
    cumulative: bool = False
    times: Name | None = None

    @property
    def adds(self) -> bool:
        """Whether the statistic is linear in the leaves, so that their errors add up to its error."""
        return self.statistic in ("total", "average")

    @model_validator(mode="after")
    def _options_suit_statistic(self) -> Self:
        if self.variance == "sum" and not self.adds:
            raise ValueError(
                f"The variance sum is that of a total or an average, not of a {self.statistic}. "
                "Leave the variance out, and the limits come from the direct forecast."
            )
        if not self.adds and (self.cumulative or self.limits == "quantile"):
            option = "cumulative" if self.cumulative else "limits quantile"
            raise ValueError(
                f"The option {option} is for a total or an average, not a {self.statistic}. Leave one out."
            )
        return self


class NamedAggregate(Question):
    name: str = Field(min_length=1)
