"""Records sent in batches, with every acknowledgement checked."""

import asyncio
import zlib
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import repeat
from time import monotonic, time
from typing import Any

import numpy as np
from aiokafka import errors
from aiokafka.partitioner import murmur2

from stream_fts.codec.texts import Texts
from stream_fts.kafka.client.faults import RefusedError, describe, is_refusal
from stream_fts.kafka.client.record_batches import Headers, RecordBatch, pack_headers
from stream_fts.ticks import Ticks

KEY_HASHES: dict[str, Callable[[bytes], int]] = {"murmur2": lambda key: murmur2(key) & 0x7FFFFFFF, "crc32": zlib.crc32}
"""The default partitioners of Java's client and of librdkafka."""


@lru_cache(maxsize=65_536)
def partition_for(key: bytes, partitions: int, key_hash: str = "murmur2") -> int:
    return KEY_HASHES[key_hash](key) % partitions


class Sender:
    """A producer whose every acknowledgement is checked.

    aiokafka queues one batch a partition, so `send` waits on a slow broker and memory stays flat.
    It also commits a transaction whose batches have failed, so `flush` must come before any commit.
    `last_headers` is a header for the last record of each send by symbol.
    """

    def __init__(self, producer: Any, key_hash: str = "murmur2", last_headers: Headers | None = None) -> None:
        self._producer, self._key_hash, self._last_headers = producer, key_hash, pack_headers(last_headers or [])
        self.acknowledged = 0
        self._unacknowledged: dict[asyncio.Future[Any], tuple[str, int, float]] = {}
        """Each batch's topic, its count of records, and when it was sent."""
        self._failure: BaseException | None = None

    async def send(
        self,
        topic: str,
        partition: int,
        records: Iterable[tuple[bytes | None, bytes | None]],
        headers: Iterable[Headers] | None = None,
    ) -> None:
        """Records are stamped with the present, since Kafka's retention goes by that stamp."""
        now, each = int(time() * 1000), repeat([]) if headers is None else headers
        batch = self._producer.create_batch()
        for (key, value), record_headers in zip(records, each, strict=False):
            while batch.append(timestamp=now, key=key, value=value, headers=record_headers) is None:
                await self._ship(batch, topic, partition)
                batch = self._producer.create_batch()
        if batch.record_count():
            await self._ship(batch, topic, partition)

    async def send_by_symbol(
        self, topic: str, partitions: int, ticks: Ticks, values: Texts, key_of: Callable[[str], bytes] = str.encode
    ) -> None:
        """One value for each tick, keyed by its symbol, or by what `key_of` makes of that."""
        names = list(map(key_of, ticks.names))
        partition_of_name = [partition_for(key, partitions, self._key_hash) for key in names]
        keys, codes, destinations = (
            Texts.of(names),
            np.ascontiguousarray(ticks.codes),
            np.array(partition_of_name, np.int64)[ticks.codes],
        )
        for partition in set(partition_of_name):
            rows = (destinations == partition).nonzero()[0]
            while len(rows):
                batch = RecordBatch(keys, codes, values, rows, self._last_headers, **self._producer.batch_options())
                await self._ship(batch, topic, partition)
                rows = rows[batch.record_count() :]

    async def flush(self) -> None:
        """Wait for all that has been sent so far."""
        if self._unacknowledged:
            await asyncio.wait(list(self._unacknowledged))
        self.check()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def longest_wait(self) -> tuple[float, str]:
        """The seconds for which the oldest batch has gone unacknowledged, and its topic."""
        topic, _, sent_at = next(iter(self._unacknowledged.values()), ("", 0, monotonic()))
        return monotonic() - sent_at, topic

    async def _ship(self, batch: Any, topic: str, partition: int) -> None:
        """Wait for room for as long as it takes: whoever watches `longest_wait` decides when to give up."""
        while True:
            self.check()
            try:
                acknowledgement = await self._producer.send_batch(batch, topic, partition=partition)
            except errors.KafkaTimeoutError:
                continue
            except errors.IllegalOperation:  # An earlier batch has failed the transaction, and has the cause.
                await self.flush()
                raise ConnectionError(f"writing to {topic} failed: its transaction has ended") from None
            except (errors.KafkaError, AssertionError) as fault:
                raise self._failure or _named(fault, topic) from None
            self._unacknowledged[acknowledgement] = topic, batch.record_count(), monotonic()
            acknowledgement.add_done_callback(self._settle)
            return

    def _settle(self, acknowledgement: asyncio.Future[Any]) -> None:
        topic, records, _ = self._unacknowledged.pop(acknowledgement)
        if acknowledgement.cancelled():
            self._failure = self._failure or ConnectionError("a send was abandoned")
        elif failure := acknowledgement.exception():
            self._failure = self._failure or _named(failure, topic)
        else:
            self.acknowledged += records


def _named(fault: BaseException, topic: str) -> BaseException:
    if is_refusal(fault):
        return RefusedError(describe(fault, "Write"))
    if isinstance(fault, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
        return RefusedError(f"the topic {topic} refuses a batch as too large: raise its max.message.bytes")
    if isinstance(fault, AssertionError | errors.UnknownTopicOrPartitionError):
        return ConnectionError(f"the topic {topic} is gone, or has fewer partitions than it had")
    return ConnectionError(f"writing to {topic} failed: {describe(fault)}")
