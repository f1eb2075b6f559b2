"""The partitions that the group has given this instance, from takeover to handover."""

import asyncio
import gc
import logging
from collections.abc import Coroutine, Iterable
from contextlib import AsyncExitStack
from time import monotonic
from typing import Any

from aiokafka import TopicPartition

from stream_fts.errors import DataError
from stream_fts.service.kafka import internals, state
from stream_fts.service.kafka.families import GatheringError
from stream_fts.service.kafka.partition import Partition, Shared
from stream_fts.service.kafka.poll import answer
from stream_fts.service.kafka.recovery import recover
from stream_fts.service.kafka.state import Position
from stream_fts.service.monitor import READY

log = logging.getLogger(__name__)
MAX_RECORDS = 40_000
"""Of those that aiokafka unpacks, since a few compressed bytes may hold many. Plain ones go by `FETCH_BYTES`."""
BACKLOG = 1000
"""Past this many records, partitions run side by side: one computes while another waits for the broker or a job."""
CHECKPOINT_SECONDS = 60.0
"""A checkpoint that takes longer is given up, as the broker gives up its transaction."""


async def together(work: Iterable[Coroutine[Any, Any, Any]]) -> None:
    """Run all at once. The first failure ends the rest, and is raised as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            for coroutine in work:
                group.create_task(coroutine)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


class Assignment:
    """The partitions owned between two rebalances: it restores them, feeds them and takes their checkpoints."""

    def __init__(self, shared: Shared, consumer: Any, places: Iterable[TopicPartition]) -> None:
        self.partitions: dict[TopicPartition, Partition] = {}
        self.running = False
        self._shared, self._consumer, self._places = shared, consumer, sorted(places)
        self._monitor = shared.forecaster.monitor
        self._leaving = asyncio.Event()
        self._between_batches, self._taking_snapshots = asyncio.Lock(), asyncio.Lock()
        self._unanswered = False
        self._alone = len(self._places) == shared.layout.partitions
        self._producers: dict[TopicPartition, Any] = {}
        self._closers: list[AsyncExitStack] = []
        self._ends_to_reach: dict[TopicPartition, int] = {}
        self._homes: dict[str, int] = {}

    def leave(self) -> None:
        """Make `run` finish its batch, take a last checkpoint and return."""
        self._leaving.set()

    async def run(self) -> None:
        gc.collect()  # A fault's traceback holds the last engines in a cycle, and their memory is not counted.
        try:
            await together(map(self._fence, self._places))
            await together(map(self._take_over, self._places))
            async with asyncio.timeout(CHECKPOINT_SECONDS):
                await together(partition.checkpoints.open() for partition in self.partitions.values())
            if self._places and not self.partitions[self._places[0]].engine.slots:
                # An empty topic is never fetched from, so only now can a missing right to read it show.
                await state.read(
                    self._shared.config.broker, self._shared.config.topics.state, self._places[0].partition
                )
            self._consumer.resume(*self._places)
            self.running = True
            if not self._monitor.stalled_since:
                self._monitor.status = READY
            symbols = sum(len(partition.engine.slots) for partition in self.partitions.values())
            log.info(
                "ready with partitions %s; symbols in their checkpoints: %d",
                [place.partition for place in self._places],
                symbols,
            )
            async with asyncio.TaskGroup() as group:
                consuming, every = group.create_task(self._consume()), list(self.partitions.values())
                # All at once, their requests would hold up the forecasts beside them, unless those wait anyway.
                turns = [[own] for own in every] if every and not self._shared.config.exactly_once else [every]
                for turn, partitions in enumerate(turns, 1):
                    group.create_task(self._keep_checkpoints(partitions, turn / len(turns), consuming))
            if self._homes:
                raise GatheringError(self._homes)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            self.running = False
            self._monitor.engines.clear()
            self._monitor.split_families.clear()
            await asyncio.gather(*(closer.aclose() for closer in self._closers))

    async def _fence(self, place: TopicPartition) -> None:
        """Starting the producer fences the last owner and settles its transaction, so the state is then final."""
        config = self._shared.config
        self._closers.append(closer := AsyncExitStack())
        identity = config.topics.transactional_id(place.partition)
        self._producers[place] = await closer.enter_async_context(
            config.broker.producer(self._shared.layout.batch_bytes, transactional_id=identity)
        )

    async def _take_over(self, place: TopicPartition) -> None:
        shared, config, producer = self._shared, self._shared.config, self._producers[place]
        engine = shared.forecaster.new_engine()
        start = await recover(config, self._consumer, place, engine)
        self.partitions[place] = Partition(shared, place, engine, producer, start, alone=self._alone)
        self._shared.owners.claim(engine.slots, place.partition)
        await self._shared.owners.publish()
        self._consumer.seek(place, start.position.offset)
        self._monitor.engines[place.partition] = engine

    async def _consume(self) -> None:
        synced = monotonic()
        while True:
            batches = await internals.fetch(self._consumer, timeout_ms=500, max_records=MAX_RECORDS)
            received = monotonic()
            async with self._between_batches:
                self._unanswered = True
                fetches = {self.partitions[place]: fetched for place, fetched in batches.items()}
                if self._shared.config.exactly_once or sum(fetched.count for fetched in batches.values()) > BACKLOG:
                    await together(answer(self._shared, {own: fetches[own]}, received) for own in fetches)
                elif fetches:
                    await answer(self._shared, fetches, received)
                self._unanswered = False
                if received - synced > 0.4 and not self._leaving.is_set():
                    synced = received
                    # A producer's transaction markers take offsets too.
                    for place, partition in self.partitions.items():
                        if not partition.waits_for:
                            partition.offset = await self._consumer.position(place)
                if waiting := [partition for partition in self.partitions.values() if partition.waits_for]:
                    await self._prepare_to_gather(waiting)
            await asyncio.sleep(0)  # With a backlog nothing above need wait, and heartbeats would starve.

    async def _prepare_to_gather(self, waiting: list[Partition]) -> None:
        """Leave once the other partitions have forecast all that came before the family's own key."""
        homes = {str(partition.waits_for): partition.place.partition for partition in waiting}
        if not self._alone:
            raise DataError(
                f"the family {next(iter(homes))!r} now comes on one partition, and its symbols' learning is on others. "
                "Run one instance alone until it has moved them, and then start the rest"
            )
        self._consumer.pause(*(partition.place for partition in waiting))
        self._ends_to_reach = self._ends_to_reach or await self._consumer.end_offsets(self._places)
        if all(own.waits_for or own.offset >= self._ends_to_reach[place] for place, own in self.partitions.items()):
            self._homes = homes
            self.leave()

    async def _keep_checkpoints(self, partitions: list[Partition], phase: float, consuming: asyncio.Task[None]) -> None:
        """Of these partitions together. The first comes after the share `phase` of the usual time."""
        config, last = self._shared.config, False
        while not last:
            try:
                async with asyncio.timeout(phase * config.checkpoint_seconds):
                    last = await self._leaving.wait()
            except TimeoutError:
                self._shared.sender.check()
            async with self._between_batches:
                if self._unanswered:
                    return  # The batch failed, and its fault is about to end this assignment.
                if last:
                    consuming.cancel()
                points = [(partition, partition.fix_checkpoint(final=last)) for partition in partitions]
                saves = (self._save(partition, position) for partition, position in points if position)
                if config.exactly_once:
                    # Later forecasts would join the open transaction, so they wait.
                    await together(saves)
            if not config.exactly_once:
                await together(saves)
            phase = 1.0

    async def _save(self, partition: Partition, position: Position) -> None:
        async with self._taking_snapshots:
            await partition.checkpoints.take_snapshots(
                in_a_hurry=lambda: self._shared.config.exactly_once or self._leaving.is_set()
            )
        async with asyncio.timeout(CHECKPOINT_SECONDS):
            await self._shared.sender.flush()
            await partition.checkpoints.commit(position)
        self._monitor.counts["checkpoints"] += 1
