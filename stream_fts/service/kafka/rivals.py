"""Noticing another group on our forecasts topic, where it would give one (symbol, seq) two values."""

import asyncio
import logging
from itertools import chain
from time import time
from typing import Any

from aiokafka import TopicPartition

from stream_fts.service.kafka.batches import Headers
from stream_fts.service.kafka.broker import Broker
from stream_fts.service.kafka.faults import FAULTS, describe, is_refusal
from stream_fts.service.kafka.topics import Topics, warn_once
from stream_fts.service.monitor import Monitor

log = logging.getLogger(__name__)
SAMPLE, MEMORY_SECONDS = 100, 600.0
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 5.0, 60.0
"""A look delays the forecasts beside it, and a group that comes later sees ours at once. So looks grow rare."""


def signature(topics: Topics) -> Headers:
    """The header by which a group signs the last forecast of each batch."""
    return [("group", topics.group.encode())]


async def look_out(broker: Broker, topics: Topics, partitions: int, monitor: Monitor) -> None:
    """Read the end of each partition now and then, for as long as this account may."""
    began, seen, pause = time(), dict[str, float](), FIRST_PAUSE_SECONDS
    async with broker.consumer(fetch_max_wait_ms=20, isolation_level="read_uncommitted") as consumer:
        consumer.assign(places := [TopicPartition(topics.forecasts, number) for number in range(partitions)])
        consumer.pause(*places)
        while True:
            try:
                seen |= await _signatures(consumer, places)
            except FAULTS as fault:
                if is_refusal(fault):
                    warn_once(f"another group on {topics.forecasts} would go unnoticed: {describe(fault)}")
                    return
            seen.pop(topics.group, None)
            for group, when in seen.items():
                verb = "also writes" if when > began else "has also written"
                warn_once(
                    f"the group {group!r} {verb} to {topics.forecasts}, so one (symbol, seq) may have two values. "
                    "Give each group a --forecasts-topic of its own"
                )
            monitor.rival_groups = sum(when > max(began, time() - MEMORY_SECONDS) for when in seen.values())
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)


async def _signatures(consumer: Any, places: list[TopicPartition]) -> dict[str, float]:
    """Each group that has signed one of the last records, and when. All partitions share each request."""
    firsts, ends = await consumer.beginning_offsets(places), await consumer.end_offsets(places)
    signed: dict[str, float] = {}
    for place in places:
        consumer.seek(place, max(firsts[place], ends[place] - SAMPLE))
    while places := [place for place in places if await consumer.position(place) < ends[place]]:
        consumer.resume(*places)
        try:
            fetches = await consumer.getmany(timeout_ms=20)
        finally:
            consumer.pause(*places)
        for record in chain.from_iterable(fetches.values()):
            for name, value in record.headers:
                if name == "group":
                    group = (value or b"")[:200].decode(errors="replace")
                    signed[group] = max(signed.get(group, 0.0), record.timestamp / 1000)
    return signed
