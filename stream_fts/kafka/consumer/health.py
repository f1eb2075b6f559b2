"""Watching over an instance: its readiness, its lag, why it cannot write, and other groups on its output topics."""

import asyncio
import logging
from time import monotonic, time
from typing import Any

from aiokafka import TopicPartition

from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.faults import FAULTS, describe, is_refusal
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.client.topics import Topics, all_partitions, partition_counts, warn_once
from stream_fts.kafka.client.workarounds import logged_errors
from stream_fts.kafka.consumer.connection import ClusterLayout
from stream_fts.kafka.consumer.partition import Partition
from stream_fts.kafka.store.state_topic import read_to_end
from stream_fts.server.monitor import READY, Monitor

log = logging.getLogger(__name__)
STALL_SECONDS, REMINDER_SECONDS = 4.0, 60.0
SAMPLE, MEMORY_SECONDS = 100, 600.0
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 5.0, 60.0
"""A check delays the forecasts beside it, and a group that starts later sees ours at once. So checks grow rare."""


class Health:
    """It outlives connections, so that an instance which only reconnects and replays is never called ready."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._cause, self._told_at = "", 0.0
        self._checkpoints = 0
        self._committed: dict[TopicPartition, int] = {}

    def fail(self, cause: str) -> None:
        """Stay unready until a checkpoint has been committed. A new cause is logged, and an old one once a minute."""
        monitor = self._monitor
        if cause != self._cause or monotonic() - self._told_at > REMINDER_SECONDS:
            log.warning("Kafka: %s; retrying until it works", cause)
            self._told_at = monotonic()
        self._cause, self._checkpoints = cause, monitor.counts["checkpoints"]
        monitor.status, monitor.stalled_since = cause, monitor.stalled_since or monotonic()

    def hand_over(self) -> None:
        """The partitions have gone to others, with their lag."""
        self._committed, self._monitor.lag = {}, 0

    def stall(self, sender: Sender, partitions: list[Partition], state_topic: str) -> str | None:
        """What has waited too long to be written, and why."""
        waits = [each.longest_wait() for each in (sender, *(partition.store.transaction for partition in partitions))]
        waits += [
            (monotonic() - since, state_topic) for partition in partitions if (since := partition.store.writing_since)
        ]
        stuck = [topic for seconds, topic in waits if seconds > STALL_SECONDS]
        if not stuck:
            return None
        cause = logged_errors.refused_write() or f"the topic {stuck[0]} acknowledges nothing"
        return "nothing can be written: " + cause.replace(
            "NotEnoughReplicasError", "that it has fewer replicas in sync than min.insync.replicas"
        )

    def observe(self, ends: dict[TopicPartition, int], partitions: list[Partition] | None, stall: str | None) -> None:
        """Take in the ends of the ticks. `partitions` are those being forecast, or None between assignments."""
        monitor = self._monitor
        if partitions is not None:
            self._committed = {partition.tp: partition.store.committed for partition in partitions}
        if stall:
            self.fail(stall)
        elif partitions is not None:
            is_idle = all(ends.get(tp, 0) <= offset for tp, offset in self._committed.items())
            if monitor.stalled_since and (monitor.counts["checkpoints"] > self._checkpoints or is_idle):
                log.info("Kafka works again, after %.0f s", monotonic() - monitor.stalled_since)
                monitor.stalled_since, self._cause = None, ""
            monitor.status = self._cause or READY
        done = (
            self._committed
            if monitor.stalled_since or partitions is None
            else {p.tp: p.store.offset for p in partitions}
        )
        monitor.lag = sum(max(0, ends.get(tp, 0) - offset) for tp, offset in done.items())


async def check_topics(admin: Any, layout: ClusterLayout, ticks: str) -> None:
    """Raise if a topic has gone or the ticks have grown, so that the next connection sees to it."""
    try:
        async with asyncio.timeout(STALL_SECONDS):
            counts = await partition_counts(admin, *layout.counts)
    except FAULTS:
        return  # A cluster that does not answer shows elsewhere.
    for name, count in layout.counts.items():
        if counts.get(name, 0) < count:
            raise ConnectionError(f"the topic {name} was deleted")
    if counts[ticks] != layout.partitions:
        raise ConnectionError(f"the topic {ticks} has more partitions than it had")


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
    """Each group whose header is on one of the last records, and when it wrote."""
    writers: dict[str, float] = {}
    try:
        async for record in read_to_end(consumer, *topic_partitions, start=-SAMPLE):
            if group := (dict(record.headers).get("group") or b"")[:200].decode(errors="replace"):
                writers[group] = max(writers.get(group, 0.0), record.timestamp / 1000)
    finally:
        consumer.unsubscribe()  # Or it would fetch on in the background.
    return writers
