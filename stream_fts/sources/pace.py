"""Playing ticks at market pace, a multiple of it, or flat out."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Iterable

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.sources.clocks import LOOK_SECONDS, Clocks
from stream_fts.ticks import Ticks
from stream_fts.times import LATEST, SECOND

LONGEST_WAIT = 5.0
"""Seconds. A night or a holiday is not sat through."""
SHORTEST_WAIT = 0.002
MAX_BATCH = 10_000
LOOKAHEAD = 1000
"""A clock passes none of the next so many ticks, which need not be quite in time order."""


def parse_speed(text: str) -> float:
    try:
        speed = math.inf if text == "max" else float(text.removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise UsageError(f"--speed is a positive multiple of market pace, or max, not {text!r}")
    return speed


async def paced(
    batches: Iterable[Ticks], speed: float, head_start: float = 0.0, clocks: Clocks | None = None
) -> AsyncGenerator[Ticks]:
    """Yield ticks as they fall due, and between them any `clocks`. The first `head_start` seconds are due at once."""
    remaining, clocks = iter(batches), clocks if speed < math.inf else None
    began, elapsed, previous = None, 0.0, None
    while (ticks := await asyncio.to_thread(next, remaining, None)) is not None:
        if not len(ticks):
            continue
        # The market time before each tick, and in seconds of play, the wait for the tick and when it is due.
        before = np.append(ticks.ts[0] if previous is None else previous, ticks.ts[:-1])
        waits = ((ticks.ts - before) / (SECOND * speed)).clip(0, LONGEST_WAIT)
        due = elapsed + np.cumsum(waits)
        began = began or time.monotonic() - head_start
        elapsed, previous, position = due[-1], ticks.ts[-1], 0
        while position < len(ticks):
            wait = min(began + due[position] - time.monotonic(), LOOK_SECONDS if clocks else math.inf)
            await asyncio.sleep(max(wait, SHORTEST_WAIT) if wait > 0 else 0)
            now = time.monotonic() - began
            end = min(max(int(np.searchsorted(due, now, side="right")), position), position + MAX_BATCH)
            coming = ticks[position:end]
            if clocks:
                played = (now - due[position] + waits[position]) * speed * SECOND
                reached = LATEST if len(coming) else int(before[position] + played)
                if len(messages := clocks.before(coming, min(reached, int(ticks.ts[position:][:LOOKAHEAD].min())))):
                    yield messages
            if len(coming):
                yield coming
            position = end
