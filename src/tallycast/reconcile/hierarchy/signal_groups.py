"""Describes each series by its trend, seasonal shape and intermittency, and groups those that are alike."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.cluster.vq import ClusterError, kmeans2, vq

from tallycast.core.arrays import Floats, Ints, ratio
from tallycast.core.panel import Panel
from tallycast.errors import TallycastError

SIGNAL_GROUP = "signal_group"

_MOST_PHASES = 24
_MOST_FITTED, _RESTARTS = 10_000, 8
_INTERMITTENCY_WEIGHT = 1.5


@dataclass(frozen=True)
class Signals:
    """A row for each series. Trend and season have no unit, and are zero where they may be noise."""

    trend: Floats
    """From −1 to 1. Its square is the share of the series' variance that a straight line explains."""
    season: Floats
    """A column for each phase. Its squares sum to the share of the variance that the season explains."""
    zeros: Floats
    volume: Floats
    """The mean absolute actual."""

    def features(self) -> Floats:
        return np.column_stack([self.trend, _INTERMITTENCY_WEIGHT * self.zeros, self.season])


def signals_of(actual: Panel) -> Signals:
    """Fit a line and a mean for each phase of the shortest season, by least squares."""
    known, series = ~np.isnan(actual.values), len(actual)
    owner, period, y = actual.owners()[known], actual.periods()[known], actual.values[known]
    length = next(iter(actual.calendar.seasons), 1)
    phases = length if length <= _MOST_PHASES else length // 4

    def total(values: Floats | None) -> Floats:
        return np.bincount(owner, values, series).astype(np.float64)

    count = total(None)
    seasonal = count >= 2 * length
    cell = owner * phases + seasonal[owner] * (period % length * phases // length)
    in_cell = np.bincount(cell, minlength=series * phases)

    def phase_means(values: Floats) -> Floats:
        return ratio(np.bincount(cell, values, series * phases).astype(np.float64), in_cell)

    volume, zeros = ratio(total(np.abs(y)), count), ratio(total((y == 0).astype(np.float64)), count)
    y, time = ratio(y, volume[owner]), (period - actual.end).astype(np.float64)
    y, time = y - ratio(total(y), count)[owner], time - ratio(total(time), count)[owner]
    within = time - phase_means(time)[cell]
    slope = ratio(total(within * y), total(within**2))
    detrended = y - slope[owner] * time
    means = phase_means(detrended)

    used = np.where(seasonal, phases, 1)
    noise = ratio(total((detrended - means[cell]) ** 2), count - used - 1)
    variance = np.where(count > 3, total(y**2), 0)
    variance[variance < 1e-20 * count] = 0

    def strength(explained: Floats, parameters: Ints | int) -> Floats:
        """Noise alone explains about its own variance for each parameter. Twice that is discounted."""
        return np.sqrt(np.clip(ratio(explained - 2 * parameters * noise, variance), 0, 1))

    shape = means.reshape(series, phases)
    shape = ratio(shape, np.linalg.norm(shape, axis=1, keepdims=True))
    return Signals(
        trend=np.sign(slope) * strength(slope**2 * total(time**2), 1),
        season=shape * (seasonal * strength(total(means[cell] ** 2), used - 1))[:, None],
        zeros=zeros,
        volume=volume,
    )


def with_signal_groups(
    series: pa.Table, shards: Iterable[Signals], groups: int
) -> tuple[pa.Table, list[str]]:
    """The `series` table with its new attribute, and a notice if there are fewer groups than asked for."""
    if SIGNAL_GROUP in map(str.casefold, series.column_names):
        raise TallycastError(
            f'hierarchy.signal_groups makes the attribute "{SIGNAL_GROUP}", but the data has a column of '
            "that name. Rename the column, or leave the key out."
        )
    features, observed = zip(
        *((found.features(), found.volume + found.zeros > 0) for found in shards), strict=True
    )
    group = _k_means(np.concatenate(features), np.flatnonzero(np.concatenate(observed)), groups)
    notice = f"hierarchy.signal_groups is {groups}, but the series' signals fall into only {group.max()}."
    return series.append_column(SIGNAL_GROUP, pa.array(group)), [notice] if group.max() < groups else []


def _k_means(features: Floats, observed: Ints, groups: int) -> Ints:
    """Each series' group, numbered from 1 for the largest. Only the `observed` rows shape the groups."""
    random = np.random.default_rng(0)
    sample = features[random.permutation(observed)[:_MOST_FITTED]].round(6)
    if not len(sample):
        return np.ones(len(features), np.int64)
    centres = np.unique(sample, axis=0)
    if len(centres) > groups:
        tried = [centres[np.linspace(0, len(centres) - 1, groups).astype(np.int64)]]
        for _ in range(_RESTARTS):
            with suppress(ClusterError):
                tried.append(kmeans2(sample, groups, iter=20, minit="++", missing="raise", rng=random)[0])
        centres = min(tried, key=lambda found: float(np.sum(vq(sample, found)[1] ** 2)))
    nearest = vq(features, centres)[0]
    by_size = np.argsort(-np.bincount(nearest[observed], minlength=len(centres)), kind="stable")
    return np.argsort(by_size)[nearest] + 1
