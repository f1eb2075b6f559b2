"""The kernels against plain Python that follows the papers' words, with the intervals held fixed."""

from collections import defaultdict

import numpy as np
import pytest
from river import drift

from stream_fts.models.common.schedule import DELTA, DETECTOR, THRESHOLD, drifted
from stream_fts.models.common.state_store import train
from stream_fts.models.settings import Settings

KNOTS = np.array([10, 12, 13, 16, 20.0])
MIDDLES = (KNOTS[:-1] + KNOTS[1:]) / 2
VALUES = np.random.default_rng(3).uniform(10, 20, 120)


def label(value):
    return int(np.searchsorted(KNOTS, value)) - 1


def followers(values, order):
    """The values that have followed the latest pattern."""
    labels, groups = tuple(map(label, values)), defaultdict(list)
    for t in range(order, len(values)):
        groups[labels[t - order : t]].append(values[t])
    return groups[labels[-order:]]


def vote(values, order):
    middles = [MIDDLES[label(value)] for value in values[-order:]]
    return (15 * middles[-1] + sum(middles[:-1])) / (14 + len(middles))


def sub_interval(value, parts):
    edges = np.linspace(*KNOTS[label(value) : label(value) + 2], parts + 1)
    return edges[np.searchsorted(edges, value) - 1 :][:2]


def tvfrg(values, order):
    if not (seen := followers(values, order)):
        return vote(values, order)
    if order > 1:
        parts = [sub_interval(value, 4) for value in seen]
        return np.mean([(p.mean() + p[int(v > p.mean())]) / 2 for v, p in zip(seen, parts, strict=True)])
    overall = np.average([MIDDLES[label(value)] for value in seen], weights=range(1, len(seen) + 1))
    after, before = label(seen[-1]), label(values[-1])
    variation = (MIDDLES[after] - MIDDLES[before]) / (MIDDLES[after] + MIDDLES[before])
    return (overall + KNOTS[after] + np.diff(KNOTS)[after] / 2 * variation) / 2


def hedge(values, order):
    terms = [(MIDDLES[label(value)] + sub_interval(value, 3).mean()) / 2 for value in followers(values, order)]
    return np.mean(terms) if terms else vote(values, order)


def frg(values, order):
    return np.mean([MIDDLES[i] for i in set(map(label, followers(values, order) or values[-1:]))])


def tree(values, order):
    here = label(values[-1])
    trends = {o: [np.sign(label(value) - here) for value in followers(values, o)] for o in range(1, order + 1)}
    found = {o: np.mean(trend) for o, trend in trends.items() if trend}
    if not found:
        return np.average(values[-3:], weights=[1, 2, 3])
    return values[-1] + np.diff(KNOTS)[here] / 16 * np.average(list(found.values()), weights=list(found))


def guess(settings, knots, values):
    return train(settings, knots[None], values, np.zeros(len(values), np.uint8), 0)[0]["prediction"][0]


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("oracle", [tvfrg, hedge, frg, tree])
def test_a_published_method_follows_its_formulas_on_earlier_values(oracle, order):
    settings = Settings.of(oracle.__name__, order=order, on="levels")
    for end in range(3, len(VALUES)):
        assert guess(settings, KNOTS, VALUES[:end]) == pytest.approx(oracle(VALUES[:end], order)), end


def test_the_tree_of_fts_shrinks_each_order_toward_the_one_below_and_mirrors():
    changes = np.random.default_rng(5).integers(-2, 3, 300).astype(float)
    nodes, side, path = defaultdict(lambda: np.zeros(2)), 1, []
    for t, change in enumerate(changes):
        for key in path:
            nodes[key] = 0.999 * nodes[key] + [1, change * side]
        side = np.sign(change) or side
        latest = [*changes[: t + 1][::-1] * side, 0, 0]
        path = [tuple(latest[:order]) for order in (1, 2, 3)]
    expected = 0
    for key in path:
        expected = (nodes[key][1] + 20 * expected) / (nodes[key][0] + 20)
    settings, knots = Settings.of(intervals=5, groups=False), np.array([0, 1, 2, 2.0])
    assert guess(settings, knots, changes) == pytest.approx(side * expected)


def test_the_drift_detector_fires_when_rivers_does():
    random = np.random.default_rng(2)
    values = np.concatenate([random.normal(mean, 0.15, 400) for mean in (0.5, 0.8, 0.3, 0.3, 0.55)]).tolist()
    ours, rivers = (
        np.zeros(1, DETECTOR).view(np.recarray)[0],
        drift.PageHinkley(delta=DELTA, threshold=THRESHOLD, alpha=1),
    )
    fired = [t for t, value in enumerate(values) if drifted(ours, value)]
    assert fired == [t for t, value in enumerate(values) if rivers.update(value) or rivers.drift_detected]
    assert len(fired) == 3
