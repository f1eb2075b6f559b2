"""`stream-fts publish`: ticks from any source into the ticks topic, and with `--resume` only those that it lacks."""

import asyncio
import io
import logging
from array import array
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain, cycle
from pathlib import Path
from time import monotonic
from typing import Any, TypeAlias

import numpy as np
from aiokafka import TopicPartition

from stream_fts.codec.decode import Decoder
from stream_fts.codec.encode import encode_ticks, load_codec_kernels
from stream_fts.codec.texts import Texts
from stream_fts.errors import UsageError
from stream_fts.jit import Ints
from stream_fts.kafka.client import topics
from stream_fts.kafka.client.broker import CONNECT_SECONDS, Broker, one_shot
from stream_fts.kafka.client.faults import FAULTS, describe, is_refusal
from stream_fts.kafka.client.record_batches import load_batch_kernels
from stream_fts.kafka.client.sender import Sender, partition_for
from stream_fts.kafka.client.workarounds import logged_errors
from stream_fts.kafka.store.state_topic import read_to_end
from stream_fts.limits import MAX_MESSAGE_BYTES
from stream_fts.marks.settings import EVERY_FAMILY, Marking
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.deduplication import Deduplicator
from stream_fts.pipeline.pipeline import MissingFeatures
from stream_fts.progress import Progress
from stream_fts.server.lifecycle import stop_on_signals, until
from stream_fts.sources.files.locate import STDIN, expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.sources.live.feed import LiveFeed, is_feed
from stream_fts.sources.live.stdin import input_chunks, lines_of, peek
from stream_fts.sources.pace import Clocks, paced
from stream_fts.sources.simulator import from_now
from stream_fts.ticks import CLOCK, Ticks
from stream_fts.times import TAIPEI, find_zone

log = logging.getLogger(__name__)
PATIENCE_SECONDS = 60.0
"""For a batch to be acknowledged. A cluster gets over the loss of a broker in well under half of this."""
ALREADY_THERE = "already in the topic"


class TopicContents:
    """A count of each message in the topic, by its hash: equal trades are separate trades.

    `lost_before` gives, for each partition that retention has cut, the time of the earliest tick left.
    """

    def __init__(self, hashes: Ints, lost_before: dict[int, int]) -> None:
        self._hashes, self._counts = np.unique(np.append(hashes, np.iinfo(np.int64).max), return_counts=True)
        self._lost_before = lost_before

    def missing(self, ticks: Ticks, partitions: list[int]) -> Ticks:
        """The ticks that the topic lacks. `partitions` has the partition of each of their names."""
        hashes = np.fromiter(map(hash, encode_ticks(ticks)), np.int64, len(ticks))
        order = np.argsort(hashes, kind="stable")
        hashes = hashes[order]
        indices = np.searchsorted(self._hashes, hashes)
        equals_before = np.arange(len(hashes)) - np.searchsorted(hashes, hashes)
        there = (self._hashes[indices] == hashes) & (equals_before < self._counts[indices])
        np.subtract.at(self._counts, indices[there], 1)
        # What is older than all that retention has left was sent before it, and has been forecast.
        earliest = np.array([self._lost_before.get(number, -(2**63)) for number in partitions], np.int64)
        wanted = ticks.ts >= earliest[ticks.codes]
        wanted[order[there]] = False
        return ticks[wanted]


async def read_contents(broker: Broker, topic: str) -> TopicContents:
    hashes, lost_before = array("q"), {}
    async with broker.admin() as admin, broker.reader() as consumer:
        for partition in (await topics.partitions_of(admin, topic))[topic]:
            tp = TopicPartition(topic, partition["partition"])
            await _until_replicated(admin, consumer, tp, partition["leader"])
            is_cut = (await consumer.beginning_offsets([tp]))[tp] > 0
            async for record in read_to_end(consumer, tp):
                hashes.append(hash(record.value))
                if is_cut and len(first := Decoder(find_zone("UTC"), quotes=True).decode([record.value]).ticks):
                    lost_before[tp.partition], is_cut = int(first.ts[0]), False
    return TopicContents(np.frombuffer(hashes, np.int64), lost_before)


async def _until_replicated(admin: Any, consumer: Any, tp: TopicPartition, leader: int) -> None:
    """What a failed run wrote may be in the leader's log, unseen until the replicas have it too."""
    end = await admin.log_end(tp, leader)
    for _ in range(int(10 * CONNECT_SECONDS)):
        if (await consumer.end_offsets([tp]))[tp] >= end:
            return
        await asyncio.sleep(0.1)
    raise ConnectionError(f"the end of {tp.topic} partition {tp.partition} is not replicated or committed yet")


@dataclass(frozen=True)
class Destination:
    """Where ticks go, and how they are keyed. `partitions` applies if the topic has to be created."""

    topic: str
    partitions: int
    marking: Marking | None = None
    key_hash: str = "murmur2"
    resume: bool = False
    features: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        topics.check_name("--ticks-topic", self.topic)


class Publisher:
    """Sends ticks to one topic, and counts them and all else that a source held."""

    def __init__(self, sender: Sender, to: Destination, contents: TopicContents | None) -> None:
        self.counts: Counter[str] = Counter()
        self._sender, self._to, self._contents = sender, to, contents
        self.marking, self._deduplicator, self._lines = to.marking, Deduplicator(), 0
        self._missing_features = MissingFeatures(to.features, partial(log.warning, "%s"))
        self._key_of = lru_cache(65_536)(to.marking.key_for) if to.marking else str.encode

    def unsent(self, ticks: Ticks) -> Ticks:
        """The ticks to send: all, or with `--resume` those that the topic does not hold yet."""
        if not self._contents:
            return ticks
        ticks = self._with_a_clock_for_each_family(ticks)
        partitions = [partition_for(self._key_of(name), self._to.partitions, self._to.key_hash) for name in ticks.names]
        rest = self._contents.missing(ticks, partitions)
        self.counts += Counter({ALREADY_THERE: ticks.trades() - rest.trades()})
        return rest

    async def send(self, ticks: Ticks) -> None:
        ticks = self._with_a_clock_for_each_family(ticks)
        values, trades, clocks = Texts.of(encode_ticks(ticks)), ticks.trades(), len(ticks.clock_rows())
        await self._sender.send_by_symbol(self._to.topic, self._to.partitions, ticks, values, self._key_of)
        self.counts += Counter(ticks=trades, quotes=len(ticks) - trades - clocks, clocks=clocks)

    def _with_a_clock_for_each_family(self, ticks: Ticks) -> Ticks:
        """Replace each clock message that names no family by one for each family."""
        if not (marking := self.marking) or len(marking.names) == 1 or not len(ticks.clock_rows()):
            return ticks
        for_all = ticks.of_symbols([marking.family_of(name) == EVERY_FAMILY for name in ticks.names])
        rows = np.repeat(np.arange(len(ticks)), np.where(for_all, len(marking.names), 1))
        names = cycle(CLOCK + family for family in marking.names)
        return ticks[rows].with_names(dict(zip(np.flatnonzero(for_all[rows]).tolist(), names, strict=False)))

    async def forward(self, batch: Batch, globs: tuple[str, ...]) -> None:
        """A line that is no tick is sent as it is, so that the service keeps it among the dead letters."""
        first_line, self._lines = self._lines + 1, self._lines + len(batch.messages or batch.ticks)
        batch = batch.deduplicated(self._deduplicator).selected(globs)
        self._missing_features.count(batch.ticks[~np.isnan(batch.ticks.price)])
        await self.send(batch.ticks)
        self.counts.update(reason for _, reason in batch.passed_over)
        bad = []
        for index, (reason, detail) in batch.rejected:
            if (line := batch.messages[index] or b"").strip():
                bad.append((None, line[: MAX_MESSAGE_BYTES + 1]))
                self.counts[reason] += 1
                if self.counts[reason] == 1:
                    text = "line %d is not a tick (%s: %r); such lines are sent unchanged"
                    log.warning(text, first_line + index, reason, detail)
        await self._sender.send(self._to.topic, 0, bad)


async def _prepare(broker: Broker, to: Destination) -> tuple[Destination, int, TopicContents | None]:
    """A cluster that answers may be getting over the loss of a broker, and is given the time."""
    deadline, has_answered = monotonic() + PATIENCE_SECONDS, False
    while True:
        try:
            async with broker.admin() as admin, asyncio.timeout(CONNECT_SECONDS):
                has_answered = True
                to = replace(to, partitions=await topics.ensure(admin, to.topic, to.partitions))
                most = await topics.batch_bytes(admin, to.topic)
            return to, most, await read_contents(broker, to.topic) if to.resume else None
        except FAULTS as fault:
            if not has_answered or is_refusal(fault) or monotonic() > deadline:
                raise
        await asyncio.sleep(0.5)


async def _give_up_when_stuck(sender: Sender, limit: asyncio.Timeout) -> None:
    while sender.longest_wait()[0] < PATIENCE_SECONDS:
        await asyncio.sleep(0.5)
    limit.reschedule(0)


@asynccontextmanager
async def publishing(broker: Broker, to: Destination) -> AsyncIterator[Publisher]:
    """When the block ends without an error, the broker has acknowledged everything."""
    async with one_shot():
        to, most, contents = await _prepare(broker, to)
        load_codec_kernels()
        load_batch_kernels()
        async with broker.producer(most) as producer:
            sender = Sender(producer, to.key_hash)
            try:
                async with asyncio.timeout(None) as limit:
                    watch = asyncio.create_task(_give_up_when_stuck(sender, limit))
                    yield Publisher(sender, to, contents)
                    await sender.flush()
            except FAULTS as fault:
                raise ConnectionError(
                    f"{logged_errors.refused_write() or describe(fault)}; at least {sender.acknowledged:,} records "
                    "were written, and --resume sends a file's others"
                ) from None
            finally:
                watch.cancel()


PublishSource: TypeAlias = Callable[[Publisher], Awaitable[None]]


def send_all(source: PublishSource, broker: Broker, to: Destination) -> tuple[Counter[str], bool]:
    """Run a source. Return the counts of what it held, and whether a signal stopped it."""

    async def run() -> tuple[Counter[str], bool]:
        async with publishing(broker, to) as publisher:
            await until(stop := stop_on_signals(), source(publisher))
        return publisher.counts, stop.is_set()

    return asyncio.run(run())


SIMULATED_RATE = 20.0
"""Ticks a second of market time, so that the default speed gives the demo's rate."""


def choose_source(
    files: list[str], reading: ReadOptions, speed: float, progress: Progress, *, resume: bool, url: str | None
) -> PublishSource:
    """The source that these arguments name. With no file, it is the simulated market."""
    if any(is_feed(name) and not Path(name).exists() for name in files):
        if len(files) > 1 or resume:
            raise UsageError("a live feed is published by itself, and without --resume")
        return partial(_forward_feed, LiveFeed(files[0], url, quotes=reading.quotes), reading)
    if files == [STDIN]:
        return _from_stdin(reading, speed, progress, resume=resume)
    if files:
        return partial(_send_files, Playlist(expand(files), reading, progress), speed, progress)
    if set(reading.features) - {"price", "volume"}:
        raise UsageError("the simulated market has no feature but its volume")
    return partial(_send_simulated, from_now(SIMULATED_RATE, 0.0, reading.symbol), speed, progress)


def _from_stdin(reading: ReadOptions, speed: float, progress: Progress, *, resume: bool) -> PublishSource:
    """Messages are forwarded at once. Anything else is read to its end as a table."""
    chunks, decoder = input_chunks(), reading.decoder()
    seen, is_live = peek(chunks, lambda line: not decoder.decode_each([line]).rejected)
    if not is_live:
        table = io.BytesIO(b"".join([seen, *chunks]))
        return partial(_send_files, Playlist([Path(STDIN)], reading, progress, table), speed, progress)
    if resume:
        raise UsageError("--resume is for files and tables: live messages cannot be played again")
    return partial(_forward_lines, chain([seen], chunks), reading)


async def _send_files(playlist: Playlist, speed: float, progress: Progress, publisher: Publisher) -> None:
    with progress.counting("publishing", playlist.total) as advance:
        async for ticks in paced(map(publisher.unsent, playlist), speed, clocks=playlist.clocks(publisher.marking)):
            await publisher.send(ticks)
            advance(ticks.trades())


async def _send_simulated(batches: Iterator[Ticks], speed: float, progress: Progress, publisher: Publisher) -> None:
    progress.say("publishing a simulated market until stopped")
    async for ticks in paced(batches, speed, clocks=Clocks(publisher.marking) if publisher.marking else None):
        await publisher.send(ticks)


async def _forward_lines(chunks: Iterator[bytes], reading: ReadOptions, publisher: Publisher) -> None:
    decoder = reading.decoder()
    async with aclosing(lines_of(chunks)) as batches:
        async for lines in batches:
            await publisher.forward(decoder.decode(lines), reading.symbol)


async def _forward_feed(feed: LiveFeed, reading: ReadOptions, publisher: Publisher) -> None:
    async with aclosing(feed.batches(reading.decoder(TAIPEI), publisher.marking)) as batches:
        async for batch in batches:
            await publisher.forward(batch, reading.symbol)
