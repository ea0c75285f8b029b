"""Compares a new run with the published one, to catch an export that is cut off, stale or incomplete."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Floats, Ints
from tallycast.core.cores import on_all_cores
from tallycast.core.phrases import counted
from tallycast.core.shard import SERIES_ID, Profile
from tallycast.settings.operations import CheckSettings
from tallycast.store.run import Run, shard_name
from tallycast.store.summary import Check, CheckName

_NAMED_SERIES = 3
# An export of two whole years and the current one drops from 36 months to 25 each January.
_LEAST_HISTORY_KEPT = 2 / 3
# A small count is about Poisson, and falls short by this many standard deviations once in 160 periods.
_FEW_UNITS, _CHANCE = 100, 2.5


@dataclass(frozen=True)
class _Sums:
    """One run's values. All but `by_period` have an item for each of its series."""

    history: Floats
    """The actuals in the periods that both runs hold."""
    by_period: Floats
    """The same, for each period, over the series that both runs hold."""
    lead: Floats
    """The predictions in the periods that both runs forecast."""
    actual: Floats
    """In the newer run's last period, as are `predict` and `base`."""
    predict: Floats
    base: Floats
    reporting: Floats
    """1 where the series has an actual in the older run's last period."""


def compare(old: Run, new: Run, limits: CheckSettings) -> list[Check]:
    """The checks that apply, passed or not. A limit of None turns its check off."""
    a, b = old.profile, new.profile
    places = _places(old, new)
    in_old, in_new = np.flatnonzero(places >= 0), places[places >= 0]
    checks = [_series(old, new, places, limits.series)]
    periods = np.arange(a.start, a.end)
    if not np.array_equal(a.calendar.times(periods), b.calendar.times(periods)):
        text = f"The {_noun(b)}s of the data are not the {_noun(a)}s of the published run."
        checks.append(_failed("history", limits.history, text))
    else:
        was, now = _sums(old, in_old, a, b), _sums(new, in_new, a, b)
        checks += [
            _span(a, b, limits.history) or _history(was, now, in_old, in_new, a, b, limits.history),
            _last_period(was, now, in_old, in_new, a, b, limits.last_period),
            _lead(was, now, a, b, limits.lead),
        ]
    return [check for check in checks if check]


def _series(old: Run, new: Run, places: Ints, limit: float | None) -> Check | None:
    gone, by = np.flatnonzero(places < 0), old.profile.by
    if set(by) != set(new.profile.by):
        was, now = (", ".join(run.profile.by) or "nothing" for run in (old, new))
        return _failed("series", limit, f"The series are keyed by {now}, and the published ones by {was}.")
    text = f"{len(gone):,} of the {len(places):,} published series vanished"
    rows = old.series.select(by).take(gone[:_NAMED_SERIES]).to_pylist() if len(gone) else []
    names = "; ".join(" / ".join(str(key) for key in row.values()) for row in rows)
    hint = f" {'Among them' if len(gone) > len(rows) else 'Missing'}: {names}." if rows else ""
    return _measured("series", len(gone), len(places), limit, text, hint)


def _span(a: Profile, b: Profile, limit: float | None) -> Check | None:
    """Fails where the history has lost an end. A window that rolls on is no loss."""
    label = b.calendar.label
    if b.end < a.end:
        text = f"The data ends at {label(b.end - 1)}, before the published run's {label(a.end - 1)}."
    elif b.end - b.start < _LEAST_HISTORY_KEPT * (a.end - a.start):
        text = (
            f"The data starts at {label(b.start)}, which leaves {counted(b.end - b.start, _noun(b))} "
            f"where the published run has {a.end - a.start:,}."
        )
    else:
        return None
    return _failed("history", limit, text)


def _history(
    was: _Sums, now: _Sums, in_old: Ints, in_new: Ints, a: Profile, b: Profile, limit: float | None
) -> Check | None:
    """Changes in opposite directions add up, by series or else by period, whichever gives more."""
    if not len(in_old) or not len(was.by_period):
        return None
    by_period = np.abs(now.by_period - was.by_period)
    change = max(np.abs(now.history[in_new] - was.history[in_old]).sum(), by_period.sum())
    size = max(np.abs(was.history[in_old]).sum(), np.abs(was.by_period).sum())
    most = b.calendar.label(max(a.start, b.start) + int(by_period.argmax()))
    text = f"The actuals that both runs hold differ by {_amount(change)} in {_amount(size)}"
    return _measured(
        "history", change, size, limit, text, f" {most} changed most." if by_period.any() else ""
    )


def _last_period(
    was: _Sums, now: _Sums, in_old: Ints, in_new: Ints, a: Profile, b: Profile, limit: float | None
) -> Check | None:
    """An empty cell counts as nothing, unless its series had already stopped reporting."""
    if b.end <= a.end:
        expected, source = was.actual[in_old], "that the published run holds"
    elif b.end <= a.end + a.horizon:
        # A planner's lock that proved too hopeful is no fault of the export.
        expected, source = (
            min(was.predict[in_old], was.base[in_old], key=lambda each: each.sum()),
            "predicted",
        )
    else:
        # Its own `predict` has been reconciled with that very period.
        expected, source = now.base[in_new], "that its history leads to expect"
    counts = was.reporting[in_old] > 0
    actual, expected = now.actual[in_new][counts], expected[counts]
    if not expected.any():
        return None
    text = (
        f"The last {_noun(b)}, {b.calendar.label(b.end - 1)}, totals {_amount(actual.sum())} "
        f"against the {_amount(expected.sum())} {source}"
    )
    shortfall = max(expected.sum() - actual.sum(), 0)
    are_few = 0 < expected.sum() < _FEW_UNITS and b.end > a.end and not np.any(actual % 1)
    if limit is not None and are_few and shortfall <= _CHANCE * np.sqrt(expected.sum()):
        percent = float(100 * shortfall / np.abs(expected).sum())
        text += ", which is within chance for so few units."
        return Check(name="last_period", passed=True, percent=percent, limit=limit, text=text)
    hint = " It may be incomplete, or a row may be dated too late."
    return _measured("last_period", shortfall, np.abs(expected).sum(), limit, text, hint, " short")


def _lead(was: _Sums, now: _Sums, a: Profile, b: Profile, limit: float | None) -> Check | None:
    if not (periods := _shared_lead(a, b)):
        return None
    before, after, label = was.lead.sum(), now.lead.sum(), b.calendar.label
    text = (
        f"The forecast for {label(periods[0])} to {label(periods[-1])} totals {_amount(after)} "
        f"against the published {_amount(before)}"
    )
    way = " more" if after > before else " less"
    return _measured("lead", abs(after - before), np.abs(was.lead).sum(), limit, text, "", way)


def _measured(
    name: CheckName, part: float, whole: float, limit: float | None, text: str, hint: str, way: str = ""
) -> Check | None:
    if limit is None or (part and not whole):
        return _failed(name, limit, f"{text}.{hint}")
    # Rounded, so that the order of a sum cannot fail a limit of 0 or one that is met exactly.
    percent = round(float(100 * part / whole), 6) if part else 0.0
    passed = percent <= limit
    share = f": {percent:.1f}%{way}" if percent else ""
    text += f"{share}." if passed else f"{share}, where checks.{name} allows {limit:g}%.{hint}"
    return Check(name=name, passed=passed, percent=percent, limit=limit, text=text)


def _failed(name: CheckName, limit: float | None, text: str) -> Check | None:
    return None if limit is None else Check(name=name, passed=False, percent=None, limit=limit, text=text)


def _noun(profile: Profile) -> str:
    return profile.interval.replace("_", "-")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _shared_lead(a: Profile, b: Profile) -> range:
    return range(max(a.end, b.end), min(a.end + a.horizon, b.end + b.horizon))


def _places(old: Run, new: Run) -> Ints:
    """The number that each old series has in the new run, or −1."""
    by = old.profile.by
    if set(by) != set(new.profile.by):
        return np.full(old.profile.series, -1)
    if not by:
        return np.zeros(1, np.int64)
    found = pc.index_in(_joined(old.series, by), _joined(new.series, by))
    return np.asarray(found.fill_null(-1), np.int64)


def _joined(series: pa.Table, by: Sequence[str]) -> pa.ChunkedArray:
    """As text, since one new key such as 12A turns a column of numbers into text."""
    return pc.binary_join_element_wise(*(series[key].cast(pa.string()).fill_null("") for key in by), "\0")


def _sums(run: Run, shared: Ints, a: Profile, b: Profile) -> _Sums:
    """Reads one shard per core at a time."""
    profile, lead = run.profile, _shared_lead(a, b)
    first, end = max(a.start, b.start), min(a.end, b.end)
    edges = profile.calendar.times(np.arange(profile.start, profile.end + profile.horizon)).astype(np.int64)
    is_shared = np.zeros(profile.series, np.bool_)
    is_shared[shared] = True

    def of_shard(shard: int) -> tuple[Floats, Floats]:
        rows = run.read(shard_name("forecasts", shard), [SERIES_ID, "date", "actual", "predict", "base"])
        low, high = profile.bounds[shard : shard + 2]
        seconds = rows["date"].cast(pa.timestamp("s")).cast(pa.int64()).to_numpy()
        series, period = rows[SERIES_ID].to_numpy() - low, profile.start + np.searchsorted(edges, seconds)
        past = np.where((period >= first) & (period < end), rows["actual"].fill_null(0).to_numpy(), 0.0)
        places = np.clip(period - first, 0, max(end - first - 1, 0))
        by_period = np.bincount(places, past * is_shared[low:high][series], max(end - first, 0))

        late = np.flatnonzero(period >= end - 1)
        recent, owners, when = rows.take(late), series[late], period[late]

        def total(values: pa.ChunkedArray, start: int, stop: int) -> Floats:
            counted_in = values.cast(pa.float64()).fill_null(0).to_numpy() * ((when >= start) & (when < stop))
            return np.bincount(owners, counted_in, high - low).astype(np.float64)

        by_series = [
            np.bincount(series, past, high - low),
            total(recent["predict"], lead.start, lead.stop),
            total(recent["actual"], b.end - 1, b.end),
            total(recent["predict"], b.end - 1, b.end),
            total(recent["base"], b.end - 1, b.end),
            total(recent["actual"].is_valid(), a.end - 1, a.end),
        ]
        return np.stack(by_series), by_period[: max(end - first, 0)].astype(np.float64)

    by_series, by_period = zip(*on_all_cores(of_shard, run.shards), strict=True)
    history, *others = np.concatenate(by_series, axis=1)
    return _Sums(history, np.sum(by_period, axis=0), *others)
