"""The state topic. Its partition n holds the latest checkpoint of partition n of the ticks.

Keys are `symbol/NAME`, with a snapshot, and `position`, with a `Position` as JSON.
"""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

import msgspec
from aiokafka import TopicPartition

from stream_fts.errors import DataError
from stream_fts.runner.snapshot import FORMAT, NewerFormatError
from stream_fts.service.kafka.broker import Broker

POSITION, SYMBOL = b"position", b"symbol/"


class _Versioned(msgspec.Struct, frozen=True):
    format: int


class Position(msgspec.Struct, frozen=True):
    """Where a checkpoint stands in its partition of the ticks.

    `offset` is the next to read. `last` is the offset and timestamp of the last record read, by which a
    topic that was deleted and filled again is told from the one that was read.
    """

    offset: int
    symbols: int = 0
    last: tuple[int, int] | None = None
    format: int = FORMAT

    def record(self) -> tuple[bytes, bytes]:
        return POSITION, msgspec.json.encode(self)


@dataclass(frozen=True)
class Stored:
    """The latest records of one partition of the state topic."""

    encoded_position: bytes | None
    snapshots: dict[str, bytes]

    def position(self) -> Position | None:
        """None if nothing is stored."""
        if self.encoded_position is None:
            if self.snapshots:
                raise DataError("it has symbols but no position")
            return None
        try:
            if (version := msgspec.json.decode(self.encoded_position, type=_Versioned).format) > FORMAT:
                raise NewerFormatError(version)
            return msgspec.json.decode(self.encoded_position, type=Position)
        except (msgspec.DecodeError, UnicodeError):
            raise DataError("its position record is damaged") from None

    def check_whole(self) -> None:
        if (position := self.position()) and position.symbols != len(self.snapshots):
            raise DataError(f"it holds {len(self.snapshots)} symbols, and its checkpoint had {position.symbols}")


async def read_to_end(consumer: Any, place: TopicPartition, start: int | None = None) -> AsyncIterator[Any]:
    consumer.assign([place])
    if start is not None:
        consumer.seek(place, start)
    end = (await consumer.end_offsets([place]))[place]
    while await consumer.position(place) < end:
        for record in (await consumer.getmany(timeout_ms=20)).get(place, ()):
            yield record


async def read(broker: Broker, topic: str, partition: int) -> Stored:
    latest: dict[bytes, bytes | None] = {}
    async with broker.consumer(fetch_max_wait_ms=20, max_partition_fetch_bytes=8 << 20) as consumer:
        async for record in read_to_end(consumer, TopicPartition(topic, partition)):
            latest[record.key or b""] = record.value
    snapshots = {
        key.removeprefix(SYMBOL).decode(errors="replace"): value
        for key, value in latest.items()
        if key.startswith(SYMBOL) and value is not None
    }
    return Stored(latest.get(POSITION), snapshots)
