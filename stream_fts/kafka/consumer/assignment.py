"""The partitions that the group has given this instance, from takeover to handover."""

import asyncio
import gc
import logging
from collections.abc import Coroutine, Iterable
from contextlib import AsyncExitStack
from time import monotonic
from typing import Any

from aiokafka import TopicPartition

from stream_fts.kafka.client.record_batches import Fetched
from stream_fts.kafka.consumer.connection import Connection
from stream_fts.kafka.consumer.families import Migration, MigrationNeededError
from stream_fts.kafka.consumer.partition import Partition, TopicSink
from stream_fts.kafka.consumer.recovery import recover
from stream_fts.kafka.store import state_topic
from stream_fts.kafka.store.checkpoint import Checkpointer, Occasion, SnapshotPacing
from stream_fts.kafka.store.last_values_topic import LastValues
from stream_fts.server.monitor import READY

log = logging.getLogger(__name__)
BACKLOG = 1000
"""Past this many records, partitions run side by side: one computes while another waits for the broker or a job."""


async def run_together(work: Iterable[Coroutine[Any, Any, Any]]) -> list[Any]:
    """Run all at once, and return their results. The first failure ends the rest, and is raised as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = list(map(group.create_task, work))
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return [task.result() for task in tasks]


class Assignment:
    """The partitions owned between two rebalances: it restores them, feeds them and takes their checkpoints."""

    def __init__(self, connection: Connection, consumer: Any, topic_partitions: Iterable[TopicPartition]) -> None:
        self.partitions: dict[TopicPartition, Partition] = {}
        self.running = False
        self._connection, self._consumer, self._topic_partitions = connection, consumer, sorted(topic_partitions)
        self._monitor = connection.service.monitor
        self._leaving = asyncio.Event()
        self._between_batches = asyncio.Lock()
        self._pacing = SnapshotPacing(lambda: connection.config.exactly_once or self._leaving.is_set())
        self._sink = TopicSink(connection, connection.sender)
        self._in_batch = False
        self._alone = len(self._topic_partitions) == connection.layout.partitions
        self._producers: dict[TopicPartition, Any] = {}
        self._closers: list[AsyncExitStack] = []
        self._ends_to_reach: dict[TopicPartition, int] = {}
        self._migration = Migration()

    def leave(self) -> None:
        """Make `run` finish its batch, take a last checkpoint and return."""
        self._leaving.set()

    async def run(self) -> None:
        gc.collect()  # A fault's traceback holds the last engines in a cycle, and their memory is not counted.
        try:
            await run_together(map(self._fence, self._topic_partitions))
            await run_together(map(self._take_over, self._topic_partitions))
            for partition in self.partitions.values():
                partition.look_for_strays()
            await run_together(partition.store.checkpoint(Occasion.TAKEOVER) for partition in self.partitions.values())
            if self._topic_partitions and not self.partitions[self._topic_partitions[0]].engine.slots:
                # An empty topic is never fetched from, so only now can a missing right to read it show.
                await state_topic.read_partition(
                    self._connection.config.broker,
                    self._connection.config.topics.state,
                    self._topic_partitions[0].partition,
                )
            self._consumer.resume(*self._topic_partitions)
            self.running = True
            if not self._monitor.stalled_since:
                self._monitor.status = READY
            symbols = sum(len(partition.engine.slots) for partition in self.partitions.values())
            log.info(
                "ready with partitions %s; symbols in their checkpoints: %d",
                [tp.partition for tp in self._topic_partitions],
                symbols,
            )
            async with asyncio.TaskGroup() as group:
                consuming, every = group.create_task(self._consume()), list(self.partitions.values())
                # All at once, their requests would hold up the forecasts beside them, unless those wait anyway.
                turns = (
                    [[partition] for partition in every]
                    if every and not self._connection.config.exactly_once
                    else [every]
                )
                for turn, partitions in enumerate(turns, 1):
                    group.create_task(self._keep_checkpoints(partitions, turn / len(turns), consuming))
            if self._migration.families:
                raise MigrationNeededError(self._migration, alone=self._alone)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            self.running = False
            for partition in self.partitions.values():
                if partition.may_move:
                    partition.may_move.cancel()
            self._monitor.engines.clear()
            self._monitor.split_families.clear()
            await asyncio.gather(*(closer.aclose() for closer in self._closers))

    async def _fence(self, tp: TopicPartition) -> None:
        """Starting the producer fences the last owner and settles its transaction, so the state is then final."""
        config = self._connection.config
        self._closers.append(closer := AsyncExitStack())
        identity = config.topics.transactional_id(tp.partition)
        self._producers[tp] = await closer.enter_async_context(
            config.broker.producer(self._connection.layout.batch_bytes, transactional_id=identity)
        )

    async def _take_over(self, tp: TopicPartition) -> None:
        connection, config, producer = self._connection, self._connection.config, self._producers[tp]
        engine = connection.service.new_engine()
        start = await recover(config, self._consumer, tp, engine)
        output = None if config.exactly_once else connection.sender
        last_values = LastValues(
            config.topics, engine, connection.output_ends, tp.partition, connection.layout.partitions
        )
        store = Checkpointer(config.topics, tp, engine, producer, start, output, self._pacing, last_values)
        sink = TopicSink(connection, store.output) if config.exactly_once else self._sink
        self.partitions[tp] = partition = Partition(connection, tp, engine, store, sink, alone=self._alone)
        if partition.placement:
            await partition.placement.claim_those_held()
        self._connection.owners.claim(engine.slots, tp.partition)
        await self._connection.owners.publish()
        self._consumer.seek(tp, start.position.offset)
        self._monitor.engines[tp.partition] = engine

    async def _consume(self) -> None:
        synced = monotonic()
        while True:
            batches = await self._consumer.fetch(timeout_ms=500)
            received = monotonic()
            async with self._between_batches:
                self._in_batch = True
                fetches = {self.partitions[tp]: fetched for tp, fetched in batches.items()}
                if self._connection.config.exactly_once or sum(fetched.count for fetched in batches.values()) > BACKLOG:
                    await run_together(
                        self._process({partition: fetched}, received) for partition, fetched in fetches.items()
                    )
                elif fetches:
                    await self._process(fetches, received)
                self._in_batch = False
                if received - synced > 0.4 and not self._leaving.is_set():
                    synced = received
                    # A producer's transaction markers take offsets too.
                    for tp, partition in self.partitions.items():
                        partition.look_for_strays()
                        if not partition.awaited_family:
                            partition.store.offset = await self._consumer.position(tp)
                if waiting := [partition for partition in self.partitions.values() if self._awaits_move(partition)]:
                    await self._prepare_migration(waiting)
            await asyncio.sleep(0)  # With a backlog nothing above need wait, and heartbeats would starve.

    async def _process(self, fetches: dict[Partition, Fetched], received: float) -> None:
        """Decode, forecast and send what was fetched for partitions that share a sink."""
        for partition, fetched in fetches.items():
            await partition.process(fetched)
        await next(iter(fetches)).sink.flush(received)
        await self._connection.owners.publish()

    def _awaits_move(self, partition: Partition) -> bool:
        """It is paused until that is decided. If the family stays where it is, the partition goes on."""
        if not partition.may_move:
            return False
        self._consumer.pause(partition.tp)
        if partition.may_move.done() and not partition.may_move.result():
            partition.awaited_family = partition.may_move = None
            self._consumer.seek(partition.tp, partition.store.offset)
            self._consumer.resume(partition.tp)
        return bool(partition.may_move and partition.may_move.done())

    async def _prepare_migration(self, waiting: list[Partition]) -> None:
        """Leave once the other partitions have forecast all that came before the family's key, or if not alone, now."""
        self._ends_to_reach = self._ends_to_reach or await self._consumer.end_offsets(self._topic_partitions)
        if not self._alone or all(
            partition.awaited_family or partition.store.offset >= self._ends_to_reach[tp]
            for tp, partition in self.partitions.items()
        ):
            for partition in waiting:
                if partition.placement and partition.awaited_family:
                    partition.placement.add_to(self._migration, partition.awaited_family)
            self.leave()

    async def _keep_checkpoints(self, partitions: list[Partition], phase: float, consuming: asyncio.Task[None]) -> None:
        """Checkpoint these partitions together until the handover.

        The first comes after the share `phase` of a period.
        """
        occasion = Occasion.PERIODIC
        while occasion is Occasion.PERIODIC:
            try:
                async with asyncio.timeout(phase * self._connection.config.checkpoint_seconds):
                    await self._leaving.wait()
                occasion = Occasion.HANDOVER
            except TimeoutError:
                self._connection.sender.check()
            async with AsyncExitStack() as pause:
                await pause.enter_async_context(self._between_batches)
                if self._in_batch:
                    return  # The batch failed, and its fault is about to end this assignment.
                if occasion is Occasion.HANDOVER:
                    consuming.cancel()
                saved = await run_together(own.store.checkpoint(occasion, pause.aclose) for own in partitions)
                self._monitor.counts["checkpoints"] += sum(saved)
            phase = 1.0
