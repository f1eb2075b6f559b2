"""The parts of kernels are plain functions too, so these tests call them on numpy records."""

import numpy as np
import pytest

from stream_fts.fuzzy import groups
from stream_fts.stats import ridge


def record(layout):
    return np.zeros(1, layout).view(np.recarray)[0]


def test_ridge_solves_the_weighted_normal_equations_around_its_priors():
    random, state = np.random.default_rng(0), record(ridge.ridge_layout(9))
    cases, penalties, priors = random.normal(size=(64, 12)), random.uniform(1, 9, 9), random.normal(size=9)
    weights = random.choice([1, 0.3], 64)
    for case, weight in zip(cases, weights, strict=True):
        state.block[ridge.open_sample(state)] = case
        ridge.close_sample(state, 7, weight)
    ridge.refit(state, 7, penalties, 2.0, priors, 0.5)
    x, y, pull = cases[:, 3:10], cases[:, :3], np.diag(2 * penalties[:7])
    expected = np.linalg.solve(
        0.5 * x.T * weights @ x + pull, 0.5 * x.T * weights @ y + pull @ np.outer(priors[:7], [1, 0, 0])
    )
    assert pytest.approx(expected) == state.weights.T[:7]


def test_a_full_table_drops_stale_patterns_and_keeps_one_in_use():
    table, favourite = record(groups.GROUPS), groups.key_of(7, 1)
    for pattern in range(2 * groups.CAPACITY):
        groups.add_transition(table, groups.key_of(pattern, 4), 0)
        groups.add_transition(table, favourite, 0)
    assert groups.find_group(table, favourite)["count"] == 2 * groups.CAPACITY
    assert groups.find_group(table, groups.key_of(0, 4))["count"] == 0
    assert groups.find_group(table, groups.key_of(2 * groups.CAPACITY - 1, 4))["count"] == 1


def test_a_key_gives_back_its_sets_oldest_first():
    assert groups.sets_of(groups.key_of(9 << 15 | 31 << 10 | 0 << 5 | 4, 3)) == [31, 0, 4]
