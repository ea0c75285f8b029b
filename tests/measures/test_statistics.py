from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import gmean

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.measures import score, statistics_of_fit
from tallycast.settings.section import Criterion

MONTH = Calendar("month")


def statistics(actual, predict, k=0):
    """The statistics of one series, which has neighbours that must not count."""
    lead = len(predict) - len(actual)
    found = statistics_of_fit(
        Panel.of(MONTH, 0, [[9, 1], actual, []]),
        Panel.of(MONTH, lead, [[3] * (2 + lead), predict, [1] * lead]),
        np.array([1, k, 0]),
    )
    return {name: values[1] for name, values in found.items()}


def family(names, errors):
    errors = errors[np.isfinite(errors)]
    sizes = np.abs(errors)
    figures = errors.min(), errors.max(), errors.mean(), sizes.mean(), np.median(sizes), gmean(sizes)
    return dict(zip(names.split(), figures, strict=True))


def by_the_book(y, p, k):
    e, n, dy = y - p, len(y), np.diff(y)
    sse, sst = e @ e, n * y.var()
    r2, aic, apes = 1 - sse / sst, n * np.log(sse / n) + 2 * k, 100 * np.abs(e) / y.std(ddof=1)
    return {
        **{"DFE": n - k, "NMISSA": 0, "NOBS": n, "N": n, "NPARMS": k, "NMISSP": 0},
        **{"TSS": y @ y, "SST": sst, "SSE": sse, "MSE": sse / n, "RMSE": np.sqrt(sse / n)},
        **{"UMSE": sse / (n - k), "URMSE": np.sqrt(sse / (n - k)), "RSQUARE": r2},
        **{"ADJRSQ": 1 - (n - 1) / (n - k) * (1 - r2), "AADJRSQ": 1 - (n + k) / (n - k) * (1 - r2)},
        **{"RWRSQ": 1 - (n - 1) / n * sse / ((dy - dy.mean()) ** 2).sum()},
        **{"AIC": aic, "AICC": aic + 2 * k * (k + 1) / (n - k - 1)},
        **{"SBC": n * np.log(sse / n) + k * np.log(n), "APC": (n + k) / (n - k) * sse / n},
        **{"MINERR": e.min(), "MAXERR": e.max(), "ME": e.mean(), "MAE": np.abs(e).mean()},
        **{"MASE": np.abs(e).mean() / np.abs(dy).mean(), "MINAPES": apes.min(), "MAXAPES": apes.max()},
        **{"MAPES": apes.mean(), "MDAPES": np.median(apes), "GMAPES": gmean(apes)},
        **family("MINPE MAXPE MPE MAPE MDAPE GMAPE", 100 * e / y),
        **family("MINPPE MAXPPE MPPE MAPPE MDAPPE GMAPPE", 100 * e / p),
        **family("MINSPE MAXSPE MSPE SMAPE MDASPE GMASPE", 200 * e / (y + p)),
        **family("MINRE MAXRE MRE MRAE MDRAE GMRAE", e[1:] / dy),
    }


@given(st.integers(0, 2**32), st.integers(20, 400), st.integers(0, 5), st.booleans())
def test_every_statistic_follows_its_formula(seed, n, k, counts):
    random = np.random.default_rng(seed)
    y, p = random.poisson(1.5, (2, n)) * 1.0 if counts else random.normal(500, 300, (2, n))
    with np.errstate(all="ignore"):
        expected = by_the_book(y, p, k)
    assert statistics(y, p, k) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_the_lead_is_counted_as_in_the_papers_figure():
    found = statistics(np.arange(144), np.ones(156))
    assert list(found.items())[:6] == [
        *[("DFE", 144), ("NMISSA", 12), ("NOBS", 156)],
        *[("N", 156), ("NPARMS", 0), ("NMISSP", 0)],
    ]


def test_only_periods_with_an_actual_and_a_prediction_are_scored():
    found = statistics([2, np.nan, 5, 9, 4], [1, 7, np.nan, 6, 8])
    assert (found["NMISSA"], found["NMISSP"], found["DFE"]) == (1, 1, 3)
    assert (found["SSE"], found["TSS"]) == (1 + 9 + 16, 4 + 81 + 16)
    assert found["MASE"] == pytest.approx((8 / 3) / 4.5)


@pytest.mark.parametrize(
    ("actual", "predict", "undefined"),
    [
        ([0, 0, 0], [0, 0, 0], "MAPE SMAPE MAPPE AIC RSQUARE MASE"),
        ([0.1, 0.1, 0.1], [1, 2, 3], "RSQUARE RWRSQ MASE MRAE MAPES"),
        ([5], [4], "UMSE APC AICC MASE"),
        ([], [1], "SSE RMSE MINERR"),
    ],
)
def test_what_is_undefined_is_missing_and_never_infinite(actual, predict, undefined):
    found = statistics(actual, predict, k=2)
    assert all(np.isnan(found[name]) for name in undefined.split())
    assert not np.isinf(list(found.values())).any()


@pytest.mark.parametrize("criterion", get_args(Criterion))
def test_a_score_is_the_statistic_of_that_name(criterion):
    y, p = np.random.default_rng(0).normal(50, 10, (2, 30))
    assert_allclose(score(criterion, Panel.of(MONTH, 0, [y]), p), by_the_book(y, p, 0)[criterion.upper()])


def test_rmse_stands_in_for_an_undefined_score():
    actual = Panel.of(MONTH, 0, [[0, 0], [np.nan], [4, np.nan]])
    assert_allclose(score("mape", actual, np.array([3.0, 3, 1, 5, 1])), [3, np.nan, 25])
