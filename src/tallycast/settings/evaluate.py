"""The `evaluate` section, and the options of `accuracy` and `exceptions`."""

from pydantic import PositiveInt

from tallycast.settings.section import IntervalName, Name, Names, Section


class EvaluateSettings(Section):
    holdout: PositiveInt
    select: PositiveInt
    fit: PositiveInt | None = None
    origins: PositiveInt = 1
    """How many holdouts are scored, each one holdout earlier than the last."""


class AccuracyQuestion(Section):
    where: str | None = None
    by: Names = ()
    interval: IntervalName | None = None
    times: Name | None = None
    backtests: bool = True


class ExceptionsQuestion(Section):
    where: str | None = None
    times: Name | None = None
    top: PositiveInt | None = None
