"""One connection to the cluster as a member of the group. Any fault ends it, and the next starts from the state.

There is thus one way to recover, whether from a crash, a rebalance, an outage or being fenced.
"""

import asyncio
import logging
import random
from contextlib import AsyncExitStack
from functools import partial
from time import monotonic
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import InconsistentGroupProtocolError

from stream_fts.codec.decode import Decoder
from stream_fts.errors import UsageError
from stream_fts.kafka.client import workarounds
from stream_fts.kafka.client.broker import CONNECT_SECONDS
from stream_fts.kafka.client.faults import FAULTS, RefusedError, cause_of, describe, is_refusal
from stream_fts.kafka.client.record_batches import load_batch_kernels
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.client.topics import all_partitions, group_header
from stream_fts.kafka.consumer.assignment import Assignment
from stream_fts.kafka.consumer.connection import PARTITION_COUNT, Config, Connection, agree_on_marks, prepare
from stream_fts.kafka.consumer.families import MigrationNeededError, migrate, stand_aside
from stream_fts.kafka.consumer.health import Health, check_topics, watch_other_groups
from stream_fts.kafka.consumer.recovery import OTHER_SETTINGS
from stream_fts.kafka.store.last_values_topic import OutputEnds, seed_last_values
from stream_fts.kafka.store.owners_topic import GroupMarks, Owners
from stream_fts.server.lifecycle import until
from stream_fts.server.service import Service, Source

log = logging.getLogger(__name__)
HANDOVER_SECONDS = 5.0
"""One deadline for all work on leaving. Past it, the next owner replays from the checkpoint before."""
UNREADY_SECONDS, LOOK_SECONDS = 3.0, 0.5
FETCH_BYTES = 4 << 20
"""The most that one fetch brings from a broker, before it is decompressed."""
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.25, 3.0
OTHER_RELEASE_SECONDS = 15.0
"""Beyond `--session-seconds`, the wait for an instance of another release to leave, since it may be dead."""


class _ThisReleaseOnly(RoundRobinPartitionAssignor):  # type: ignore[misc]
    """A broker admits a member only if it has an assignor of the same name as the others. Two releases in one group
    would hand each other state that the older cannot read, so each release has a name of its own."""

    name = "stream-fts-0.4"


def kafka_source(config: Config) -> Source:
    return Source(f"the topic {config.topics.ticks}", partial(consume, config), (load_batch_kernels,))


async def consume(config: Config, service: Service, stop: asyncio.Event) -> None:
    workarounds.ignore_abandoned_futures()
    monitor, delay, health = service.monitor, FIRST_RETRY_SECONDS, Health(service.monitor)
    kept_out_since = None
    while not stop.is_set():
        checkpoints = monitor.counts["checkpoints"]
        try:
            await _Session(config, service, health).run(stop)
        except (*FAULTS, RefusedError) as fault:
            if is_refusal(fault) and not monitor.counts["checkpoints"]:
                raise RefusedError(describe(fault)) from None
            if not isinstance(cause_of(fault), InconsistentGroupProtocolError):
                health.fail(describe(fault))
            else:
                cause = f"the group {config.topics.group} has an instance of another release, or another program"
                kept_out_since = kept_out_since or monotonic()
                if monotonic() - kept_out_since > config.session_seconds + OTHER_RELEASE_SECONDS:
                    raise UsageError(f"{cause}. To upgrade, first stop every instance with SIGTERM") from None
                health.fail(cause)
        finally:
            await workarounds.cancel_leftover_tasks()
        if monitor.counts["checkpoints"] > checkpoints:
            delay, kept_out_since = FIRST_RETRY_SECONDS, None
        await until(stop, asyncio.sleep(delay * random.uniform(0.7, 1.0)))
        delay = min(2 * delay, LONGEST_RETRY_SECONDS)
    log.info("stopped after %d ticks", monitor.counts["ticks"])


class _Session(ConsumerRebalanceListener):  # type: ignore[misc]
    """One connection's clients and tasks, from joining the group until a fault or a stop."""

    def __init__(self, config: Config, service: Service, health: Health) -> None:
        self._config, self._service, self._monitor = config, service, service.monitor
        self._health = health
        self._ended = asyncio.Event()
        self._fault: BaseException | None = None
        self._assignment: Assignment | None = None
        self._owning: asyncio.Task[None] | None = None
        self._helpers: list[asyncio.Task[None]] = []

    async def run(self, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as clients:
            try:
                await until(stop, self._connect(clients))
                await until(stop, self._ended.wait())
            finally:
                self._ended.set()
                self._monitor.status = "stopping" if stop.is_set() else "reconnecting to Kafka"
                for helper in self._helpers:
                    helper.cancel()
                await self._hand_over(0 if self._fault else HANDOVER_SECONDS)
                await asyncio.gather(*self._helpers, return_exceptions=True)
        if isinstance(needed := self._fault, MigrationNeededError):
            self._monitor.status = "moving a family to its partition"
            await until(stop, (migrate if needed.alone else stand_aside)(self._config, needed.migration))
        elif self._fault:
            raise self._fault

    async def _connect(self, clients: AsyncExitStack) -> None:
        broker = self._config.broker
        admin = await clients.enter_async_context(broker.admin())
        async with asyncio.timeout(3 * CONNECT_SECONDS):
            recorded, marks = await agree_on_marks(self._config, admin)
        config = self._config = self._config.with_marks(marks)
        await self._service.set_marking(config.marking)
        async with asyncio.timeout(CONNECT_SECONDS):
            may_grow, settings = PARTITION_COUNT in config.accept, self._monitor.settings
            layout = await prepare(broker, admin, config.topics, config.partitions, settings, may_grow=may_grow)
        producer = await clients.enter_async_context(broker.producer(layout.batch_bytes))
        sender = Sender(producer, last_headers=group_header(config.topics))
        reader = await clients.enter_async_context(broker.consumer())
        owners, ours = Owners(config.topics.owners, reader, sender), self._monitor.settings
        async with asyncio.timeout(CONNECT_SECONDS):
            agreed = await owners.join(ours)
        if agreed != ours:
            raise UsageError(
                f"the settings differ from those of the group {config.topics.group}: {ours.differences(agreed)}. "
                + OTHER_SETTINGS
            )
        if owners.marks not in (recorded, marks):
            raise ConnectionError("another instance has just set the group's options of marks")
        async with asyncio.timeout(3 * CONNECT_SECONDS):
            if not recorded and marks.topic and marks.topic in layout.with_last_values:
                await seed_last_values(broker, sender, marks.topic, layout.counts[marks.topic])
            if owners.marks != marks:
                await owners.set_marks(marks)
        if marks != config.given_marks.over(GroupMarks()):
            log.info("the group %s runs with %s", config.topics.group, marks)
        ends = OutputEnds(reader, {topic: layout.counts[topic] for topic in layout.with_last_values})
        await ends.refresh(UNREADY_SECONDS)
        decoder = Decoder(config.zone, quotes=bool(config.marking), features=ours.features)
        self._connection = Connection(config, self._service, sender, owners, layout, decoder, ends)
        self._partitions = self._monitor.partitions = layout.partitions
        member = broker.consumer(
            group_id=config.topics.group,
            auto_offset_reset="none",
            session_timeout_ms=int(config.session_seconds * 1000),
            heartbeat_interval_ms=min(1000, int(config.session_seconds * 250)),
            rebalance_timeout_ms=30_000,
            # A slow batch is no reason to leave the group: a dead process is told by its heartbeats.
            max_poll_interval_ms=2**31 - 1,
            metadata_max_age_ms=5000,
            fetch_max_bytes=FETCH_BYTES,
            partition_assignment_strategy=[_ThisReleaseOnly],
            whole_fetches=True,
        )
        self._consumer = await clients.enter_async_context(member)
        self._monitor.status = "joining the group"
        self._consumer.subscribe([config.topics.ticks], listener=self)
        other_groups = watch_other_groups(broker, config.topics, layout.counts, self._monitor)
        helpers = owners.follow(), ends.follow(), self._watch(reader, admin), self._watch_topics(admin), other_groups
        self._helpers = list(map(self._spawn, helpers))

    def _spawn(self, work: Any) -> asyncio.Task[None]:
        def on_done(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                self._fault = self._fault or task.exception()
                self._ended.set()

        task = asyncio.create_task(work)
        task.add_done_callback(on_done)
        return task

    async def _watch_topics(self, admin: Any) -> None:
        while True:
            await check_topics(admin, self._connection.layout, self._config.topics.ticks)
            await asyncio.sleep(4 * LOOK_SECONDS)

    async def _watch(self, reader: Any, admin: Any) -> None:
        """aiokafka retries in silence, so only a question of our own shows whether the broker is there."""
        names = self._config.topics
        topic_partitions = all_partitions(names.ticks, self._partitions)
        while True:
            asking = asyncio.ensure_future(reader.end_offsets(topic_partitions))
            try:
                if not (await asyncio.wait([asking], timeout=UNREADY_SECONDS))[0]:
                    self._health.fail("the broker did not answer in time")
                ends = await asking
            except FAULTS:
                await check_topics(admin, self._connection.layout, names.ticks)
                raise
            finally:
                asking.cancel()
            if self._assignment is None:
                self._consumer.raise_group_errors()
            held = list(self._assignment.partitions.values()) if self._assignment else []
            stall = self._health.stall(self._connection.sender, held, names.state)
            self._health.observe(ends, held if self._assignment and self._assignment.running else None, stall)
            await asyncio.sleep(LOOK_SECONDS)

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        if any(tp.partition >= self._partitions for tp in assigned):
            self._fault = ConnectionError(f"the topic {self._config.topics.ticks} has more partitions than it had")
            self._ended.set()
        if not self._ended.is_set():
            self._monitor.status = "restoring state"
            self._assignment = Assignment(self._connection, self._consumer, assigned)
            self._owning = self._spawn(self._assignment.run())

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        if not self._ended.is_set():
            self._monitor.status = "joining the group"
            await self._hand_over(HANDOVER_SECONDS)
            self._health.hand_over()

    async def _hand_over(self, deadline: float) -> None:
        assignment, owning = self._assignment, self._owning
        if assignment and owning:
            if assignment.running and deadline:
                await self._connection.output_ends.refresh(LOOK_SECONDS)
                assignment.leave()
                if not (await asyncio.wait([owning], timeout=deadline))[0]:
                    log.warning("no last checkpoint within %g s: the next owner replays from the one before", deadline)
            owning.cancel()
            await asyncio.wait([owning])
        self._assignment = self._owning = None
