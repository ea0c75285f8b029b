"""The locks' solver, against hand-worked cases and linear programming."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog, minimize

from tallycast.reconcile.hierarchy.raking import RequiredTotals, contradiction, rake


def totals_of(rows, values, nonnegative=True):
    members = sparse.csr_array(np.array(rows, float))
    return RequiredTotals(members, np.array(values, float), np.broadcast_to(nonnegative, members.shape[1]))


def raked(totals, x):
    x = np.array(x, float)
    return rake(totals, x, np.abs(x), np.ones(len(x)))


def possible(totals):
    bounds = [(0 if floored else None, None) for floored in totals.nonnegative]
    return linprog(np.zeros(len(bounds)), A_eq=totals.members, b_eq=totals.values, bounds=bounds).success


def overlapping(random, locks, amounts):
    rows = random.random((locks, amounts)) < random.uniform(0.2, 0.7)
    rows[np.arange(locks), random.integers(amounts, size=locks)] = True
    return rows


@pytest.mark.parametrize(
    ("rows", "values", "x", "expected"),
    [
        pytest.param([[1, 1, 1]], [12], [1, 0, 5], [2, 0, 10], id="a zero stays zero"),
        pytest.param([[1, 1]], [0], [1, 5], [0, 0], id="a lock at zero"),
        pytest.param([[1, 1]], [9], [0, 0], [4.5, 4.5], id="all zero"),
        pytest.param([[1, 1, 1], [1, 0, 0]], [20, 8], [1, 1, 2], [8, 4, 8], id="nested"),
        pytest.param([[1, 1, 1], [1, 0, 0]], [8, 8], [1, 1, 2], [8, 0, 0], id="nothing left over"),
        pytest.param([[1, 1, 1], [1, 0, 0]], [20, 8], [1, 0, 0], [8, 6, 6], id="only zeros left over"),
        pytest.param(
            [[1, 1, 0, 0], [0, 0, 1, 1]], [4, 6], [0, 0, 0, 1], [2, 2, 0, 6], id="only needed zeros"
        ),
        pytest.param([[1, 1], [1, 0]], [20, 8], [1, 1e-40], [8, 12], id="all but zero"),
        pytest.param([[1, 1, 0], [0, 1, 1]], [1, 30], [10, 10, 10], [0, 1, 29], id="crossing, to the floor"),
        pytest.param([[1, 1], [1, 0], [0, 1]], [0.3, 0.1, 0.2], [5, 5], [0.1, 0.2], id="redundant"),
        pytest.param([[1, 1], [1, 0]], [1e12, 1e-3], [5e11, 7], [1e-3, 1e12], id="far apart in size"),
    ],
)
def test_small_cases_get_their_known_answers(rows, values, x, expected):
    np.testing.assert_allclose(raked(totals_of(rows, values), x), expected, rtol=1e-9, atol=1e-13)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 14), st.sampled_from([0.5, 3]))
def test_totals_that_can_hold_are_met(seed, locks, amounts, spread):
    random = np.random.default_rng(seed)
    rows, floored = overlapping(random, locks, amounts), random.random(amounts) < 0.9
    truth, x = random.lognormal(0, spread, (2, amounts)) * (random.random((2, amounts)) < 0.7)
    totals = totals_of(rows, rows @ np.where(floored, truth, -truth), floored)
    assert totals.feasible()
    found = raked(totals, x)
    assert (found[floored] >= 0).all()
    np.testing.assert_allclose(rows @ found, totals.values, rtol=1e-9, atol=1e-13 * np.abs(found).sum())


@pytest.mark.parametrize("seed", range(5))
def test_the_change_is_the_least(seed):
    random = np.random.default_rng(seed)
    rows, (truth, x) = overlapping(random, 3, 12), random.lognormal(0, 1, (2, 12))
    held = {"type": "eq", "fun": lambda v: rows @ (v - truth)}
    least = minimize(
        lambda v: ((v - x) ** 2 / x).sum(), truth, bounds=[(0, None)] * 12, constraints=held, tol=1e-12
    )
    np.testing.assert_allclose(raked(totals_of(rows, rows @ truth), x), least.x, atol=1e-4)


@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(2, 8), st.booleans())
def test_a_contradiction_is_found_and_holds_no_innocent_total(seed, locks, amounts, floored):
    random = np.random.default_rng(seed)
    totals = totals_of(overlapping(random, locks, amounts), random.integers(0, 9, locks), floored)
    assert totals.feasible() == possible(totals)
    if not possible(totals):
        guilty = contradiction(totals)
        assert not possible(totals.only(guilty))
        assert all(possible(totals.only(guilty[guilty != spared])) for spared in guilty)


def test_a_contradiction_in_the_seventh_digit_is_one():
    assert not totals_of([[1, 1], [1, 0], [0, 1]], [100, 33.33333, 66.66666]).feasible()
