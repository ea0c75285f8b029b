"""What a run found. It is kept in the manifest, and shown by the terminal, the report and the Prefect UI."""

from pathlib import Path

from pydantic import BaseModel, TypeAdapter

from tallycast.core.shard import Profile


class Tally(BaseModel):
    """Counts over the leaves."""

    flags: dict[str, int] = {}
    """How many series carry each flag."""
    unmet_windows: int = 0
    families: dict[str, dict[str, float]] = {}
    """By interval and family, the weight that the family holds, summed over the series."""


class Outcome(BaseModel):
    """A group of series, and the mean of their change in RMSE in percent: below zero is better."""

    series: int
    mean_change: float | None


class AggregateScore(BaseModel):
    """An aggregate on the holdout. RMSE is over all of its rows, and coverage is a share of them."""

    name: str
    rmse_bottom_up: float
    rmse_direct: float
    coverage: float | None


class LevelScore(BaseModel):
    """A level on the holdout: the mean RMSE of its nodes, before the hierarchy's method and after."""

    level: str
    nodes: int
    rmse_before: float | None
    rmse_after: float | None


LEVEL_SCORES = TypeAdapter(list[LevelScore])


class Evaluation(BaseModel):
    holdout: int
    improved: Outcome
    unchanged: Outcome
    worse: Outcome
    overall: Outcome
    rmse_base: float | None
    """The mean over the series, as is `rmse_reconciled`."""
    rmse_reconciled: float | None
    families: dict[str, dict[str, float]]
    aggregates: list[AggregateScore]
    levels: list[LevelScore] = []


class Work(BaseModel):
    """How many of a stage's tasks were computed, and how many came from the cache."""

    computed: int = 0
    reused: int = 0


class TemporalWeight(BaseModel):
    """What `temporal.weight: auto` chose, and the change that it made to the backtest's RMSE, in percent."""

    weight: float
    leaves: float | None = None
    """None, as is `groups`, where there was no backtest to learn from."""
    groups: float | None = None


class Findings(BaseModel):
    tally: Tally
    evaluation: Evaluation | None
    notices: list[str]
    temporal_weight: TemporalWeight | None = None


class Summary(BaseModel):
    store: Path
    run: str
    seconds: float
    profile: Profile
    findings: Findings
    work: dict[str, Work]
