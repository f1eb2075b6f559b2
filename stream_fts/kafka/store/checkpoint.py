"""The checkpoints of one partition. docs/operations.md says what a crash after each step means."""

import asyncio
from collections.abc import Awaitable, Callable
from enum import Enum, auto
from time import monotonic
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.client.topics import Topics, group_header
from stream_fts.kafka.store.last_values_topic import LastValues
from stream_fts.kafka.store.state_topic import (
    RUNNING,
    KeyValue,
    Position,
    delete_journal,
    extend_journal,
    replace_family,
    symbol_record,
)
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.journal import Journal
from stream_fts.server.snapshotter import Snapshotter

JOURNAL_TICKS, JOURNAL_PIECES = 200_000, 5000
"""Past either, snapshots are written. They bound the work of a takeover."""
KEEP_ALIVE_SECONDS = 4.0
"""An idle partition still commits this often, since a broker forgets a transactional id that lies idle."""
CHECKPOINT_TIMEOUT = 60.0
"""Seconds. A checkpoint that takes longer is given up, as the broker gives up its transaction."""


class Occasion(Enum):
    """Why a checkpoint is taken. A takeover's comes before any forecast, and marks the partition as running."""

    TAKEOVER, PERIODIC, HANDOVER = auto(), auto(), auto()


class Recovered(NamedTuple):
    """What a takeover found: where to go on, the symbols with outdated snapshots, and the records that end the
    journal."""

    position: Position
    changed: set[str]
    unwritten: list[KeyValue]


class SnapshotPacing:
    """Lets one partition at a time take snapshots. Unless `in_a_hurry`, they must not delay forecasts."""

    def __init__(self, in_a_hurry: Callable[[], bool]) -> None:
        self.lock, self.in_a_hurry = asyncio.Lock(), in_a_hurry


class Checkpointer:
    """The store of a partition's pipeline.

    `output` sends its forecasts. If None, they go into the checkpoint's transaction, and so are delivered exactly once.
    """

    def __init__(
        self,
        topics: Topics,
        tp: TopicPartition,
        engine: Engine,
        producer: Any,
        recovered: Recovered,
        output: Sender | None,
        pacing: SnapshotPacing,
        last_values: LastValues,
    ) -> None:
        self._topics, self._tp, self._engine, self._producer, self._pacing = topics, tp, engine, producer, pacing
        self._start, outdated, self._records = recovered
        self.snapshotter, self.last_values = Snapshotter(engine, outdated), last_values
        self.transaction = Sender(producer, last_headers=group_header(topics))
        self.output = output or self.transaction
        self.offset, self.last = self._start.offset, self._start.last
        """How far the partition has been forecast, as in `Position`. The consumer moves them on."""
        self.committed, self._is_saved = self._start.offset, False
        self.writing_since: float | None = None
        self.journal, self._journal_pieces = Journal(engine, JOURNAL_TICKS), self._start.journal
        self._family_pieces, self._symbols = dict(self._start.families), 0
        self._in_transaction, self._committed_at = False, monotonic()

    async def checkpoint(self, occasion: Occasion, resume: Callable[[], Awaitable[None]] | None = None) -> bool:
        """Call it between two batches. It calls `resume` as soon as the next may be forecast.

        Return False if there was nothing to save.
        """
        with_last_values = occasion is not Occasion.PERIODIC or self.last_values.is_due()
        is_recent = monotonic() - self._committed_at < KEEP_ALIVE_SECONDS
        if self._is_saved and is_recent and self.offset == self.committed and not with_last_values:
            return False

        # 1. Fix the position. Most checkpoints save only the journal's ticks since the last, and the others snapshots.
        frame = None
        if occasion is Occasion.PERIODIC and not self.journal.needs_snapshots and self._journal_pieces < JOURNAL_PIECES:
            frame = self.journal.end_frame()
        else:
            self._begin_snapshots()
        position = self._position(self._start.sent_until if occasion is Occasion.HANDOVER else RUNNING)
        last_values = self.last_values.take() if with_last_values else {}
        if resume and self.output is not self.transaction:  # Otherwise later forecasts would join the transaction.
            await resume()

        # 2. Pack the state as of that position.
        async with self._pacing.lock:
            taken = await self.snapshotter.finish(lambda: occasion is Occasion.TAKEOVER or self._pacing.in_a_hurry())
        self._records += map(symbol_record, taken, taken.values())
        if frame:
            pieces = extend_journal(self._journal_pieces, await asyncio.to_thread(frame.pack))
            self._records += pieces
            self._journal_pieces += len(pieces)
        records, self._records = [*self._records, replace(position, journal=self._journal_pieces).record()], []

        async with asyncio.timeout(CHECKPOINT_TIMEOUT):
            # 3. Wait until the forecasts so far are acknowledged.
            await self.output.flush()

            # 4. Write the state, the position, the last values and the group's offset in one transaction.
            self.writing_since = monotonic()
            await self.begin_transaction()
            await self.transaction.send(self._topics.state, self._tp.partition, records)
            for topic, values in last_values.items():
                await self.transaction.send(topic, 0, values)
            await self.transaction.flush()

            # 5. Commit.
            await self._producer.send_offsets_to_transaction({self._tp: position.offset}, self._topics.group)
            await self._producer.commit_transaction()
        self._in_transaction, self.writing_since = False, None
        self.committed, self._committed_at = position.offset, monotonic()
        self._is_saved = occasion is not Occasion.TAKEOVER
        return True

    def before_batch(self, names: list[str]) -> None:
        self.snapshotter.before_batch(names)

    def append(self, batch: Batch) -> None:
        self.journal.add(batch.ticks)

    async def begin_transaction(self) -> None:
        if not self._in_transaction:
            await self._producer.begin_transaction()
            self._in_transaction = True

    def _position(self, sent_until: int) -> Position:
        marking = str(self._engine.families.marking) if self._engine.families else ""
        return Position(self.offset, self._symbols, self.last, dict(self._family_pieces), marking, sent_until)

    def _begin_snapshots(self) -> None:
        """Families are packed now. The symbols follow a few at a time, and at the latest before their next tick."""
        self.snapshotter.begin()
        if families := self._engine.families:
            for name in families.changed | (self._family_pieces.keys() - families.by_name.keys()):
                family = families.by_name.get(name)
                self._records += replace_family(self._family_pieces, name, family.snapshot() if family else None)
            families.changed.clear()
        self._records += delete_journal(self._journal_pieces)
        self.journal, self._journal_pieces = Journal(self._engine, JOURNAL_TICKS), 0
        self._symbols = len(self._engine.slots)
