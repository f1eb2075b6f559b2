"""Reading what a service has written: its forecasts, and its state."""

import asyncio
import logging
from collections.abc import Callable

from aiokafka import TopicPartition

from stream_fts.errors import DataError
from stream_fts.methods.snapshot import unpack
from stream_fts.service.kafka import state
from stream_fts.service.kafka.broker import Broker, one_shot
from stream_fts.service.kafka.topics import Topics, partition_counts

log = logging.getLogger(__name__)


async def subscribe(broker: Broker, topic: str, tail: int | None, take: Callable[[list[bytes]], bool]) -> None:
    """Hand committed messages to `take` while it returns True, from `tail` offsets before each end, or the start."""
    async with one_shot():
        async with broker.admin() as admin:
            if topic not in (counts := await partition_counts(admin)):
                log.info("waiting for the topic %s to be created", topic)
                tail = None
            while topic not in counts:
                await asyncio.sleep(0.5)
                counts = await partition_counts(admin)
        async with broker.consumer(retry_backoff_ms=500) as consumer:
            places = [TopicPartition(topic, number) for number in range(counts[topic])]
            consumer.assign(places)
            firsts, ends = await consumer.beginning_offsets(places), await consumer.end_offsets(places)
            for place in places:
                consumer.seek(place, firsts[place] if tail is None else max(firsts[place], ends[place] - tail))
            log.info("watching %s", topic)
            while True:
                batches = await consumer.getmany(timeout_ms=250, max_records=10_000)
                if not take([record.value for records in batches.values() for record in records if record.value]):
                    return
                await asyncio.sleep(0)


async def stored_snapshots(broker: Broker, topics: Topics) -> list[bytes]:
    """Every symbol's last checkpoint. It only reads, so the service may be running."""
    async with one_shot():
        async with broker.admin() as admin:
            counts = await partition_counts(admin)
        if topics.state not in counts:
            raise DataError(f"there is no topic {topics.state}: check --group and --ticks-topic")
        snapshots: dict[str, bytes] = {}
        for partition in range(counts[topics.state]):
            for symbol, snapshot in (await state.read(broker, topics.state, partition)).snapshots.items():
                try:
                    unpack(snapshot)
                except DataError as error:
                    raise DataError(f"the snapshot of {symbol} in {topics.state}: {error}") from None
                if snapshots.setdefault(symbol, snapshot) is not snapshot:
                    log.warning("%s is also on partition %d: keeping its state from the lower one", symbol, partition)
        return list(snapshots.values())
