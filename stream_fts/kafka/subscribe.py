"""Following a topic that a service writes, without the repeats that at-least-once delivery allows."""

import asyncio
import logging
from array import array
from bisect import bisect_left
from collections.abc import AsyncGenerator
from datetime import UTC
from time import monotonic
from typing import Any, Generic

from aiokafka import TopicPartition

from stream_fts.kafka.client.broker import Broker, one_shot
from stream_fts.kafka.client.faults import FAULTS, RefusedError, describe, is_refusal
from stream_fts.kafka.client.topics import all_partitions, check_name, last_values_topic, partition_counts
from stream_fts.kafka.store.last_values_topic import StoredValues, read_last_values
from stream_fts.messages import Message
from stream_fts.options import SubscriptionOptions
from stream_fts.times import MINUTE, to_micros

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


REMEMBERED, REPLAYED_WITHIN = 4096, MINUTE
"""The stamps that are kept of one symbol's marks. One that is just before them all was sent before we began to read."""


class Latest(Generic[Message]):
    """Each symbol's last message. They go by `seq`, since a later message may correct one that was stamped ahead.

    Marks that share a `seq` are new unless their stamp has been seen. A lower `seq` at a later time is a symbol that
    began again.
    """

    def __init__(self, kind: type[Message]) -> None:
        self._kind: type[Message] = kind
        self.of: dict[str, Message] = {}
        self._newest: dict[str, int] = {}
        self._stamps: dict[str, array[int]] = {}
        """Of each symbol's messages with its last `seq`, in order."""
        self.unreadable = 0

    def read(self, value: bytes) -> Message | None:
        """Parse a message, and remember it. Return None for a repeat, or if it cannot be read."""
        try:
            message = self._kind.model_validate_json(value)
            symbol, ts = message.symbol, to_micros(message.ts, UTC)
        except (ValueError, TypeError):
            self.unreadable += 1
            return None
        last, newest = self.of.get(symbol, message), self._newest.get(symbol, ts)
        if last is message or message.seq > last.seq:
            self._stamps[symbol] = array("q", [ts])
        elif message.seq == last.seq:
            if not _add_if_new(self._stamps[symbol], ts):
                return None
        elif ts > newest or (message.seq == 1 and ts > self._stamps[symbol][-1]):
            self._stamps[symbol], newest = array("q", [ts]), ts
        else:
            return None
        self.of[symbol], self._newest[symbol] = message, max(newest, ts)
        return message

    def forget(self, symbol: str) -> None:
        for table in (self.of, self._newest, self._stamps):
            table.pop(symbol, None)


def _add_if_new(stamps: "array[int]", ts: int) -> bool:
    """A new stamp supersedes those that lie ahead of it, which were wrong."""
    place = bisect_left(stamps, ts)
    if ts in stamps[place : place + 1] or stamps[0] - REPLAYED_WITHIN <= ts < stamps[0]:
        return False
    stamps[place:] = array("q", [ts])
    del stamps[:-REMEMBERED]
    return True
