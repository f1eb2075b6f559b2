"""Keeping time for a source: ticks at market pace, and clock messages so that a quiet family's marks need not wait."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Mapping
from functools import lru_cache
from time import monotonic

import numpy as np

from stream_fts.marks.clock import MIN_TOLERANCE
from stream_fts.marks.settings import EVERY_FAMILY, Marking
from stream_fts.ticks import Ticks, is_clock
from stream_fts.times import BREAK_SECONDS, LATEST, SECOND

LOOK_SECONDS = 0.05
"""How often a quiet source checks for clocks that are due. It bounds their number on a fine grid or at speed."""
LONGEST_STEP = MIN_TOLERANCE * SECOND / 2
"""A clock that is further from its family's last message might be doubted. It gets another just before it."""
LONGEST_WAIT = 5.0
"""Seconds. A night or a holiday is not sat through."""
SHORTEST_WAIT = 0.002
MAX_BATCH = 10_000
LOOKAHEAD = 1000
"""A clock passes none of the next so many ticks, which need not be quite in time order."""


class Clocks:
    """It is shown each batch of ticks, or an empty one in a pause, and gives the clocks that go before it.

    If `ends` gives the time of each symbol's last tick, a family's marks end with its ticks, as in a backtest.
    """

    def __init__(self, marking: Marking, ends: Mapping[str, int] | None = None) -> None:
        self._every, self._family_of = marking.every, lru_cache(65_536)(marking.family_of)
        self._names, self._has_several, self._looked_at = marking.names, len(marking.names) > 1, 0.0
        self._ends = (
            {self._family_of(symbol): ends[symbol] for symbol in sorted(ends, key=ends.__getitem__)} if ends else {}
        )
        self._last_tick: dict[str, int] = {}
        self._last_message: dict[str, int] = {}

    def before(self, coming: Ticks, reached: int) -> Ticks:
        """The clocks to send before these ticks, if any, now that none stamped before `reached` is expected any more.

        A quiet family gets one at each point of the grid, until its market counts as closed, and then one each time
        that its silence has doubled. One whose pause is now ending gets one to vouch for its tick.
        """
        clocks, ending, on_grid = [], self._last_stamps(coming), reached // self._every * self._every
        if is_time := monotonic() - self._looked_at >= LOOK_SECONDS / 2:
            self._looked_at = monotonic()
        for family, last in self._last_message.items():
            silence = last - self._last_tick[family]
            due = last + silence * (silence > BREAK_SECONDS * SECOND)
            if family in ending:
                ts = reached if reached - last > LONGEST_STEP else last
            else:
                ts = on_grid if is_time and due <= on_grid <= self._ends.get(family, LATEST) else last
            if ts > last:
                name = family if self._has_several else EVERY_FAMILY
                clocks += [(name, ts - 1)] * (ts - last > LONGEST_STEP) + [(name, ts)]
                self._last_message[family] = ts
        self._last_tick |= ending
        self._last_message |= ending
        return Ticks.of_clocks(clocks) if clocks else coming[:0]

    def wake(self, reached: int) -> Ticks:
        """A clock for each family. One that was stored before its market closed thus makes its bands for the
        opening."""
        names = self._names if self._has_several else (EVERY_FAMILY,)
        return Ticks.of_clocks([(name, ts) for name in names for ts in (reached - 1, reached)])

    def _last_stamps(self, ticks: Ticks) -> dict[str, int]:
        """The stamp of each family's last tick among these."""
        rows = np.sort(len(ticks) - 1 - np.unique(ticks.codes[::-1], return_index=True)[1])
        stamps = zip(ticks[rows].symbols(), ticks.ts[rows].tolist(), strict=True)
        return {self._family_of(name): ts for name, ts in stamps if not is_clock(name)}


async def paced(
    batches: Iterable[Ticks], speed: float, head_start: float = 0.0, clocks: Clocks | None = None
) -> AsyncGenerator[Ticks]:
    """Yield ticks as they fall due, and between them any `clocks`. The first `head_start` seconds are due at once."""
    remaining, clocks = iter(batches), clocks if speed < np.inf else None
    began, elapsed, previous = None, 0.0, None
    while (ticks := await asyncio.to_thread(next, remaining, None)) is not None:
        if not len(ticks):
            continue
        # The market time before each tick, and in seconds of play, the wait for the tick and when it is due.
        before = np.append(ticks.ts[0] if previous is None else previous, ticks.ts[:-1])
        waits = ((ticks.ts - before) / (SECOND * speed)).clip(0, LONGEST_WAIT)
        due = elapsed + np.cumsum(waits)
        began = began or monotonic() - head_start
        elapsed, previous, position = due[-1], ticks.ts[-1], 0
        while position < len(ticks):
            wait = min(began + due[position] - monotonic(), LOOK_SECONDS if clocks else np.inf)
            await asyncio.sleep(max(wait, SHORTEST_WAIT) if wait > 0 else 0)
            now = monotonic() - began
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
