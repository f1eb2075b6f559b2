"""One batch's forecasts over several threads. No way of sharing the work changes a result."""

import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from stream_fts.jit import Ints

STAGES = 12
"""Only the first stage is not overlapped, and each costs a few calls."""
_T = TypeVar("_T")
_U = TypeVar("_U")


class Workers(NamedTuple):
    """A pool, and the number of its threads."""

    pool: Executor
    threads: int

    def by_symbol(self, forecast: Callable[[Ints], None], slots: Ints, rows: Ints) -> None:
        """Call `forecast` for these rows, with the symbols shared out among the threads."""
        list(self.pool.map(forecast, _shard(slots, rows, self.threads)))


def in_stages(
    forecast: Callable[[Ints], None], mark: Callable[[Ints], Ints], score: Callable[[Ints], None], rows: Ints
) -> None:
    """Pass each run of `rows` through the three, in order. `mark` returns the rows to score.

    A family's marks are one sequence, and take longest. So this thread only marks. A second one forecasts the later
    runs meanwhile, and then scores those that are marked.
    """
    runs = np.array_split(rows, STAGES)
    with ThreadPoolExecutor(1) as thread:
        list(thread.map(score, (mark(run) for run, _ in zip(runs, thread.map(forecast, runs), strict=True))))


def _shard(slots: Ints, rows: Ints, count: int) -> list[Ints]:
    """Split rows by symbol into even shares: the busiest symbols first, each to the lightest share."""
    row_slots = slots[rows]
    load = np.bincount(row_slots)
    shard_of, totals = np.zeros(len(load), np.int16), [0] * count
    for slot in np.argsort(-load)[: np.count_nonzero(load)].tolist():
        shard_of[slot] = lightest = totals.index(min(totals))
        totals[lightest] += int(load[slot])
    shards = shard_of[row_slots]
    return [rows[shards == shard] for shard in range(count) if totals[shard]]


def one_ahead(work: Callable[[_T], _U], items: Iterable[_T]) -> Generator[_U, None, None]:
    """`map` in another thread, which works on the next item while the caller uses the last result."""
    with ThreadPoolExecutor(1) as thread:
        coming = None
        for item in items:
            done, coming = coming, thread.submit(work, item)
            if done:
                yield done.result()
        if coming:
            yield coming.result()


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
