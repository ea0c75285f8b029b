"""The moment from which a forecast is made."""

from dataclasses import dataclass

from tallycast.core.panel import Panel


@dataclass(frozen=True)
class Origin:
    """A forecast sees the fine periods from `start` up to `end`, and predicts the next `horizon`."""

    start: int
    end: int
    horizon: int
    select: int | None = None
    """How many of the last periods are held back to make choices on, where the config says."""

    @property
    def backtest_periods(self) -> int:
        """A backtest is as long as the lead, but leaves two thirds of the history to fit on."""
        return min(self.horizon, (self.end - self.start) // 3)

    def seen(self, panel: Panel) -> Panel:
        return panel.between(self.start, self.end)

    def with_lead(self, panel: Panel) -> Panel:
        """`panel` laid out as the predictions are: a series that has not started has only its lead."""
        return panel.between(self.start, self.end + self.horizon).padded_to(self.end)

    def earlier(self, periods: int) -> "Origin":
        """The origin whose lead is the last `periods` of this one's history."""
        return Origin(self.start, self.end - periods, periods)
