"""Something that is taken out of series before a model sees them, and put back in its predictions."""

from dataclasses import dataclass

from tallycast.core.arrays import Floats


@dataclass(frozen=True)
class Adjustment:
    """By value: y = factor·(adjusted y) + term."""

    factor: Floats
    term: Floats

    def remove(self, y: Floats) -> Floats:
        return (y - self.term) / self.factor

    def restore(self, predict: Floats) -> Floats:
        return predict * self.factor + self.term

    def after(self, inner: "Adjustment") -> "Adjustment":
        """Restores `inner`, which was taken out later, and then this one."""
        return Adjustment(self.factor * inner.factor, self.restore(inner.term))
