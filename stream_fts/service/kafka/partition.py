"""One owned partition of the ticks: forecasting its records, and its checkpoints."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from aiokafka import TopicPartition

from stream_fts.engine.engine import Engine, Forecasts
from stream_fts.feeds.codec import Decoder, Rejection, encode_forecasts
from stream_fts.service.forecaster import Forecaster
from stream_fts.service.kafka.config import Config
from stream_fts.service.kafka.owners import Owners
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.kafka.state import SYMBOL, Position
from stream_fts.service.kafka.topics import Layout
from stream_fts.service.monitor import NOT_SELECTED, TOO_MANY_SYMBOLS, WRONG_PARTITION
from stream_fts.ticks import Ticks, matches

log = logging.getLogger(__name__)
WARNING_SECONDS = 60.0


@dataclass(frozen=True)
class Shared:
    """What the partitions of one connection have in common."""

    config: Config
    forecaster: Forecaster
    sender: Sender
    owners: Owners
    layout: Layout
    warned_at: dict[str, float] = field(default_factory=dict)


class Partition:
    """`alone` says that no other instance reads this topic, so that no claim can be contested."""

    def __init__(
        self, shared: Shared, place: TopicPartition, engine: Engine, producer: Any, start: Position, *, alone: bool
    ) -> None:
        self.place, self.engine, self.offset = place, engine, start.offset
        self._last, self._alone = start.last, alone
        self.changed: set[str] = set()
        """Symbols whose stored snapshot is out of date."""
        self._shared, self._config, self._monitor = shared, shared.config, shared.forecaster.monitor
        self._decoder = Decoder(shared.config.zone)
        self._producer, self._transaction = producer, Sender(producer)
        self._output = self._transaction if shared.config.exactly_once else shared.sender
        self._in_transaction = False
        self._saved_offset: int | None = None
        self._owed: set[str] = set()
        self._captured: list[tuple[bytes, bytes | None]] = []

    async def process(self, records: list[Any], received: float) -> None:
        decoded = self._decoder.decode([record.value for record in records])
        rejected, owners, number = decoded.rejected, self._shared.owners, self.place.partition
        names = decoded.ticks.names
        has_room = len(self.engine.slots) + len(names) <= self.engine.capacity
        if has_room:
            owners.claim((name for name in names if matches(name, self._config.symbols)), number)
            if not self._alone:
                await owners.settle(names)
        ticks, origins = self._keep_ours(decoded.ticks, decoded.origins, rejected)
        present = names if ticks is decoded.ticks else ticks.present()
        if self._owed:
            self._capture(self._owed.intersection(present) if has_room else set(self._owed))
        forecasts = await self._shared.forecaster.forecast(self.engine, ticks)
        await self._send(forecasts)
        self._monitor.record(forecasts, received)
        for _, reason in decoded.passed:
            self._monitor.passed[reason] += 1
        for _, rejection in rejected:
            self._monitor.rejected[rejection.reason] += 1
        if not has_room:
            full = Rejection(TOO_MANY_SYMBOLS, f"{self.engine.capacity:,} symbols are held: raise --max-symbols")
            rejected += [(origins[row], full) for row in forecasts.refused.tolist()]
            present = forecasts.ticks.present()
            owners.release((name for name in forecasts.expired if name not in self.engine.slots), number)
            owners.claim((name for name in present if name in self.engine.slots), number)
        if rejected:
            await self._dead_letter(records, dict(sorted(rejected)))
        await owners.publish()
        self.changed.update(present, forecasts.expired)
        self.offset, self._last = records[-1].offset + 1, (records[-1].offset, records[-1].timestamp)

    async def _send(self, forecasts: Forecasts) -> None:
        if self._config.exactly_once:
            await self._begin()
        values = encode_forecasts(forecasts.ticks, forecasts.records, self.engine.settings.model)
        topic, partitions = self._config.topics.forecasts, self._shared.layout.forecast_partitions
        await self._output.send_by_symbol(topic, partitions, forecasts.ticks, values)

    def _keep_ours(
        self, ticks: Ticks, origins: Sequence[int], rejected: list[tuple[int, Rejection]]
    ) -> tuple[Ticks, Sequence[int]]:
        number, owner_of, globs = self.place.partition, self._shared.owners.partition_of, self._config.symbols
        ours = [owner_of.get(name, number) == number and matches(name, globs) for name in ticks.names]
        if all(ours):
            return ticks, origins
        kept = []
        for origin, code in zip(origins, ticks.codes.tolist(), strict=True):
            name = ticks.names[code]
            if ours[code]:
                kept.append(origin)
            elif matches(name, globs):
                detail = f"{name} came on partition {number} and belongs to {owner_of[name]}: key its ticks alike"
                rejected.append((origin, Rejection(WRONG_PARTITION, detail)))
            else:
                self._monitor.passed[NOT_SELECTED] += 1
        return ticks[ticks.of_symbols(ours)], kept

    async def _dead_letter(self, records: list[Any], rejected: dict[int, Rejection]) -> None:
        """A key or value too large to copy is cut short. The `source` header says where the whole is."""
        most = self._shared.layout.batch_bytes * 2 // 5
        letters, headers, topic = [], [], self._config.topics.dead_letters
        for index, (reason, detail) in rejected.items():
            record = records[index]
            source = f"{self.place.topic}/{self.place.partition}/{record.offset}"
            letters.append((record.key and record.key[:most], record.value and record.value[:most]))
            notes = {"reason": reason, "detail": detail, "source": source}
            headers.append([(name, text.encode(errors="replace")) for name, text in notes.items()])
            if monotonic() - self._shared.warned_at.get(reason, -WARNING_SECONDS) >= WARNING_SECONDS:
                self._shared.warned_at[reason] = monotonic()
                log.warning("rejected %s as %s (%r); it and any like it go to %s", source, reason, detail, topic)
        await self._output.send(topic, 0, letters, headers)

    def mark(self) -> Position | None:
        """Fix the point that the next `checkpoint` saves, between two batches. None if it is saved already.

        Snapshots are taken later, a few at a time, and at the latest before their symbol's next tick.
        """
        if self.offset == self._saved_offset:
            return None
        self._owed, self.changed = self.changed, set()
        return Position(self.offset, len(self.engine.slots), self._last)

    async def take_snapshots(self, in_a_hurry: Callable[[], bool]) -> None:
        """Beside live ticks, snapshots get a tenth of the time, in slices too short to delay a forecast."""
        while self._owed:
            paused = monotonic()
            await asyncio.sleep(0 if in_a_hurry() else 0.002)
            until = monotonic() + (0.02 if in_a_hurry() else (monotonic() - paused) / 10)
            while self._owed and monotonic() < until:
                self._capture({self._owed.pop()})

    async def checkpoint(self, position: Position) -> None:
        """It follows `take_snapshots`. docs/operations.md says what a crash after each step means."""
        records, self._captured = [*self._captured, position.record()], []
        await self._shared.sender.flush()
        await self._begin()
        await self._transaction.send(self._config.topics.state, self.place.partition, records)
        await self._transaction.flush()
        await self._producer.send_offsets_to_transaction({self.place: position.offset}, self._config.topics.group)
        await self._producer.commit_transaction()
        self._in_transaction, self._saved_offset = False, position.offset
        self._monitor.counts["checkpoints"] += 1

    def _capture(self, symbols: set[str]) -> None:
        self._owed -= symbols
        for symbol in symbols:
            snapshot = self.engine.snapshot(symbol) if symbol in self.engine.slots else None
            self._captured.append((SYMBOL + symbol.encode(), snapshot))

    async def _begin(self) -> None:
        if not self._in_transaction:
            await self._producer.begin_transaction()
            self._in_transaction = True
