"""One partition's checkpoints: what has changed since the last, and writing the next."""

import asyncio
from collections.abc import Callable, Iterable
from time import monotonic
from typing import Any

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_fts.engine.engine import Engine
from stream_fts.engine.journal import Journal
from stream_fts.service.kafka.recovery import Recovered
from stream_fts.service.kafka.rivals import signature
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.kafka.state import RUNNING, SYMBOL, Position, delete_journal, extend_journal, replace_family
from stream_fts.service.kafka.topics import Topics

JOURNAL_TICKS, JOURNAL_PIECES = 200_000, 5000
"""Past either, snapshots are written. They bound the work of a takeover."""


class Checkpoints:
    """The transactions of one partition. docs/operations.md says what a crash after each step means."""

    def __init__(
        self, topics: Topics, place: TopicPartition, engine: Engine, producer: Any, recovered: Recovered
    ) -> None:
        start, self.changed, self._captured = recovered
        """Symbols whose stored snapshot is out of date."""
        self.transaction = Sender(producer, signature=signature(topics))
        self.committed = start.offset
        self.waiting_since: float | None = None
        self._start, self._saved = start, False
        self._topics, self._place, self._engine, self._producer = topics, place, engine, producer
        self._pieces = dict(start.families)
        self._in_transaction = False
        self._owed: set[str] = set()
        self._pack_frame: Callable[[], bytes] | None = None
        self.journal = Journal(engine, JOURNAL_TICKS)
        self._journal_pieces, self._symbols = start.journal, 0

    async def open(self) -> None:
        """Record that forecasts may now run ahead of the checkpoint, before any does."""
        position = self._with_snapshots(self._start.offset, self._start.last, RUNNING)
        await self.take_snapshots(in_a_hurry=lambda: True)
        await self.commit(position)
        self._saved = False

    def fix(self, offset: int, last: tuple[int, int] | None, *, final: bool) -> Position | None:
        """Fix the point that the next `commit` saves, between two batches. None if it is saved already.

        Most checkpoints only add to the journal. Snapshots are taken later, a few at a time, and at the latest
        before their symbol's next tick.
        """
        if self._saved and offset == self.committed and not final:
            return None
        if final or self.journal.spent or self._journal_pieces >= JOURNAL_PIECES:
            return self._with_snapshots(offset, last, self._start.sent_until if final else RUNNING)
        self._pack_frame = self.journal.take()
        return self._position(offset, last, RUNNING)

    def _with_snapshots(self, offset: int, last: tuple[int, int] | None, sent_until: int) -> Position:
        self._owed, self.changed = self.changed, set()
        if marker := self._engine.marker:
            for name in marker.changed | (self._pieces.keys() - marker.families.keys()):
                family = marker.families.get(name)
                self._captured += replace_family(self._pieces, name, family.snapshot() if family else None)
            marker.changed.clear()
        self._captured += delete_journal(self._journal_pieces)
        self.journal, self._journal_pieces = Journal(self._engine, JOURNAL_TICKS), 0
        self._symbols = len(self._engine.slots)
        return self._position(offset, last, sent_until)

    def _position(self, offset: int, last: tuple[int, int] | None, sent_until: int) -> Position:
        marking = str(self._engine.marker.marking) if self._engine.marker else ""
        return Position(offset, self._symbols, last, dict(self._pieces), marking, sent_until)

    def before_change(self, symbols: Iterable[str] | None) -> None:
        """Take the snapshots still owed of these symbols, or with None, of all."""
        if self._owed:
            self._capture(set(self._owed) if symbols is None else self._owed.intersection(symbols))

    async def take_snapshots(self, in_a_hurry: Callable[[], bool]) -> None:
        """Beside live ticks, snapshots get a tenth of the time, in slices too short to delay a forecast."""
        while self._owed:
            paused = monotonic()
            await asyncio.sleep(0 if in_a_hurry() else 0.002)
            until = monotonic() + (0.02 if in_a_hurry() else (monotonic() - paused) / 10)
            while self._owed and monotonic() < until:
                self._capture({self._owed.pop()})

    async def commit(self, position: Position) -> None:
        """It follows `take_snapshots`, once all output up to the position is acknowledged or in the transaction."""
        if pack := self._pack_frame:
            self._captured += (pieces := extend_journal(self._journal_pieces, await asyncio.to_thread(pack)))
            self._journal_pieces, self._pack_frame = self._journal_pieces + len(pieces), None
        records, self._captured = [*self._captured, replace(position, journal=self._journal_pieces).record()], []
        self.waiting_since = monotonic()
        await self.begin()
        await self.transaction.send(self._topics.state, self._place.partition, records)
        await self.transaction.flush()
        await self._producer.send_offsets_to_transaction({self._place: position.offset}, self._topics.group)
        await self._producer.commit_transaction()
        self._in_transaction, self._saved, self.committed, self.waiting_since = False, True, position.offset, None

    def _capture(self, symbols: set[str]) -> None:
        self._owed -= symbols
        for symbol in symbols:
            snapshot = self._engine.snapshot(symbol) if symbol in self._engine.slots else None
            self._captured.append((SYMBOL + symbol.encode(), snapshot))

    async def begin(self) -> None:
        if not self._in_transaction:
            await self._producer.begin_transaction()
            self._in_transaction = True
