"""Copy-on-write snapshots: all as of one moment, and yet taken a few at a time, while forecasts go on."""

import asyncio
from collections.abc import Callable, Iterable
from time import monotonic

from stream_fts.pipeline.engine import Engine

PAUSE_SECONDS, SHARE = 0.002, 0.1
"""Beside live ticks, snapshots get this share of the time, in slices too short to delay a forecast."""
HURRIED_SLICE_SECONDS = 0.02


class Snapshotter:
    """It knows which of an engine's symbols have changed. One whose snapshot is due gets it before its next tick."""

    def __init__(self, engine: Engine, outdated: Iterable[str] = ()) -> None:
        self._engine, self._outdated = engine, set(outdated)
        self._due: set[str] = set()
        self._taken: dict[str, bytes | None] = {}

    def before_batch(self, names: list[str]) -> None:
        """Near its limit, only the engine can tell which symbols a batch will touch, since any may expire."""
        if self._due:
            self._take(self._due.intersection(names) if self._engine.has_room_for(names) else set(self._due))

    def after_batch(self, changed: Iterable[str]) -> None:
        self._outdated.update(changed)

    def begin(self) -> None:
        """Fix the moment, between two batches."""
        self._due, self._outdated = self._outdated, set()

    async def finish(self, in_a_hurry: Callable[[], bool]) -> dict[str, bytes | None]:
        """The snapshots of the symbols that had changed by then, with None for one that was no longer held."""
        while self._due:
            paused, hurry = monotonic(), in_a_hurry()
            await asyncio.sleep(0 if hurry else PAUSE_SECONDS)
            until = monotonic() + (HURRIED_SLICE_SECONDS if hurry else (monotonic() - paused) * SHARE)
            while self._due and monotonic() < until:
                self._take({self._due.pop()})
        taken, self._taken = self._taken, {}
        return taken

    def _take(self, symbols: set[str]) -> None:
        self._due -= symbols
        for symbol in symbols:
            self._taken[symbol] = self._engine.snapshot(symbol) if symbol in self._engine.slots else None
