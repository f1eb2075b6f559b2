"""Following a topic that a service writes."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from time import monotonic
from typing import Any

from aiokafka import TopicPartition

from stream_fts.service.kafka.broker import Broker, one_shot
from stream_fts.service.kafka.faults import FAULTS, describe
from stream_fts.service.kafka.topics import partition_counts

log = logging.getLogger(__name__)
CHECK_SECONDS = 5.0


async def follow(broker: Broker, topic: str, tail: int | None) -> AsyncGenerator[list[bytes]]:
    """Committed messages in batches, some empty, from `tail` offsets before each end, or from the start."""
    async with one_shot(), broker.admin() as admin:
        if topic not in (counts := await partition_counts(admin, topic)):
            log.info("waiting for the topic %s to be created", topic)
            tail = None
        while topic not in counts:
            await asyncio.sleep(0.5)
            counts = await partition_counts(admin, topic)
        async with broker.consumer(retry_backoff_ms=500) as consumer:
            places = [TopicPartition(topic, number) for number in range(counts[topic])]
            consumer.assign(places)
            firsts, ends = await consumer.beginning_offsets(places), await consumer.end_offsets(places)
            for place in places:
                consumer.seek(place, firsts[place] if tail is None else max(firsts[place], ends[place] - tail))
            log.info("watching %s", topic)
            checked_at, reachable = monotonic(), True
            while True:
                yield _values(await consumer.getmany(timeout_ms=250, max_records=10_000))
                await asyncio.sleep(0)
                if monotonic() - checked_at > CHECK_SECONDS:
                    reachable, checked_at = await _check(admin, consumer, topic, was_reachable=reachable), monotonic()


def _values(batches: dict[TopicPartition, list[Any]]) -> list[bytes]:
    return [record.value for records in batches.values() for record in records if record.value]


async def _check(admin: Any, consumer: Any, topic: str, *, was_reachable: bool) -> bool:
    """Take on partitions that were added, and say when the broker goes and comes. Return whether it answers."""
    try:
        async with asyncio.timeout(CHECK_SECONDS):
            count = (await partition_counts(admin, topic)).get(topic, 0)
    except FAULTS as fault:
        if was_reachable:
            log.warning("Kafka: %s; waiting for it", describe(fault))
        return False
    if not was_reachable:
        log.info("Kafka is back")
    if count > len(consumer.assignment()):
        positions = {place: await consumer.position(place) for place in consumer.assignment()}
        consumer.assign([TopicPartition(topic, number) for number in range(count)])
        for place, position in positions.items():
            consumer.seek(place, position)
    return True
