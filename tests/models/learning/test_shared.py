"""The shared model recovers factors that are known, and invents none."""

import numpy as np
import pytest

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors
from tallycast.models.learning.gbm import load_booster, predict_lead, train_trees
from tallycast.models.learning.history import History
from tallycast.models.learning.shared import apply_shared, learn_shared


def history_of(y, interval, horizon, inputs=(), events=(), groups=(), end="2024-01-01", calendar=None):
    calendar = calendar or Calendar(interval)
    end = int(calendar.periods(np.datetime64(end)))
    actual = Panel.from_matrix(calendar, end, np.asarray(y, float))
    given = {name: Panel.from_matrix(calendar, end + horizon, x) for name, x in dict(inputs).items()}
    return History.of(actual, actual, Regressors(given, dict(events)), dict(groups), actual.start, horizon)


def learned(history):
    model, fit = learn_shared(history, lambda *_: None)
    np.testing.assert_allclose(apply_shared(history, model).predict(), fit.predict())
    return model, fit, fit.predict()[:, history.periods :] * history.scale


def test_only_the_grouping_that_has_seasons_of_its_own_is_used():
    random, side = np.random.default_rng(0), np.arange(200) % 2
    mean = 2 * (1 + 0.6 * np.where(side, 1, -1)[:, None] * np.sin(np.arange(60) * np.pi / 6))
    groups = {"side": side, "colour": random.integers(0, 10, 200)}
    model, _, lead = learned(history_of(random.poisson(mean[:, :48]), "month", 12, groups=groups))
    assert {name for step in model.cycles["Time of the year"].values() for name in step.groups} == {"side"}
    np.testing.assert_allclose(lead[side == 1].sum(axis=0), mean[side == 1, 48:].sum(axis=0), rtol=0.2)


def test_noise_has_no_pattern():
    y = np.random.default_rng(1).negative_binomial(0.3, 0.2, (300, 48))
    _, _, lead = learned(history_of(y, "month", 12, groups={"lot": np.arange(300) % 15}))
    np.testing.assert_allclose(lead.sum(axis=0), 300 * 1.2, rtol=0.05)


def test_a_peak_follows_its_date_through_a_year_of_53_weeks():
    weeks = np.datetime64("2021-11-01") + 7 * np.arange(-260, 12)
    christmas = (weeks + 6).astype("datetime64[Y]") + np.timedelta64(11, "M") + np.timedelta64(21, "D")
    mean = np.where((weeks <= christmas) & (christmas < weeks + 7), 8.0, 2.0)
    y = np.random.default_rng(2).poisson(mean[:260], (60, 260))
    _, _, lead = learned(history_of(y, "week", 12, end="2021-11-01"))
    assert str(weeks[260 + lead.sum(axis=0).argmax()]) == "2021-12-20"


def test_an_elasticity_is_found_in_series_too_sparse_to_show_it():
    random = np.random.default_rng(3)
    price = 10 * random.choice([0.7, 1.0], (300, 68), p=[0.2, 0.8])
    y = random.poisson(0.5 * (price / 10) ** -2)[:, :60]
    model, fit, _ = learned(history_of(y, "week", 8, inputs={"price": price}))
    assert np.median(fit.beta) / model.effects.scales["price"].unit == pytest.approx(-2, abs=0.2)


def test_a_price_that_no_series_has_seen_is_not_extrapolated():
    random = np.random.default_rng(4)
    price = random.choice([9.99, 10.0], (20, 42))
    price[:5, 36:] = 11
    _, fit, _ = learned(history_of(random.poisson(100, (20, 36)), "month", 6, inputs={"price": price}))
    assert fit.beyond.tolist() == [True] * 5 + [False] * 15


def test_a_moving_event_lifts_every_series():
    days = np.datetime64("2024-01-01").astype(int) + np.arange(-200, 14)
    fairs = days[[15, 48, 49, 101, 160, 206]]
    mean = np.where(np.isin(days, fairs), 1.5, 0.5)
    y = np.random.default_rng(5).poisson(mean[:200], (100, 200))
    _, _, lead = learned(history_of(y, "day", 14, events={"fair": fairs}))
    np.testing.assert_allclose(lead.sum(axis=0), 100 * mean[200:], rtol=0.15)


def test_the_hours_of_the_day_are_shared():
    mean = np.tile(np.where(np.arange(24) < 8, 0, 0.3), 43)
    y = np.random.default_rng(6).poisson(mean[:-24], (30, 42 * 24))
    _, _, lead = learned(history_of(y, "hour", 24))
    assert lead[:, :8].sum() < 0.5
    assert lead.sum() == pytest.approx(30 * 16 * 0.3, rel=0.1)


def test_a_decline_that_only_the_total_shows_is_carried_on():
    mean = 0.5 * 0.8 ** (np.arange(54) / 12)
    _, _, lead = learned(history_of(np.random.default_rng(7).poisson(mean[:48], (1000, 48)), "month", 6))
    assert lead.sum() == pytest.approx(1000 * mean[48:].sum(), rel=0.05)


def test_the_trees_learn_what_no_factor_can_say():
    """The week after a promotion is quiet."""
    random = np.random.default_rng(8)
    promotion = (random.random((60, 88)) < 0.2).astype(float)
    mean = 20 * (1 + promotion) * np.where((np.roll(promotion, 1, axis=1) == 1) & (promotion == 0), 0.4, 1)
    history = history_of(random.poisson(mean[:, :80]), "week", 8, inputs={"promotion": promotion})
    _, fit, shared = learned(history)
    trees = train_trees(history, fit)
    boosted = predict_lead(history, fit, trees, load_booster(trees)) * history.scale
    assert np.std(boosted - mean[:, 80:]) < 0.5 * np.std(shared - mean[:, 80:])


def test_the_53rd_week_adds_to_its_fiscal_period():
    calendar = Calendar("month", "sunday", 1, "4-5-4", "nearest")
    weeks = calendar.lengths(calendar.periods(np.datetime64("2023-11-01")) + np.arange(-45, 6)) / 7
    y = np.random.default_rng(9).poisson(100 * weeks[:45], (12, 45))
    _, _, lead = learned(history_of(y, "month", 6, end="2023-11-01", calendar=calendar))
    assert weeks[45:].tolist().count(5) == 3
    np.testing.assert_allclose(lead.mean(axis=0), 100 * weeks[45:], rtol=0.02)


def test_series_that_begin_with_next_to_nothing_do_not_bend_the_trees():
    y = np.random.default_rng(10).poisson(20, (60, 60)).astype(float)
    y[:3, :12] = 1e-15
    history = history_of(y, "week", 8)
    _, fit, shared = learned(history)
    trees = train_trees(history, fit)
    boosted = predict_lead(history, fit, trees, load_booster(trees)) * history.scale
    assert boosted.sum() == pytest.approx(shared.sum(), rel=0.03)
