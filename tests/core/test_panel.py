import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tallycast.core.calendar import INTERVALS, WEEKDAYS, Calendar
from tallycast.core.packing import pack, unpack
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors, Shard

MONTHS = Calendar("month")
NAN = np.nan


@given(
    st.datetimes(pd.Timestamp("1900"), pd.Timestamp("2100")), st.sampled_from(INTERVALS), st.integers(0, 6)
)
def test_periods_begin_where_those_of_pandas_do(time, interval, weekday):
    week = f"W-{WEEKDAYS[weekday - 1][:3].upper()}"
    frequency = dict(zip(INTERVALS, ["15min", "30min", "h", "D", week, "M", "Q", "Y"], strict=True))[interval]
    calendar = Calendar(interval, WEEKDAYS[weekday])
    start = (
        pd.Timestamp(time).floor(frequency) if calendar.has_clock else pd.Period(time, frequency).start_time
    )
    assert calendar.times(calendar.periods(np.datetime64(time))) == start


@pytest.mark.parametrize(("coarse", "frequency"), [("month", "MS"), ("quarter", "QS")])
@given(end=st.integers(2600, 2700), lengths=st.lists(st.integers(1, 40), min_size=1, max_size=3))
def test_weeks_accumulate_as_their_days_would(coarse, frequency, end, lengths):
    weeks = Panel.of(Calendar("week"), end, [np.arange(n) + 1.0 for n in lengths])
    totals = weeks.accumulate(Calendar(coarse))
    for i, n in enumerate(lengths):
        index = pd.date_range(weeks.calendar.label(end - n), periods=7 * n + 2) - pd.Timedelta(days=1)
        days = pd.Series([NAN, *np.repeat(weeks.series(i) / 7, 7), NAN], index)
        assert_allclose(
            totals.series(i), days.resample(frequency).apply(lambda d: d.sum(skipna=False)).dropna()
        )


def test_a_panel_is_cropped_extended_and_padded():
    panel = Panel.of(MONTHS, 10, [[1, 2, 3, 4], [], [5]])
    assert [list(panel.between(7, 9).series(i)) for i in range(3)] == [[2, 3], [], []]
    assert_array_equal(panel.between(9, 11).values, [4, NAN, NAN, 5, NAN])
    assert_array_equal(panel.padded_to(8).values, [1, 2, 3, 4, NAN, NAN, NAN, 5])
    assert_array_equal(panel.matrix(8, 11), [[3, 4, NAN], [NAN] * 3, [NAN, 5, NAN]])
    assert_array_equal(Panel.from_matrix(MONTHS, 10, panel.matrix(0, 10)).offsets, panel.offsets)


def test_a_shard_comes_back_as_it_was_packed(tmp_path):
    panel = Panel.of(Calendar("week", "sunday"), 10, [[1, NAN], [3]])
    shard = Shard(5, panel, Regressors({"price": panel}, {"sale": np.arange(3)}), predict=panel)
    pack(shard, tmp_path / "shard.npz")
    assert repr(unpack(Shard, tmp_path / "shard.npz")) == repr(shard)
