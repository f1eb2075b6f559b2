"""A backtest's work over several threads. No way of sharing the work changes a result."""

import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from stream_fts.jit import Ints

LEAD = 2
"""The batches by which forecasts run ahead. An opening is slow to forecast and a night is slow to mark, so with fewer
each thread would often wait for the other."""
_T = TypeVar("_T")
_U = TypeVar("_U")


class Workers(NamedTuple):
    """A pool, and the number of its threads."""

    pool: Executor
    threads: int

    def by_symbol(self, forecast: Callable[[Ints], None], slots: Ints, rows: Ints) -> None:
        """Call `forecast` for these rows, with the symbols shared out among the threads.

        A thin symbol's ticks cost more than a busy one's. So there are more shares than threads, and a thread that
        ends early takes the next.
        """
        list(self.pool.map(forecast, _shard(slots, rows, 2 * self.threads)))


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


def ahead(work: Callable[[_T], _U], items: Iterable[_T]) -> Generator[_U, None, None]:
    """`map` in another thread, which works on the next few items while the caller uses the last result."""
    with ThreadPoolExecutor(1) as thread:
        coming: list[Future[_U]] = []
        for item in items:
            coming.append(thread.submit(work, item))
            if len(coming) > LEAD:
                yield coming.pop(0).result()
        yield from (future.result() for future in coming)


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
