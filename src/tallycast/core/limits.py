"""Turns a confidence level into a number of standard errors."""

from statistics import NormalDist


def normal_quantile(level: float) -> float:
    """The z for which `level` percent of a normal distribution lies within ∓ z."""
    return NormalDist().inv_cdf(0.5 + level / 200)
