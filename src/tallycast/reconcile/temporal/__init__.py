"""Temporal reconciliation: makes forecasts at a fine interval add up to benchmarks at a coarse one."""

from tallycast.reconcile.temporal.benchmarks import FineAndCoarse, coarse_actual, coarse_horizon
from tallycast.reconcile.temporal.reconciler import Reconciled, ReconciledLeaves, reconcile_leaves

__all__ = [
    "FineAndCoarse",
    "Reconciled",
    "ReconciledLeaves",
    "coarse_actual",
    "coarse_horizon",
    "reconcile_leaves",
]
