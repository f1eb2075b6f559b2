"""The parts of kernels are plain functions too, so these tests call them on numpy records."""

import numpy as np
import pytest

from stream_fts.fuzzy import groups, ridge


def record(layout):
    return np.zeros(1, layout).view(np.recarray)[0]


def test_ridge_solves_the_penalised_normal_equations():
    random, state = np.random.default_rng(0), record(ridge.RIDGE)
    cases, penalties = random.normal(size=(64, ridge.WIDTH)), random.uniform(1, 9, ridge.TERMS)
    for case in cases:
        ridge.open_case(state)[:] = case
        ridge.close_case(state)
    ridge.refit(state, penalties, 0.5)
    x, y = cases[:, : ridge.TERMS], cases[:, ridge.TERMS :]
    assert pytest.approx(np.linalg.solve(0.5 * x.T @ x + np.diag(penalties), 0.5 * x.T @ y)) == state.weights.T


def test_a_full_table_drops_stale_patterns_and_keeps_one_in_use():
    table, favourite = record(groups.GROUPS), groups.key_of(7, 1)
    for pattern in range(2 * groups.CAPACITY):
        groups.join(table, groups.key_of(pattern, 4), 0)
        groups.join(table, favourite, 0)
    assert groups.find(table, favourite)["count"] == 2 * groups.CAPACITY
    assert groups.find(table, groups.key_of(0, 4))["count"] == 0
    assert groups.find(table, groups.key_of(2 * groups.CAPACITY - 1, 4))["count"] == 1


def test_a_key_gives_back_its_sets_oldest_first():
    assert groups.sets_of(groups.key_of(9 << 15 | 31 << 10 | 0 << 5 | 4, 3)) == [31, 0, 4]
