"""Fuzzy c-means (FCM; Bezdek 1981) and k-means in one dimension.

Ticks sit on a price grid, so both work on the distinct values and their counts.
"""

import numpy as np

from stream_fts.jit import Floats, Ints, inner, kernel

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
    return np.unique(centres)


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
