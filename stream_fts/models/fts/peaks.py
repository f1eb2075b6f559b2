"""The peaks of the sets on the size of a change. On a price grid they are whole ticks, and no two are the same."""

from collections.abc import Callable

import numpy as np

from stream_fts.fuzzy import partitioners
from stream_fts.jit import Floats, inner, kernel

TOLERANCE = 1e-4
"""Of a tick. Differences of decimal prices are never exact."""
ON_GRID = 0.9
"""The share of moves that must be whole ticks. Winsorising cuts some short, and an auction may print between."""
COMMON = 0.02
"""Where fewer of the moves are of one tick, as on an index, the grid is too fine for that move to need a set."""


@inner
def _is_grid(sizes: Floats, step: float) -> bool:
    whole = smaller = 0
    for size in sizes:
        ticks = size / step
        whole += abs(ticks - np.rint(ticks)) < TOLERANCE and ticks > 0.5
        smaller += ticks < 1 - TOLERANCE
    return whole / len(sizes) >= ON_GRID and smaller / len(sizes) < COMMON


@kernel
def _find_step(sizes: Floats, smallest: Floats) -> float:
    """Try the smallest distinct sizes, largest first, and then their differences."""
    count, before = 0, 0.0
    for size in sizes:
        if size - before > TOLERANCE * size and count < len(smallest):
            smallest[count], count = size, count + 1
        before = size
    # The move of one tick may be missing from a short window, and then only a difference shows it.
    for i in range(2 * count - 1):
        step: float = smallest[count - 1 - i] if i < count else smallest[i - count + 1] - smallest[i - count]
        if _is_grid(sizes, step):
            return step
    return 0.0


def tick_size(sizes: Floats) -> float:
    """The step of the price grid, or 0 if there is none. `sizes` ascend, and are not zero."""
    return _find_step(sizes, np.empty(4))


def _sizes(values: Floats) -> Floats:
    return np.sort(np.abs(values[values != 0]))


def propose(values: Floats, partitioner: str, intervals: int) -> Floats | None:
    """A peak at zero, the centres of the sizes of moves, and the largest size as the bound of the search."""
    if not len(sizes := _sizes(values)):
        return None
    if step := tick_size(sizes):
        sizes = np.rint(sizes / step).clip(1) * step
    return np.concatenate([[0.0], partitioners.centres(partitioner, sizes, intervals // 2), sizes[-1:]])


def projection(values: Floats) -> Callable[[Floats], Floats]:
    """A function that moves the peaks in each row of knots to the nearest whole ticks that are still free."""
    sizes = _sizes(values)
    if not len(sizes) or not (step := tick_size(sizes)):
        return np.asarray
    one_tick_is_common = bool(sizes.searchsorted(1.5 * step) / len(sizes) >= COMMON)

    def project(knots: Floats) -> Floats:
        _snap(snapped := knots.copy(), step, one_tick_is_common)
        return snapped

    return project


@kernel
def _snap(candidates: Floats, step: float, from_one_tick: bool) -> None:
    last = candidates.shape[1] - 1
    for row in range(len(candidates)):
        ticks, most = 0.0, np.rint(candidates[row, last] / step)
        for i in range(1, last):
            nearest = min(np.rint(candidates[row, i] / step), most - (last - 1 - i))
            ticks = 1.0 if from_one_tick and i == 1 else max(nearest, ticks + 1)
            candidates[row, i] = ticks * step
        candidates[row, last] = max(candidates[row, last], ticks * step)
