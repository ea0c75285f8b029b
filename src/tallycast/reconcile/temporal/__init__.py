"""Temporal reconciliation: makes forecasts at a fine interval add up to benchmarks at a coarse one."""

from tallycast.reconcile.temporal.benchmarks import FineAndCoarse, coarse_actual, coarse_horizon
from tallycast.reconcile.temporal.reconciler import Reconciled, reconcile_leaves

__all__ = ["FineAndCoarse", "Reconciled", "coarse_actual", "coarse_horizon", "reconcile_leaves"]
