"""Noticing another group on our forecasts or marks topic, where it would give one message two values."""

import asyncio
import logging
from itertools import chain
from time import time
from typing import Any

from aiokafka import TopicPartition

from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.faults import FAULTS, describe, is_refusal
from stream_fts.kafka.client.topics import Topics, all_partitions, warn_once
from stream_fts.server.monitor import Monitor

log = logging.getLogger(__name__)
SAMPLE, MEMORY_SECONDS = 100, 600.0
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 5.0, 60.0
"""A check delays the forecasts beside it, and a group that starts later sees ours at once. So checks grow rare."""


async def watch_other_groups(broker: Broker, topics: Topics, counts: dict[str, int], monitor: Monitor) -> None:
    """Read the end of each partition now and then, for as long as this account may."""
    began, pause = time(), FIRST_PAUSE_SECONDS
    seen = {topic: dict[str, float]() for topic in topics.outputs}
    async with broker.reader(isolation_level="read_uncommitted") as consumer:
        while seen:
            for topic, writers in list(seen.items()):
                try:
                    writers |= await _recent_writers(consumer, all_partitions(topic, counts[topic]))
                except FAULTS as fault:
                    if is_refusal(fault):
                        warn_once(f"another group on {topic} would go unnoticed: {describe(fault)}")
                        del seen[topic]
                writers.pop(topics.group, None)
                identity, flag = ("seq", "forecasts") if topic == topics.forecasts else ("ts", "marks")
                for group, when in writers.items():
                    verb = "also writes" if when > began else "has also written"
                    warn_once(
                        f"the group {group!r} {verb} to {topic}, so one (symbol, {identity}) may have two values. "
                        f"Give each group a --{flag}-topic of its own"
                    )
            since = max(began, time() - MEMORY_SECONDS)
            monitor.rival_groups = len({group for own in seen.values() for group, when in own.items() if when > since})
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)


async def _recent_writers(consumer: Any, topic_partitions: list[TopicPartition]) -> dict[str, float]:
    """Each group whose header is on one of the last records, and when it wrote. All partitions share each request."""
    consumer.assign(topic_partitions)
    consumer.pause(*topic_partitions)
    firsts, ends = await consumer.beginning_offsets(topic_partitions), await consumer.end_offsets(topic_partitions)
    writers: dict[str, float] = {}
    for tp in topic_partitions:
        consumer.seek(tp, max(firsts[tp], ends[tp] - SAMPLE))
    while topic_partitions := [tp for tp in topic_partitions if await consumer.position(tp) < ends[tp]]:
        consumer.resume(*topic_partitions)
        try:
            fetches = await consumer.getmany(timeout_ms=20)
        finally:
            consumer.pause(*topic_partitions)
        for record in chain.from_iterable(fetches.values()):
            for name, value in record.headers:
                if name == "group":
                    group = (value or b"")[:200].decode(errors="replace")
                    writers[group] = max(writers.get(group, 0.0), record.timestamp / 1000)
    return writers
