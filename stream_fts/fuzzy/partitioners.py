"""Ways to cut a universe of discourse into intervals. Each returns ascending bounds.

Two go by clusters: fuzzy c-means (FCM; Bezdek 1981) and k-means. Ticks sit on a price grid, so both work on the
distinct values and their counts.
"""

import math
from typing import NamedTuple

import numpy as np

from stream_fts.jit import Floats, Ints, inner, kernel

VERY = 0.6
"""The fuzziness measure of the hedge Very. Little has the rest."""


def bounds(partitioner: str, values: Floats, count: int) -> Floats:
    """At most `count` intervals over values that are not all equal."""
    low, high = float(values.min()), float(values.max())
    match partitioner:
        case "grid":
            return grid(low, high, count)
        case "sigma":
            return sigma(values, count)
        case "hedge":
            return hedge_algebra(low, high, count, (_mean(values) - low) / (high - low))
        case _:
            return around(centres(partitioner, values, count))


def centres(partitioner: str, values: Floats, count: int) -> Floats:
    """At most `count` typical values."""
    if partitioner in ("fcm", "kmeans"):
        return cluster(values, count, fuzzy=partitioner == "fcm")
    if count == 1 or values.min() == values.max():
        return np.array([_mean(values)])
    cuts = bounds(partitioner, values, count)
    return np.clip((cuts[:-1] + cuts[1:]) / 2, values.min(), values.max())


def grid(low: float, high: float, count: int) -> Floats:
    return low + (high - low) / count * np.arange(count + 1, dtype=np.float64)


def sigma(values: Floats, most: int) -> Floats:
    """Intervals half a standard deviation wide (Li et al., step 1).

    They are centred on the range, or on the mean if it would take more than `most` to cover the range.
    """
    low, high, mean = float(values.min()), float(values.max()), _mean(values)
    deviations = (values - mean) / (high - low)
    width = (high - low) * math.sqrt(math.fsum(deviations * deviations) / (len(values) - 1)) / 2
    needed = math.ceil((high - low) / width)
    count, middle = (needed, (low + high) / 2) if needed <= most else (most, mean)
    return grid(middle - count * width / 2, middle + count * width / 2, count)


def around(points: Floats) -> Floats:
    """Cut halfway between cluster centres, and mirror the outer cuts (Tinh and Dieu, eq. 11-14)."""
    cuts = (points[:-1] + points[1:]) / 2
    return np.concatenate([[2 * points[0] - cuts[0]], cuts, [2 * points[-1] - cuts[-1]]])


class _Term(NamedTuple):
    measure: float
    very_is_left: bool

    def hedged(self) -> "list[_Term]":
        very = _Term(self.measure * VERY, self.very_is_left)
        little = _Term(self.measure * (1 - VERY), not self.very_is_left)
        return [very, little] if self.very_is_left else [little, very]


def hedge_algebra(low: float, high: float, count: int, measure_of_low: float) -> Floats:
    """Split Low and High by Very and Little until there are `count` terms (Tinh, Luong and Thi, step 2).

    Within a level the two extreme terms are split last, which gives the paper's 7 and 14 terms.
    """
    terms = [_Term(measure_of_low, True), _Term(1 - measure_of_low, False)]
    while len(terms) < count:
        chosen = [*range(1, len(terms) - 1), 0, len(terms) - 1][: count - len(terms)]
        terms = [part for i, term in enumerate(terms) for part in (term.hedged() if i in chosen else [term])]
    shares: Floats = np.cumsum([0.0, *(term.measure for term in terms)])
    return low + (high - low) * shares


def _mean(values: Floats) -> float:
    """Exactly rounded, so that it does not depend on how a processor orders a sum."""
    return math.fsum(values) / len(values)


MAX_ROUNDS = 100
"""A bound on the time of a fit. The tolerance nearly always ends it first."""
TOLERANCE = 1e-4
"""Centres have settled when none moves by more than this share of the data's range."""


def cluster(values: Floats, count: int, *, fuzzy: bool, start: Floats | None = None) -> Floats:
    """Ascending centres by fuzzy c-means or k-means; fewer than `count` if the values allow no more."""
    distinct, weights = np.unique(values, return_counts=True)
    if len(distinct) <= count:
        return distinct
    if start is None:
        start = distinct[(2 * np.arange(count) + 1) * len(distinct) // (2 * count)]
    centres = start.copy()
    _iterate(distinct, weights, centres, fuzzy, np.empty((3, count)))
    return np.array(sorted(set(centres.tolist())))


@inner
def _memberships(value: float, centres: Floats, span: float, fuzzy: bool, grades: Floats) -> None:
    """u_k = d_k^-2 / sum of d^-2, with d the distance to a centre (Tinh and Dieu's eq. 3, with m = 2).

    For k-means, u is 1 for the nearest centre and 0 for the others.
    """
    total, nearest = 0.0, 0
    for k in range(len(centres)):
        distance = (value - centres[k]) / span
        grades[k] = 1.0 / (distance * distance + 1e-30)
        total += grades[k]
        if grades[k] > grades[nearest]:
            nearest = k
    for k in range(len(centres)):
        grades[k] = grades[k] / total if fuzzy else 1.0 * (k == nearest)


@kernel
def _iterate(values: Floats, weights: Ints, centres: Floats, fuzzy: bool, scratch: Floats) -> None:
    """Set each centre to sum(u^2 x) / sum(u^2) (eq. 4), until none moves."""
    grades, mass, moment = scratch[0], scratch[1], scratch[2]
    span = values[-1] - values[0]
    for _ in range(MAX_ROUNDS):
        for k in range(len(centres)):
            mass[k] = moment[k] = 0.0
        for i in range(len(values)):
            _memberships(values[i], centres, span, fuzzy, grades)
            for k in range(len(centres)):
                weight = weights[i] * grades[k] * grades[k]
                mass[k] += weight
                moment[k] += weight * values[i]
        moved = 0.0
        for k in range(len(centres)):
            if mass[k] > 0:
                moved = max(moved, abs(moment[k] / mass[k] - centres[k]))
                centres[k] = moment[k] / mass[k]
        if moved <= TOLERANCE * span:
            break
