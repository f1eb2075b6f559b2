"""One connection to the cluster as a member of the group. Any fault ends it, and the next starts from the state.

There is thus one way to recover, whether from a crash, a rebalance, an outage or being fenced.
"""

import asyncio
import logging
import random
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition

from stream_fts.errors import UsageError
from stream_fts.marks.settings import Marking
from stream_fts.service.forecaster import Forecaster
from stream_fts.service.kafka import internals, rivals
from stream_fts.service.kafka.assignment import Assignment
from stream_fts.service.kafka.broker import CONNECT_SECONDS
from stream_fts.service.kafka.config import PARTITION_COUNT, Config
from stream_fts.service.kafka.families import GatheringError, gather
from stream_fts.service.kafka.faults import FAULTS, RefusedError, describe, is_refusal
from stream_fts.service.kafka.health import Health, check_topics
from stream_fts.service.kafka.layout import prepare
from stream_fts.service.kafka.owners import Owners
from stream_fts.service.kafka.partition import Shared
from stream_fts.service.kafka.recovery import OTHER_SETTINGS
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.lifecycle import until
from stream_fts.wire.decode import Decoder

log = logging.getLogger(__name__)
HANDOVER_SECONDS = 5.0
"""One deadline for all work on leaving. Past it, the next owner replays from the checkpoint before."""
UNREADY_SECONDS, LOOK_SECONDS = 3.0, 0.5
FETCH_BYTES = 4 << 20
"""From each broker at a time. It bounds a batch, and so the memory and the wait of a checkpoint."""
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.25, 3.0


async def consume(config: Config, forecaster: Forecaster, stop: asyncio.Event) -> None:
    internals.quieten_abandoned_futures()
    monitor, delay, health = forecaster.monitor, FIRST_RETRY_SECONDS, Health(forecaster.monitor)
    while not stop.is_set():
        checkpoints = monitor.counts["checkpoints"]
        try:
            await _run_and_gather(_Session(config, forecaster, health), config, stop)
        except (*FAULTS, RefusedError) as fault:
            if is_refusal(fault) and not monitor.counts["checkpoints"]:
                raise RefusedError(describe(fault)) from None
            health.fail(describe(fault))
        finally:
            await internals.end_stragglers()
        delay = FIRST_RETRY_SECONDS if monitor.counts["checkpoints"] > checkpoints else delay
        await until(stop, asyncio.sleep(delay * random.uniform(0.7, 1.0)))
        delay = min(2 * delay, LONGEST_RETRY_SECONDS)
    log.info("stopped after %d ticks", monitor.counts["ticks"])


async def _run_and_gather(session: "_Session", config: Config, stop: asyncio.Event) -> None:
    try:
        await session.run(stop)
    except GatheringError as needed:
        await until(stop, _gather_in_time(config, needed.homes))


async def _gather_in_time(config: Config, homes: dict[str, int]) -> None:
    async with asyncio.timeout(5 * CONNECT_SECONDS):
        await gather(config, config.marking or Marking(), homes)


class _Session(ConsumerRebalanceListener):  # type: ignore[misc]
    """One connection's clients and tasks, from joining the group until a fault or a stop."""

    def __init__(self, config: Config, forecaster: Forecaster, health: Health) -> None:
        self._config, self._forecaster, self._monitor = config, forecaster, forecaster.monitor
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
        if self._fault:
            raise self._fault

    async def _connect(self, clients: AsyncExitStack) -> None:
        config, broker = self._config, self._config.broker
        admin = await clients.enter_async_context(broker.admin())
        async with asyncio.timeout(CONNECT_SECONDS):
            layout = await prepare(
                broker, admin, config.topics, config.partitions, may_grow=PARTITION_COUNT in config.accept
            )
        producer = await clients.enter_async_context(broker.producer(layout.batch_bytes))
        sender = Sender(producer, signature=rivals.signature(config.topics))
        reader = await clients.enter_async_context(broker.consumer())
        owners, ours = Owners(config.topics.owners, reader, sender), self._monitor.settings
        async with asyncio.timeout(CONNECT_SECONDS):
            agreed = await owners.join(ours)
        if agreed != ours:
            raise UsageError(
                f"the settings differ from those of the group {config.topics.group}: {ours.differences(agreed)}. "
                + OTHER_SETTINGS
            )
        decoder = Decoder(config.zone, quotes=bool(config.marking))
        self._shared = Shared(config, self._forecaster, sender, owners, layout, decoder)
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
            **internals.WHOLE_FETCHES,
        )
        self._consumer = await clients.enter_async_context(member)
        self._monitor.status = "joining the group"
        self._consumer.subscribe([config.topics.ticks], listener=self)
        lookout = rivals.look_out(broker, config.topics, layout.counts[config.topics.forecasts], self._monitor)
        helpers = owners.follow(), self._watch(reader, admin), self._watch_topics(admin), lookout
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
            await check_topics(admin, self._shared.layout, self._config.topics.ticks)
            await asyncio.sleep(4 * LOOK_SECONDS)

    async def _watch(self, reader: Any, admin: Any) -> None:
        """aiokafka retries in silence, so only a question of our own shows whether the broker is there."""
        names = self._config.topics
        places = [TopicPartition(names.ticks, number) for number in range(self._partitions)]
        while True:
            asking = asyncio.ensure_future(reader.end_offsets(places))
            try:
                if not (await asyncio.wait([asking], timeout=UNREADY_SECONDS))[0]:
                    self._health.fail("the broker did not answer in time")
                ends = await asking
            except FAULTS:
                await check_topics(admin, self._shared.layout, names.ticks)
                raise
            finally:
                asking.cancel()
            if self._assignment is None:
                internals.raise_group_errors(self._consumer)
            held = list(self._assignment.partitions.values()) if self._assignment else []
            stall = self._health.stall(self._shared.sender, held, names.state)
            self._health.observe(ends, held if self._assignment and self._assignment.running else None, stall)
            await asyncio.sleep(LOOK_SECONDS)

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        if any(place.partition >= self._partitions for place in assigned):
            self._fault = ConnectionError(f"the topic {self._config.topics.ticks} has more partitions than it had")
            self._ended.set()
        if not self._ended.is_set():
            self._monitor.status = "restoring state"
            self._assignment = Assignment(self._shared, self._consumer, assigned)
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
                assignment.leave()
                if not (await asyncio.wait([owning], timeout=deadline))[0]:
                    log.warning("no last checkpoint within %g s: the next owner replays from the one before", deadline)
            owning.cancel()
            await asyncio.wait([owning])
        self._assignment = self._owning = None
