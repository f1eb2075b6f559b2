"""Ticks into the ticks topic."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import lru_cache
from typing import TypeAlias

from stream_fts.limits import MAX_MESSAGE_BYTES
from stream_fts.marks.settings import Marking
from stream_fts.service.kafka import topics
from stream_fts.service.kafka.broker import CONNECT_SECONDS, FAULTS, Broker, describe, one_shot
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.lifecycle import stop_on_signals, until
from stream_fts.service.monitor import NOT_SELECTED
from stream_fts.ticks import Ticks, matches
from stream_fts.wire.decode import Decoder
from stream_fts.wire.encode import encode_ticks

log = logging.getLogger(__name__)
FLUSH_SECONDS = 20.0


class Publisher:
    """Sends ticks to one topic, and counts them and all else that a feed held."""

    def __init__(self, sender: Sender, topic: str, partitions: int, marking: Marking | None) -> None:
        self.counts: Counter[str] = Counter()
        self._sender, self._topic, self._partitions = sender, topic, partitions
        self._key_of = lru_cache(65_536)(marking.key_for) if marking else str.encode

    async def send(self, ticks: Ticks) -> None:
        await self._sender.send_by_symbol(self._topic, self._partitions, ticks, encode_ticks(ticks), self._key_of)
        self.counts += Counter(ticks=ticks.trades(), quotes=len(ticks) - ticks.trades())

    async def forward(self, lines: list[bytes], first_line: int, decoder: Decoder, globs: tuple[str, ...]) -> None:
        """A line that is no tick is sent as it is, so that the service keeps it among the dead letters."""
        decoded = decoder.decode(lines)
        ticks = decoded.ticks
        selected = ticks[ticks.of_symbols([matches(name, globs) for name in ticks.names])]
        await self.send(selected)
        self.counts += Counter({NOT_SELECTED: len(ticks) - len(selected)})
        self.counts.update(reason for _, reason in decoded.passed)
        bad = [(index, rejection) for index, rejection in decoded.rejected if lines[index].strip()]
        for index, (reason, detail) in bad:
            self.counts[reason] += 1
            if self.counts[reason] == 1:
                log.warning(
                    "line %d is not a tick (%s: %r); such lines are sent unchanged", first_line + index, reason, detail
                )
        await self._sender.send(self._topic, 0, [(None, lines[index][: MAX_MESSAGE_BYTES + 1]) for index, _ in bad])


@asynccontextmanager
async def publishing(
    broker: Broker, topic: str, partitions: int, marking: Marking | None = None
) -> AsyncIterator[Publisher]:
    """When the block ends without an error, the broker has acknowledged everything."""
    async with one_shot():
        async with broker.admin() as admin, asyncio.timeout(CONNECT_SECONDS):
            partitions = await topics.ensure(admin, topic, partitions)
            most = await topics.batch_bytes(admin, topic)
        async with broker.producer(most) as producer:
            sender = Sender(producer)
            try:
                yield Publisher(sender, topic, partitions, marking)
                await asyncio.wait_for(sender.flush(), FLUSH_SECONDS)
            except FAULTS as fault:
                raise ConnectionError(f"{describe(fault)}; {sender.acknowledged:,} records were acknowledged") from None


Feed: TypeAlias = Callable[[Publisher], Awaitable[None]]


def send_all(
    feed: Feed, broker: Broker, topic: str, partitions: int, marking: Marking | None
) -> tuple[Counter[str], bool]:
    """Run a feed. Return the counts of what it held, and whether a signal stopped it."""

    async def run() -> tuple[Counter[str], bool]:
        async with publishing(broker, topic, partitions, marking) as publisher:
            await until(stop := stop_on_signals(), feed(publisher))
        return publisher.counts, stop.is_set()

    return asyncio.run(run())
