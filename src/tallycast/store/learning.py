"""What a run learned across its series, as the summary and the report show it."""

from typing import Literal, get_args

from pydantic import BaseModel

Member = Literal["own", "shared", "gbm"]
MEMBERS: tuple[Member, ...] = get_args(Member)


class SharedSeason(BaseModel):
    """How a group's demand was spread over a cycle. An index of 1 is its usual level."""

    cycle: str
    """Such as "Day of the week" or "Time of the year"."""
    group: str
    """Such as "All series" or "region = North"."""
    labels: list[str]
    indices: list[float]


class SharedEffect(BaseModel):
    """The change in demand, in percent, that comes with an event or with a step in an input."""

    name: str
    kind: Literal["input", "event"]
    step: str
    """Such as "10% higher", "1 more" or "while it lasts"."""
    change: float
    low: float
    high: float
    """Eight series in ten have an effect between `low` and `high`."""


class EarnedWeight(BaseModel):
    member: Member
    """`own` is the blend of the models that are fitted to each series alone."""
    weight: float
    leaf_error: float | None = None
    group_error: float | None = None
    """In the backtests, as a multiple of that of `own`."""


class Learning(BaseModel):
    series: int = 0
    """How many series it was learned from."""
    trees: bool = False
    """Whether gbm was trained."""
    backtests: int = 0
    weights: list[EarnedWeight] = []
    groupings: list[str] = []
    """The keys and attributes whose groups have patterns of their own."""
    growth: float = 0.0
    """The trend that the series share, in percent a year."""
    seasons: list[SharedSeason] = []
    effects: list[SharedEffect] = []
    remark: str = ""
    """Why a member, or all learning, was left out."""

    def line(self) -> str:
        """What was chosen, in a sentence or two."""
        if not self.weights:
            return self.remark
        names = {"own": "each series' own models", "shared": "shared patterns", "gbm": "gbm"}
        weights = ", ".join(f"{names[earned.member]} {earned.weight:.0%}" for earned in self.weights)
        tests = f"{self.backtests} backtest{'s' * (self.backtests != 1)}"
        basis = f"Weights from {tests}" if self.backtests else "Weights, with too little history to backtest"
        groups = f"Patterns differ by {', '.join(self.groupings)}." if self.groupings else ""
        return " ".join(filter(None, [f"{basis}: {weights}.", groups, self.remark]))
