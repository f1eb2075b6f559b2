import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_fts.fuzzy import partitioners
from stream_fts.fuzzy.partitioners import cluster
from stream_fts.fuzzy.search import Swarm, refine
from stream_fts.models.settings import PARTITIONERS


@pytest.mark.parametrize("name", PARTITIONERS)
@given(
    st.lists(st.integers(-50, 50), min_size=2, max_size=200).filter(lambda v: len(set(v)) > 1),
    st.integers(2, 32),
)
def test_bounds_ascend_and_are_no_more_than_asked_for(name, values, count):
    bounds = partitioners.bounds(name, np.array(values, float), count)
    assert 2 <= len(bounds) <= count + 1
    assert (np.diff(bounds) > 0).all()


def test_fcm_ends_where_its_own_equations_leave_the_centres():
    values = np.random.default_rng(0).normal([0, 5, 20], 1, (100, 3)).ravel()
    centres = cluster(values, 3, fuzzy=True)
    closeness = (values[:, None] - centres) ** -2.0
    weights = (closeness / closeness.sum(axis=1, keepdims=True)) ** 2
    assert centres == pytest.approx(values @ weights / weights.sum(axis=0), abs=0.01)
    assert centres == pytest.approx([0, 5, 20], abs=0.3)


def test_kmeans_centres_are_the_means_of_their_members_with_repeats():
    assert cluster(np.array([1, 1, 1, 2, 10, 12.0]), 2, fuzzy=False).tolist() == [1.25, 11]


def test_fewer_distinct_values_than_clusters_gives_each_value_a_cluster():
    assert cluster(np.array([0, 0, 1, -1, 0.0]), 7, fuzzy=True).tolist() == [-1, 0, 1]


def test_sigma_intervals_are_half_a_standard_deviation_wide():
    values = np.random.default_rng(1).normal(100, 8, 300)
    assert np.diff(partitioners.sigma(values, 32)) == pytest.approx(values.std(ddof=1) / 2)


def test_the_swarm_finds_a_known_optimum_the_same_way_each_time():
    def cost(knots):
        return ((knots[:, 1:-1] - [2, 3, 9]) ** 2).sum(axis=1)

    first, second = (refine(np.linspace(0, 10, 5), cost, Swarm(20, 60, 1.0), [4]) for _ in range(2))
    assert first == pytest.approx([0, 2, 3, 9, 10], abs=0.01)
    assert first.tolist() == second.tolist()


def test_the_swarm_keeps_its_start_when_nothing_is_better():
    start = np.array([0, 1, 7, 10.0])
    assert refine(start, lambda knots: np.ones(len(knots)), Swarm(5, 5, 1.0), [0]).tolist() == start.tolist()
