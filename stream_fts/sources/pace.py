"""Playing ticks at market pace, a multiple of it, or flat out."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Iterable

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.ticks import SECOND, Ticks

LONGEST_WAIT = 5.0
"""Seconds. A night or a holiday is not sat through."""
SHORTEST_WAIT = 0.002
MAX_BATCH = 10_000


def parse_speed(text: str) -> float:
    try:
        speed = math.inf if text == "max" else float(text.removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise UsageError(f"--speed is a positive multiple of market pace, or max, not {text!r}")
    return speed


async def paced(batches: Iterable[Ticks], speed: float, head_start: float = 0.0) -> AsyncGenerator[Ticks]:
    """Yield ticks as they fall due. The first `head_start` seconds of play are due at once."""
    remaining = iter(batches)
    began, elapsed, previous = None, 0.0, None
    while (ticks := await asyncio.to_thread(next, remaining, None)) is not None:
        if not len(ticks):
            continue
        gaps = np.diff(ticks.ts, prepend=ticks.ts[0] if previous is None else previous)
        due = elapsed + np.cumsum((gaps / (SECOND * speed)).clip(0, LONGEST_WAIT))
        began = began or time.monotonic() - head_start
        elapsed, previous, position = due[-1], ticks.ts[-1], 0
        while position < len(ticks):
            wait = began + due[position] - time.monotonic()
            await asyncio.sleep(max(wait, SHORTEST_WAIT) if wait > 0 else 0)
            end = int(np.searchsorted(due, time.monotonic() - began, side="right"))
            end = min(max(end, position + 1), position + MAX_BATCH)
            yield ticks[position:end]
            position = end
