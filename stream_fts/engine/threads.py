"""One batch's forecasts over several threads. No way of sharing the work changes a result."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from stream_fts.jit import Ints

STAGES = 6
_T = TypeVar("_T")
_U = TypeVar("_U")


def spread(
    forecast: Callable[[Ints], None],
    slots: Ints,
    run: Ints,
    trades: Ints,
    pool: Executor | None,
    threads: int,
    *,
    in_line: bool,
) -> Iterator[tuple[Ints, Ints]]:
    """Forecast the trades, and yield stretches of the run with their trades as each is done.

    Symbols are shared out among the threads. But a family's marks are one sequence, so `in_line` one thread
    forecasts the next stretch while the caller marks this one.
    """
    if not pool or threads == 1:
        forecast(trades)
        yield run, trades
    elif not in_line:
        list(pool.map(forecast, _shard(slots, trades, threads)))
        yield run, trades
    else:

        def forecast_stretch(rows: Ints) -> tuple[Ints, Ints]:
            forecast(own := rows[slots[rows] >= 0])
            return rows, own

        yield from ahead(forecast_stretch, np.array_split(run, STAGES))


def _shard(slots: Ints, rows: Ints, count: int) -> list[Ints]:
    """Split rows by symbol into even shares: the busiest symbols first, each to the lightest share."""
    own = slots[rows]
    load = np.bincount(own)
    shard_of, totals = np.zeros(len(load), np.int16), [0] * count
    for slot in np.argsort(-load)[: np.count_nonzero(load)].tolist():
        shard_of[slot] = lightest = totals.index(min(totals))
        totals[lightest] += int(load[slot])
    shards = shard_of[own]
    return [rows[shards == shard] for shard in range(count) if totals[shard]]


def ahead(work: Callable[[_T], _U], items: Iterable[_T]) -> Generator[_U, None, None]:
    """`map` in another thread, which works on the next item while the caller uses the last result."""
    with ThreadPoolExecutor(1) as thread:
        coming = None
        for item in items:
            done, coming = coming, thread.submit(work, item)
            if done:
                yield done.result()
        if coming:
            yield coming.result()
