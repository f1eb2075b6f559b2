"""The peaks of the sets on the size of a change. On a price grid they are whole ticks, and no two are the same."""

from collections.abc import Callable

import numpy as np

from stream_fts.fuzzy import partitioners
from stream_fts.jit import Floats, kernel

TOLERANCE = 1e-4
"""Of a tick. Differences of decimal prices are never exact."""
ON_GRID = 0.9
"""The share of moves that must be whole ticks. The guard cuts some short, and an auction may print between."""
COMMON = 0.02
"""Where fewer of the moves are of one tick, as on an index, the grid is too fine for that move to need a set."""


@kernel
def _is_grid(sizes: Floats, step: float) -> bool:
    whole = smaller = 0
    for size in sizes:
        ticks = size / step
        whole += abs(ticks - np.rint(ticks)) < TOLERANCE and ticks > 0.5
        smaller += ticks < 1 - TOLERANCE
    return whole / len(sizes) >= ON_GRID and smaller / len(sizes) < COMMON


def tick_size(sizes: Floats) -> float:
    """The step of the price grid, or 0 if there is none. `sizes` ascend, and are not zero."""
    smallest = sizes[np.flatnonzero(sizes - np.concatenate([[0.0], sizes[:-1]]) > TOLERANCE * sizes)[:4]]
    # The move of one tick may be missing from a short window, and then only a difference shows it.
    for step in (*smallest[::-1].tolist(), *(smallest[1:] - smallest[:-1]).tolist()):
        if _is_grid(sizes, step):
            return float(step)
    return 0.0


def _sizes(values: Floats) -> Floats:
    return np.sort(np.abs(values[values != 0]))


def propose(values: Floats, partitioner: str, intervals: int) -> Floats | None:
    if not len(sizes := _sizes(values)):
        return None
    if step := tick_size(sizes):
        sizes = np.rint(sizes / step).clip(1) * step
    return np.concatenate([[0.0], partitioners.centres(partitioner, sizes, intervals // 2), sizes[-1:]])


def tidier(values: Floats) -> Callable[[Floats], Floats]:
    """What moves the peaks in each row of knots to the nearest whole ticks that are still free."""
    sizes = _sizes(values)
    if not len(sizes) or not (step := tick_size(sizes)):
        return np.asarray
    one_tick_is_common = (sizes < 1.5 * step).mean() >= COMMON

    def tidy(knots: Floats) -> Floats:
        order = np.arange(knots.shape[1] - 2)
        ticks = np.minimum(np.rint(knots[:, 1:-1] / step), np.rint(knots[:, -1:] / step) - order[::-1]).clip(1)
        if one_tick_is_common:
            ticks[:, 0] = 1
        peaks = (np.maximum.accumulate(ticks - order, axis=1) + order) * step
        return np.column_stack([knots[:, 0], peaks, np.maximum(knots[:, -1], peaks[:, -1])])

    return tidy
