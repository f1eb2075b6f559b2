"""One batch's forecasts over several threads. No way of sharing the work changes a result."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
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

    def forecast(self, forecast: Callable[[Ints], None], slots: Ints, rows: Ints, *, in_stages: bool) -> Iterator[Ints]:
        """Call `forecast` for the trades among `rows`, and yield runs of `rows` in order as each is done.

        The symbols are shared out among the threads. But a family's marks are one sequence, so `in_stages` one thread
        forecasts the later runs while the caller marks this one.
        """

        def forecast_run(run: Ints) -> Ints:
            forecast(run[slots[run] >= 0])
            return run

        if in_stages:
            with ThreadPoolExecutor(1) as thread:
                yield from thread.map(forecast_run, np.array_split(rows, STAGES))
        else:
            list(self.pool.map(forecast, _shard(slots, rows[slots[rows] >= 0], self.threads)))
            yield rows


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
