"""Following a topic that a service writes."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from time import monotonic
from typing import Any

from aiokafka import TopicPartition

from stream_fts.kafka.client.broker import Broker, one_shot
from stream_fts.kafka.client.faults import FAULTS, RefusedError, describe, is_refusal
from stream_fts.kafka.client.topics import all_partitions, check_name, last_values_topic, partition_counts
from stream_fts.kafka.store.last_values_topic import StoredValues, read_last_values
from stream_fts.options import SubscriptionOptions

log = logging.getLogger(__name__)
CHECK_SECONDS = 5.0


def topic_messages(broker: Broker, wanted: SubscriptionOptions, *, marks: bool) -> AsyncGenerator[list[bytes]]:
    flag, topic = ("--marks-topic", wanted.marks_topic) if marks else ("--forecasts-topic", wanted.forecasts_topic)
    return _follow(broker, check_name(flag, topic), None if wanted.from_start else wanted.tail, latest=wanted.latest)


async def _follow(broker: Broker, topic: str, tail: int | None, *, latest: bool) -> AsyncGenerator[list[bytes]]:
    """Committed messages in batches, some empty, from `tail` offsets before each end, or from the start.

    With `latest`, the first batch is each symbol's last message, and the others follow on from it.
    """
    async with one_shot(), broker.admin() as admin:
        if topic not in (counts := await partition_counts(admin, topic)):
            log.info("waiting for the topic %s to be created", topic)
            tail, latest = None, False
        while topic not in counts:
            await asyncio.sleep(0.5)
            counts = await partition_counts(admin, topic)
        stored = await _stored_values(broker, admin, topic) if latest else None
        async with broker.consumer(retry_backoff_ms=500) as consumer:
            topic_partitions = all_partitions(topic, counts[topic])
            consumer.assign(topic_partitions)
            firsts, ends = (
                await consumer.beginning_offsets(topic_partitions),
                await consumer.end_offsets(topic_partitions),
            )
            for tp in topic_partitions:
                consumer.seek(tp, firsts[tp] if tail is None or latest else max(firsts[tp], ends[tp] - tail))
            log.info("watching %s", topic)
            if latest:
                yield await _last_messages(consumer, stored, firsts, ends)
            checked_at, reachable = monotonic(), True
            while True:
                fetches = await consumer.getmany(timeout_ms=250)
                yield [record.value for records in fetches.values() for record in records if record.value]
                await asyncio.sleep(0)
                if monotonic() - checked_at > CHECK_SECONDS:
                    reachable, checked_at = await _check(admin, consumer, topic, was_reachable=reachable), monotonic()


async def _stored_values(broker: Broker, admin: Any, topic: str) -> StoredValues | None:
    name = last_values_topic(topic)
    cause = f"{name} is missing or not yet whole"
    try:
        if name in await partition_counts(admin, name) and (stored := await read_last_values(broker, topic)):
            return stored
    except (*FAULTS, RefusedError) as fault:
        if not is_refusal(fault):
            raise
        cause = describe(fault)
    log.warning("%s, so the latest values take reading all of %s", cause, topic)
    return None


async def _last_messages(
    consumer: Any, stored: StoredValues | None, firsts: dict[TopicPartition, int], ends: dict[TopicPartition, int]
) -> list[bytes]:
    """Read up to the ends, from where the stored values stand. If those lie past an end, the topic was made anew."""
    offsets = {tp: stored.offsets[tp.partition] for tp in ends if stored and tp.partition < len(stored.offsets)}
    messages = {}
    if stored and all(offset <= ends[tp] for tp, offset in offsets.items()):
        messages = stored.messages
        for tp, offset in offsets.items():
            consumer.seek(tp, max(firsts[tp], offset))
    while behind := [tp for tp, end in ends.items() if await consumer.position(tp) < end]:
        for tp, records in (await consumer.getmany(*behind, timeout_ms=20)).items():
            messages |= {record.key: record.value for record in records if record.value and record.offset < ends[tp]}
    for tp, end in ends.items():
        consumer.seek(tp, end)
    return list(messages.values())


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
        positions = {tp: await consumer.position(tp) for tp in consumer.assignment()}
        consumer.assign(all_partitions(topic, count))
        for tp, position in positions.items():
            consumer.seek(tp, position)
    return True
