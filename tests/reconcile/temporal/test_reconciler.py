import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reconcile.temporal.dense import PAIRS, case_of, dense_solve, overlaps

from tallycast.core.calendar import Calendar
from tallycast.core.flags import Flag
from tallycast.core.packing import pack, unpack
from tallycast.core.panel import Panel
from tallycast.core.prediction import Prediction
from tallycast.reconcile.temporal import (
    FineAndCoarse,
    Reconciled,
    coarse_actual,
    coarse_horizon,
    reconcile_leaves,
)
from tallycast.settings.temporal import TemporalSettings

MONTH, QUARTER = Calendar("month"), Calendar("quarter")


def prediction(panel):
    return Prediction(panel, np.ones(len(panel.values)), np.zeros(len(panel.values), np.uint32))


def forecasts_of(actual, fine, coarse, average=False):
    """One monthly series that starts in January 1970."""
    panel = Panel.of(MONTH, len(actual), [actual])
    return FineAndCoarse(
        panel,
        prediction(Panel.of(MONTH, len(fine), [fine])),
        coarse_actual(panel, None, QUARTER, average),
        prediction(Panel.of(QUARTER, len(coarse), [coarse])),
    )


def random_forecasts(seed, average):
    random = np.random.default_rng(seed)
    fine, coarse = (Calendar(interval) for interval in PAIRS[random.integers(len(PAIRS))])
    actual = Panel.of(fine, random.integers(100, 900), [random.poisson(2, n) for n in (40, 0, 1, 27, 9)])
    actual.values[random.random(len(actual.values)) < 0.05] = np.nan
    horizon = random.integers(1, 30)
    windows = coarse_actual(actual, None, coarse, average)
    ahead = actual.between(None, actual.end + horizon)
    coarse_ahead = windows.between(None, windows.end + coarse_horizon(actual, horizon, coarse))
    return FineAndCoarse(
        actual,
        prediction(ahead.like(random.poisson(1, len(ahead.values)) * 1.5)),
        windows,
        prediction(coarse_ahead.like(random.gamma(2, 3, len(coarse_ahead.values)))),
    )


def reconcile(forecasts, average=False, nonnegative=True, backtest=None, criterion="rmse", **settings):
    return reconcile_leaves(
        forecasts,
        TemporalSettings(interval=forecasts.coarse_actual.calendar.interval, **settings),
        backtest,
        nonnegative=np.full(len(forecasts.actual), nonnegative),
        average=average,
        criterion=criterion,
    )


def as_published(forecasts, fine, average):
    """Windows of the history sum predictions; those of the lead sum actuals so far and predictions."""
    coarse, end = forecasts.coarse_actual.calendar, forecasts.coarse.predict.end
    start = forecasts.coarse_actual.start
    actual = forecasts.actual.between(None, fine.end).values
    known = fine.like(np.where(np.isnan(actual), fine.values, actual))
    history = fine.accumulate(coarse, average).matrix(start, forecasts.coarse_actual.end)
    return np.hstack([history, known.accumulate(coarse, average).matrix(forecasts.coarse_actual.end, end)])


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["auto", 0, 1]), st.sampled_from([0, 0.3, 1]))
def test_fine_periods_add_up_to_benchmarks_that_blend_both_forecasts(seed, average, rho, weight):
    forecasts = random_forecasts(seed, average)
    result = reconcile(forecasts, average, rho=rho, weight=weight)
    span = forecasts.coarse_actual.start, result.benchmarks.end
    benchmarks, base = result.benchmarks.matrix(*span), result.benchmarks.like(result.base).matrix(*span)
    binds = ~np.isnan(benchmarks)
    assert binds[0].any()
    after = as_published(forecasts, result.prediction.predict, average)
    assert_allclose(after[binds], benchmarks[binds], atol=1e-9)
    before = as_published(forecasts, forecasts.fine.predict, average)
    assert_allclose((weight * base + (1 - weight) * before)[binds], benchmarks[binds], atol=1e-9)
    assert result.prediction.predict.values.min() >= 0


def test_weight_1_is_the_papers_method_over_history_and_lead():
    fine, coarse = np.arange(10.0, 23), np.array([30.0, 45, 50, 66])
    result = reconcile(forecasts_of(fine[:6] + 1, fine, coarse), rho=0.5, lambda_=0.5, weight=1)
    expected = dense_solve(fine, overlaps(MONTH, QUARTER, 0, 13)[:4], coarse, 0.5, 0.5)
    assert_allclose(result.prediction.predict.values, expected)
    assert_array_equal(result.prediction.std, 1)
    assert_allclose(result.actual, [36, 45, np.nan, np.nan])


def test_a_surprise_early_in_a_window_is_not_charged_to_its_last_month():
    result = reconcile(forecasts_of([10, 10, 10, 50, 40], [10] * 6, [30, 36]), weight=1)
    assert result.prediction.predict.values[-1] == pytest.approx(12)
    assert_allclose(result.benchmarks.values, [30, 102])


def test_a_benchmark_below_the_actuals_so_far_is_raised_to_them():
    result = reconcile(forecasts_of([1, 1, 1, 5, 4], [1] * 6, [3, -9]), weight=1)
    assert result.prediction.predict.values[-1] == 0
    assert_allclose(result.benchmarks.values, [3, 9])
    assert not result.prediction.flags.any()


def test_a_series_with_no_whole_window_is_left_alone_and_flagged():
    result = reconcile(forecasts_of([1, 2], [1, 2, 3, 4, 5, 6], [0, 0]))
    assert_array_equal(result.prediction.predict.values, [1, 2, 3, 4, 5, 6])
    assert (result.prediction.flags == Flag.NO_BENCHMARKS).all()
    assert np.isnan(result.benchmarks.values).all()


def test_the_result_survives_packing(tmp_path):
    result = reconcile(random_forecasts(1, False))
    pack(result, tmp_path / "result")
    again = unpack(Reconciled, tmp_path / "result")
    assert_array_equal(again.prediction.predict.values, result.prediction.predict.values)
    assert_array_equal(again.benchmarks.values, result.benchmarks.values)


@pytest.mark.parametrize(
    ("end", "horizon", "windows"), [(6, 6, 2), (6, 5, 1), (8, 1, 1), (8, 4, 2), (6, 1, 1)]
)
def test_the_coarse_horizon_counts_the_windows_that_close_in_the_lead(end, horizon, windows):
    assert coarse_horizon(Panel.of(MONTH, end, [[1]]), horizon, QUARTER) == windows


def test_a_longer_history_supplies_earlier_windows_and_nothing_later():
    actual = Panel.of(MONTH, 13, [[1] * 8, [2] * 4, []])
    history = Panel.of(QUARTER, 6, [[7, 8, 9, 9, 99, 99], [], [5, 99, 99]])
    joined = coarse_actual(actual, history, QUARTER, False)
    assert joined.end == 4
    assert [joined.series(i).tolist() for i in range(3)] == [[7, 8, 3, 3], [6], [5]]


@pytest.mark.parametrize("level", [30, 1], ids=["free", "at the bound"])
def test_auto_pro_rates_the_history_and_smooths_the_lead_by_itself(level):
    fine, coarse = np.array([1.0, 2, 3, 1e-6, 1e-6, 2e-6, 9, 8, 7, 6, 5, 4, 3]), [12, 4, level, 80]
    result = reconcile(forecasts_of(np.ones(6), fine, coarse), weight=1).prediction.predict.values
    assert_allclose(result[:6], [2, 4, 6, 1, 1, 2])
    alone = case_of(fine[6:], [level, 80, np.nan]).solve(0.9, 0.5, nonnegative=True).values
    assert_allclose(result[6:], alone)
    assert (alone.min() == 0) == (level == 1)


@pytest.mark.parametrize(("benchmark", "lambda_", "lead"), [(6, 0.5, [0, 6, 0]), (31, 0, [10, 11, 10])])
def test_auto_keeps_zeros_unless_the_benchmark_dwarfs_the_indicator(benchmark, lambda_, lead):
    result = reconcile(forecasts_of([1, 1, 1], [1, 1, 1, 0, 1, 0], [99, benchmark]), rho=0, weight=1)
    assert result.lambda_[0] == lambda_
    assert_allclose(result.prediction.predict.values[3:], lead)


def test_each_series_gets_the_method_that_did_best_in_the_backtest():
    """The indicator is 1, 2, 3 under a benchmark of 12: by amounts that is 3, 4, 5, and pro-rated 2, 4, 6."""

    def forecasts(actuals, quarters):
        actual = Panel.of(MONTH, 3 * quarters - 3, actuals)
        windows = coarse_actual(actual, None, QUARTER, False)
        fine, coarse = actual.between(None, 3 * quarters), windows.between(None, quarters)
        fine, coarse = fine.like(fine.periods() % 3 + 1.0), coarse.like(np.full(len(coarse.values), 12.0))
        return FineAndCoarse(actual, prediction(fine), windows, prediction(coarse))

    now = forecasts([[1, 1, 1, 3, 4, 5], [1, 1, 1, 2, 4, 6], [9]], 3)
    before = forecasts([[1, 1, 1], [1, 1, 1], []], 2)
    result = reconcile(now, backtest=before, rho=0, lambda_=[1, 0.5, 0], weight=1)
    assert_array_equal(result.lambda_, [0, 0.5, 1])
    assert_allclose(result.prediction.predict.matrix(6, 9)[:2], [[3, 4, 5], [2, 4, 6]])


def test_free_zeros_reach_the_solver():
    forecasts = forecasts_of([1, 1, 1], [1, 1, 1, 0, 2, 4], [3, 9])
    assert_allclose(reconcile(forecasts, weight=1, zeros="free").prediction.predict.values[3:], [3, 2, 4])


def test_regression_errors_shrink_the_models_own():
    forecasts = forecasts_of([1, 1, 1], [1] * 7, [4, 5])
    std = reconcile(forecasts, rho=0, std="regression").prediction.std
    assert_allclose(std, [np.sqrt(2 / 3)] * 6 + [1])


def test_a_backtest_is_not_judged_on_excluded_periods():
    forecasts = forecasts_of([4, 0, 6], [1] * 6, [3, 3])
    forecasts.fine.flags[1] = Flag.EXCLUDED | Flag.CLIPPED
    assert_array_equal(forecasts.outcomes().values, [4, np.nan, 6])
