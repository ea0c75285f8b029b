"""What a run found. It is kept in the manifest, and shown by the terminal, the report and the Prefect UI."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from tallycast.core.phrases import shell_word
from tallycast.core.shard import Profile
from tallycast.errors import TallycastError
from tallycast.store.learning import Learning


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
    origins: int = 1
    """How many holdouts the scores cover."""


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


CheckName = Literal["series", "history", "last_period", "lead"]


class Check(BaseModel):
    """One comparison with the published run. `percent` is None where no share can say what is wrong."""

    name: CheckName
    passed: bool
    percent: float | None
    limit: float
    text: str


class Findings(BaseModel):
    tally: Tally
    evaluation: Evaluation | None
    notices: list[str]
    temporal_weight: TemporalWeight | None = None
    learning: Learning | None = None
    checks: list[Check] = []
    held: bool = False
    """Whether the run was held when it was made."""

    @property
    def failed(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]


class Summary(BaseModel):
    store: Path
    run: str
    seconds: float
    profile: Profile
    findings: Findings
    work: dict[str, Work]
    delivered: list[str] = []
    """A sentence for each table that was delivered."""


class HeldError(TallycastError):
    """A run failed a check, so it is stored but not published. `run` is its id."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.summary, self.run = summary, summary.run

    def __str__(self) -> str:
        store, failed = shell_word(str(self.summary.store)), self.summary.findings.failed
        return (
            f"Run {self.run} is held, and the published run stays. {' '.join(each.text for each in failed)} "
            f"Mend the data and run again, or release it with: tallycast publish {store} {self.run}"
        )
