"""The state topic. Its partition n holds the latest checkpoint of partition n of the ticks.

Keys are `symbol/NAME`, with a snapshot, and `position`, with JSON: the format, the offset of the next tick
and the number of symbols.
"""

import json
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from aiokafka import TopicPartition

from stream_fts.errors import DataError
from stream_fts.methods.snapshot import FORMAT, NewerFormatError
from stream_fts.service.kafka.broker import Broker

POSITION, SYMBOL = b"position", b"symbol/"


@dataclass(frozen=True)
class Stored:
    position: bytes | None
    snapshots: dict[str, bytes]

    def offset(self) -> int | None:
        """Where to go on from, or None if nothing is stored. Raises if the checkpoint is not whole."""
        if self.position is None:
            if self.snapshots:
                raise DataError("it has symbols but no position")
            return None
        try:
            position = json.loads(self.position)
            if position["format"] > FORMAT:
                raise NewerFormatError(position["format"])
            return int(position["offset"])
        except (KeyError, TypeError, json.JSONDecodeError, UnicodeError):
            raise DataError("its position record is damaged") from None

    def check_count(self) -> None:
        expected = json.loads(self.position).get("symbols") if self.position else 0
        if expected != len(self.snapshots):
            raise DataError(f"it holds {len(self.snapshots)} symbols, and its checkpoint had {expected}")


def position_record(offset: int, symbols: int) -> tuple[bytes, bytes]:
    return POSITION, json.dumps({"format": FORMAT, "offset": offset, "symbols": symbols}).encode()


async def read_to_end(consumer: Any, place: TopicPartition) -> AsyncIterator[Any]:
    consumer.assign([place])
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
