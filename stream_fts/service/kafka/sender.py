"""Records sent in batches, with every acknowledgement checked."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import lru_cache
from time import time
from typing import Any, TypeAlias

from aiokafka.partitioner import murmur2

from stream_fts.ticks import Ticks

Headers: TypeAlias = Sequence[tuple[str, bytes]]
_Shares: TypeAlias = defaultdict[tuple[str, int], list[tuple[bytes, bytes]]]


@lru_cache(maxsize=65_536)
def partition_for(key: bytes, partitions: int) -> int:
    """As Java's default partitioner hashes it."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


class Sender:
    """A producer whose every acknowledgement is checked.

    aiokafka queues one batch a partition, so `send` waits on a slow broker and memory stays flat.
    It also commits a transaction whose batches have failed, so `flush` must come before any commit.
    """

    def __init__(self, producer: Any) -> None:
        self._producer = producer
        self.acknowledged = 0
        self._unacknowledged: dict[asyncio.Future[Any], int] = {}
        self._gathered: _Shares | None = None
        self._failure: BaseException | None = None

    async def send(
        self,
        topic: str,
        partition: int,
        records: Iterable[tuple[bytes | None, bytes | None]],
        headers: Iterable[Headers] = (),
    ) -> None:
        """Records are stamped with the present, since Kafka's retention goes by that stamp."""
        now, each = int(time() * 1000), iter(headers)
        batch = self._producer.create_batch()
        for key, value in records:
            own = list(next(each)) if headers else []
            while batch.append(timestamp=now, key=key, value=value, headers=own) is None:
                await self._ship(batch, topic, partition)
                batch = self._producer.create_batch()
        if batch.record_count():
            await self._ship(batch, topic, partition)

    async def send_by_symbol(
        self,
        topic: str,
        partitions: int,
        ticks: Ticks,
        values: list[bytes],
        key_of: Callable[[str], bytes] = str.encode,
    ) -> None:
        """One value for each tick, keyed by its symbol, or by what `key_of` makes of that."""
        keys = list(map(key_of, ticks.names))
        homes = [partition_for(key, partitions) for key in keys]
        codes = ticks.codes.tolist()
        if self._gathered is None and len(set(homes)) == 1:
            await self.send(topic, homes[0], zip(map(keys.__getitem__, codes), values, strict=True))
            return
        shares: _Shares = defaultdict(list) if self._gathered is None else self._gathered
        for code, value in zip(codes, values, strict=True):
            shares[topic, homes[code]].append((keys[code], value))
        if self._gathered is None:
            await self._send_shares(shares)

    @asynccontextmanager
    async def gathering(self) -> AsyncIterator[None]:
        """Hold what is sent by symbol until the block ends. A partition's second batch would wait for its first."""
        shares = self._gathered = defaultdict(list)
        try:
            yield
        finally:
            self._gathered = None
        await self._send_shares(shares)

    async def _send_shares(self, shares: _Shares) -> None:
        for (topic, partition), records in shares.items():
            await self.send(topic, partition, records)

    async def flush(self) -> None:
        """Wait for all that has been sent so far."""
        if self._unacknowledged:
            await asyncio.wait(list(self._unacknowledged))
        self.check()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    async def _ship(self, batch: Any, topic: str, partition: int) -> None:
        self.check()
        acknowledgement = await self._producer.send_batch(batch, topic, partition=partition)
        self._unacknowledged[acknowledgement] = batch.record_count()
        acknowledgement.add_done_callback(self._settle)

    def _settle(self, acknowledgement: asyncio.Future[Any]) -> None:
        count = self._unacknowledged.pop(acknowledgement)
        failure = (
            ConnectionError("a send was abandoned") if acknowledgement.cancelled() else acknowledgement.exception()
        )
        self._failure = self._failure or failure
        self.acknowledged += 0 if failure else count
