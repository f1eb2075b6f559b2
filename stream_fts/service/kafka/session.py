"""One connection to the cluster as a member of the group. Any fault ends it, and the next starts from the state.

There is thus one way to recover, whether from a crash, a rebalance, an outage or being fenced.
"""

import asyncio
import logging
import random
from contextlib import AsyncExitStack
from time import monotonic
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition

from stream_fts.errors import UsageError
from stream_fts.marks.settings import Marking
from stream_fts.service.forecaster import Forecaster
from stream_fts.service.kafka import topics
from stream_fts.service.kafka.assignment import Assignment
from stream_fts.service.kafka.bare import BARE_RECORDS
from stream_fts.service.kafka.broker import (
    CONNECT_SECONDS,
    FAULTS,
    RefusedError,
    describe,
    end_stragglers,
    is_refusal,
    quieten_abandoned_futures,
)
from stream_fts.service.kafka.config import PARTITION_COUNT, Config
from stream_fts.service.kafka.families import GatheringError, gather
from stream_fts.service.kafka.owners import Owners
from stream_fts.service.kafka.partition import Shared
from stream_fts.service.kafka.recovery import AFRESH
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.lifecycle import until
from stream_fts.service.monitor import READY

log = logging.getLogger(__name__)
HANDOVER_SECONDS = 5.0
"""One deadline for all work on leaving. Past it, the next owner replays from the checkpoint before."""
UNREADY_SECONDS, GIVE_UP_SECONDS = 3.0, 12.0
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.25, 5.0
REMINDER_SECONDS = 60.0


async def consume(config: Config, forecaster: Forecaster, stop: asyncio.Event) -> None:
    quieten_abandoned_futures()
    monitor, delay, warned_at, has_worked = forecaster.monitor, FIRST_RETRY_SECONDS, None, False
    while not stop.is_set():
        session = _Session(config, forecaster)
        try:
            await _run_and_gather(session, config, stop)
        except (*FAULTS, RefusedError) as fault:
            if session.has_checkpointed():
                delay, warned_at, has_worked = FIRST_RETRY_SECONDS, None, True
            if is_refusal(fault) and not has_worked:
                raise RefusedError(describe(fault)) from None
            if warned_at is None or monotonic() - warned_at > REMINDER_SECONDS:
                warned_at = monotonic()
                log.warning("Kafka: %s; retrying until it works", describe(fault))
        finally:
            await end_stragglers()
        await until(stop, asyncio.sleep(delay * random.uniform(0.7, 1.0)))
        delay = min(2 * delay, LONGEST_RETRY_SECONDS)
    log.info("stopped after %d ticks", monitor.counts["ticks"])


async def _run_and_gather(session: "_Session", config: Config, stop: asyncio.Event) -> None:
    try:
        await session.run(stop)
    except GatheringError as needed:
        await until(
            stop, asyncio.wait_for(gather(config, config.marking or Marking(), needed.homes), 5 * CONNECT_SECONDS)
        )


class _Session(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, config: Config, forecaster: Forecaster) -> None:
        self._config, self._forecaster, self._monitor = config, forecaster, forecaster.monitor
        self._checkpoints_before = self._monitor.counts["checkpoints"]
        self._ended = asyncio.Event()
        self._fault: BaseException | None = None
        self._assignment: Assignment | None = None
        self._owning: asyncio.Task[None] | None = None
        self._helpers: list[asyncio.Task[None]] = []

    def has_checkpointed(self) -> bool:
        return self._monitor.counts["checkpoints"] > self._checkpoints_before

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
        if self._fault:
            raise self._fault

    async def _connect(self, clients: AsyncExitStack) -> None:
        config, broker = self._config, self._config.broker
        async with broker.admin() as admin, asyncio.timeout(CONNECT_SECONDS):
            layout = await topics.prepare(
                admin, config.topics, config.partitions, may_grow=PARTITION_COUNT in config.accept
            )
        sender = Sender(await clients.enter_async_context(broker.producer(layout.batch_bytes)))
        reader = await clients.enter_async_context(broker.consumer())
        owners, ours = Owners(config.topics.owners, reader, sender), self._monitor.settings
        if (agreed := await asyncio.wait_for(owners.join(ours), CONNECT_SECONDS)) != ours:
            raise UsageError(
                f"the settings differ from those of the group {config.topics.group}: {ours.differences(agreed)}. "
                f"Run as before to go on from its state. {AFRESH}"
            )
        self._shared, self._partitions = Shared(config, self._forecaster, sender, owners, layout), layout.partitions
        member = broker.consumer(
            group_id=config.topics.group,
            auto_offset_reset="none",
            session_timeout_ms=int(config.session_seconds * 1000),
            heartbeat_interval_ms=min(1000, int(config.session_seconds * 250)),
            rebalance_timeout_ms=30_000,
            # A slow batch is no reason to leave the group: a dead process is told by its heartbeats.
            max_poll_interval_ms=2**31 - 1,
            metadata_max_age_ms=5000,
            **BARE_RECORDS,
        )
        self._consumer = await clients.enter_async_context(member)
        self._monitor.status = "joining the group"
        self._consumer.subscribe([config.topics.ticks], listener=self)
        self._helpers = [self._spawn(owners.follow()), self._spawn(self._watch(reader))]

    def _spawn(self, work: Any) -> asyncio.Task[None]:
        def on_done(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                self._fault = self._fault or task.exception()
                self._ended.set()

        task = asyncio.create_task(work)
        task.add_done_callback(on_done)
        return task

    async def _watch(self, reader: Any) -> None:
        """aiokafka retries in silence, so only a question of our own shows whether the broker is there."""
        places = [TopicPartition(self._config.topics.ticks, number) for number in range(self._partitions)]
        while True:
            asking = asyncio.ensure_future(reader.end_offsets(places))
            try:
                if not (await asyncio.wait([asking], timeout=UNREADY_SECONDS))[0]:
                    if self._monitor.status == READY:
                        log.warning("Kafka has not answered for %g s", UNREADY_SECONDS)
                    self._monitor.status = "Kafka does not answer"
                ends = await asyncio.wait_for(asking, GIVE_UP_SECONDS - UNREADY_SECONDS)
            finally:
                asking.cancel()
            if len(self._consumer.partitions_for_topic(self._config.topics.ticks) or places) != self._partitions:
                raise ConnectionError("the number of partitions has changed")
            if self._assignment is None:
                # Errors in joining the group are kept for the next poll, and there is none without partitions.
                self._consumer._coordinator.check_errors()
            elif self._assignment.running:
                self._monitor.status = READY
                owned = self._assignment.partitions.items()
                self._monitor.lag = sum(max(0, ends.get(place, 0) - partition.offset) for place, partition in owned)
            await asyncio.sleep(0.5)

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        if any(place.partition >= self._partitions for place in assigned):
            self._fault = ConnectionError("the number of partitions has changed")
            self._ended.set()
        if not self._ended.is_set():
            self._monitor.status = "restoring state"
            self._assignment = Assignment(self._shared, self._consumer, assigned)
            self._owning = self._spawn(self._assignment.run())

    async def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        if not self._ended.is_set():
            self._monitor.status = "joining the group"
            await self._hand_over(HANDOVER_SECONDS)

    async def _hand_over(self, deadline: float) -> None:
        assignment, owning = self._assignment, self._owning
        if assignment and owning:
            if assignment.running and deadline:
                assignment.leave()
                if not (await asyncio.wait([owning], timeout=deadline))[0]:
                    log.warning("no last checkpoint within %g s: the next owner replays from the one before", deadline)
            owning.cancel()
            await asyncio.wait([owning])
        self._assignment = self._owning = None
        self._monitor.lag = 0
