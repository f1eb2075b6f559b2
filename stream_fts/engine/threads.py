"""One batch's forecasts over several threads. No way of sharing the work changes a result."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from stream_fts.jit import Ints

STAGES = 6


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
        stretches = [(rows, rows[slots[rows] >= 0]) for rows in np.array_split(run, STAGES)]
        ahead = pool.submit(forecast, stretches[0][1])
        for number, stretch in enumerate(stretches, 1):
            ahead.result()
            if number < STAGES:
                ahead = pool.submit(forecast, stretches[number][1])
            yield stretch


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
