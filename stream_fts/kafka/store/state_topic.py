"""The state topic. Its partition n holds the latest checkpoint of partition n of the ticks.

Keys are `symbol/NAME`, with a snapshot, and `position`, with a `Position` as JSON. A family's snapshot can
outgrow a message, so it is cut into the pieces `family/0/NAME`, `family/1/NAME` and so on. The pieces
`journal/0`, `journal/1` and so on hold the ticks that lie between the snapshots and the position.
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeAlias

import msgspec
from aiokafka import TopicPartition

from stream_fts.errors import DataError
from stream_fts.kafka.client.broker import Broker
from stream_fts.pipeline.journal import replay_journal
from stream_fts.state.snapshot import FORMAT, NewerFormatError, Snapshots

POSITION, SYMBOL = b"position", b"symbol/"
PIECE_BYTES = 100_000
RUNNING = -1
KeyValue: TypeAlias = tuple[bytes, bytes | None]


class _Versioned(msgspec.Struct, frozen=True):
    format: int


class Position(msgspec.Struct, frozen=True):
    """Where a checkpoint stands in its partition of the ticks.

    `offset` is the next to read. `last` is the offset and timestamp of the last record read, by which a
    topic that was deleted and filled again is told from the one that was read. `families` counts each one's
    pieces, and `journal` the journal's. `marking` is the options of marks, or empty if they were off.
    Forecasts may have been sent for the records before `sent_until`, which is RUNNING until a clean stop.
    """

    offset: int
    symbols: int = 0
    last: tuple[int, int] | None = None
    families: dict[str, int] = {}
    marking: str = ""
    sent_until: int = 0
    journal: int = 0
    format: int = FORMAT

    def stopped_cleanly(self) -> bool:
        """If not, what was sent after this checkpoint will be made again, and must come out the same."""
        return 0 <= self.sent_until <= self.offset

    def record(self) -> tuple[bytes, bytes]:
        return POSITION, msgspec.json.encode(self)


def symbol_record(symbol: str, snapshot: bytes | None) -> KeyValue:
    """The record that stores or deletes a symbol."""
    return SYMBOL + symbol.encode(), snapshot


def _piece_key(family: str, number: int) -> bytes:
    return f"family/{number}/{family}".encode()


def _cut(data: bytes) -> list[bytes | None]:
    return [data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES)]


def extend_journal(pieces: int, frame: bytes) -> list[KeyValue]:
    return [(b"journal/%d" % number, value) for number, value in enumerate(_cut(frame), pieces)]


def delete_journal(pieces: int) -> list[KeyValue]:
    return [(b"journal/%d" % number, None) for number in range(pieces)]


def replace_family(pieces: dict[str, int], family: str, snapshot: bytes | None) -> list[KeyValue]:
    """The records that store or delete a family. `pieces` is brought up to date."""
    values, before = _cut(snapshot or b""), pieces.pop(family, 0)
    if values:
        pieces[family] = len(values)
    return [
        (_piece_key(family, number), value) for number, value in enumerate(values + [None] * (before - len(values)))
    ]


@dataclass(frozen=True)
class StoredPartition:
    """The latest records of one partition of the state topic, or what they would be after `unwritten`."""

    encoded_position: bytes | None
    symbols: dict[str, bytes]
    others: dict[bytes, bytes | None]
    unwritten: list[KeyValue] = field(default_factory=list)

    def replayed(self) -> "StoredPartition":
        """The same state with no journal, and its snapshots as of the position. This may take a second."""
        if not (position := self.position()) or not position.journal:
            return self
        unwritten, pieces = delete_journal(position.journal), dict(position.families)
        if not all(parts := [self.others.get(key) or b"" for key, _ in unwritten]):
            raise DataError("its journal has lost a piece")
        changed = replay_journal(b"".join(parts), Snapshots(self.symbols, self.families(position)))
        unwritten += map(symbol_record, changed.symbols, changed.symbols.values())
        for name, snapshot in changed.families.items():
            unwritten += replace_family(pieces, name, snapshot)
        symbols = self.symbols | changed.symbols
        position = msgspec.structs.replace(position, symbols=len(symbols), families=pieces, journal=0)
        return StoredPartition(position.record()[1], symbols, self.others | dict(unwritten), unwritten)

    def is_empty(self) -> bool:
        return self.encoded_position is None and not self.symbols

    def families(self, position: Position | None) -> dict[str, bytes]:
        """Their snapshots. One that has lost a piece fails its checksum."""
        return {
            name: b"".join(self.others.get(_piece_key(name, number)) or b"" for number in range(count))
            for name, count in (position.families.items() if position else ())
        }

    def position(self) -> Position | None:
        """The checkpoint's position, or None if nothing is stored."""
        if self.encoded_position is None:
            if self.symbols:
                raise DataError("it has symbols but no position")
            return None
        try:
            if (version := msgspec.json.decode(self.encoded_position, type=_Versioned).format) > FORMAT:
                raise NewerFormatError(version)
            return msgspec.json.decode(self.encoded_position, type=Position)
        except (msgspec.DecodeError, UnicodeError):
            raise DataError("its position record is damaged") from None

    def check_whole(self) -> None:
        if (position := self.position()) and position.symbols != len(self.symbols):
            raise DataError(f"it holds {len(self.symbols)} symbols, and its checkpoint had {position.symbols}")


async def read_to_end(consumer: Any, *partitions: TopicPartition, start: int | None = None) -> AsyncIterator[Any]:
    """Yield the records up to the present ends. A negative `start` counts back from each end."""
    consumer.assign(partitions)
    ends = await consumer.end_offsets(partitions)
    if start is not None:
        for tp, first in (await consumer.beginning_offsets(partitions)).items():
            consumer.seek(tp, max(first, ends[tp] + start if start < 0 else start))
    while behind := [tp for tp in partitions if await consumer.position(tp) < ends[tp]]:
        for record in chain.from_iterable((await consumer.getmany(*behind, timeout_ms=20)).values()):
            yield record


async def read_compacted(broker: Broker, tp: TopicPartition) -> dict[bytes, bytes | None]:
    """Each key's last value, as of the end of some transaction."""
    latest: dict[bytes, bytes | None] = {}
    async with broker.reader(max_partition_fetch_bytes=8 << 20) as consumer:
        # This end lies between two transactions. The last fetch may go past it, and stop within a later one.
        end = (await consumer.end_offsets([tp]))[tp]
        async for record in read_to_end(consumer, tp):
            if record.offset < end:
                latest[record.key or b""] = record.value
    return latest


async def read_partition(broker: Broker, topic: str, partition: int) -> StoredPartition:
    latest = await read_compacted(broker, TopicPartition(topic, partition))
    snapshots = {
        key.removeprefix(SYMBOL).decode(errors="replace"): value
        for key, value in latest.items()
        if key.startswith(SYMBOL) and value is not None
    }
    return StoredPartition(
        latest.get(POSITION), snapshots, {k: v for k, v in latest.items() if not k.startswith(SYMBOL)}
    )
