"""The compacted partition beside each output topic, from which a subscriber gets every symbol's last message.

A symbol's key holds that message. The key `<tab>offsets/N` holds `Offsets` for partition N of the ticks. Both are
written in that partition's checkpoints, so a subscriber has only the last few seconds of the output left to read.
"""

import asyncio
from contextlib import suppress
from itertools import chain
from time import monotonic
from typing import Any, NamedTuple

import msgspec
from aiokafka import TopicPartition

from stream_fts.codec.encode import encode_forecasts, encode_marks
from stream_fts.kafka.client.broker import CONNECT_SECONDS, Broker
from stream_fts.kafka.client.faults import FAULTS, is_refusal
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.client.topics import Topics, all_partitions, last_values_topic
from stream_fts.kafka.store.state_topic import KeyValue, read_compacted, read_to_end
from stream_fts.pipeline.batch import Output
from stream_fts.pipeline.engine import Engine

FORMAT = 1
OFFSETS = b"\toffsets/"
SEED_RECORDS = 1_000_000
PERIOD_SECONDS = 2.0
"""Checkpoints that come more often than this do not all write last values."""


class Offsets(msgspec.Struct, frozen=True):
    """Any message that is newer than one partition's last values lies at or after these offsets of the output.

    `partitions` is the number that the ticks have, each of which has such a record.
    """

    offsets: list[int]
    partitions: int
    format: int = FORMAT


class StoredValues(NamedTuple):
    """Messages by symbol, and where to go on in each partition of the output."""

    messages: dict[bytes, bytes]
    offsets: list[int]


async def read_last_values(broker: Broker, output: str) -> StoredValues | None:
    """The stored last values, or None until every partition of the ticks has written its own."""
    records = await read_compacted(broker, TopicPartition(last_values_topic(output), 0))
    try:
        decode = msgspec.json.Decoder(Offsets).decode
        count = decode(records.get(OFFSETS + b"0") or b"").partitions
        each = [decode(records.get(OFFSETS + b"%d" % number) or b"") for number in range(count)]
    except msgspec.DecodeError:
        return None
    if any(own.format > FORMAT for own in each):
        return None
    messages = {key: value for key, value in records.items() if value and not key.startswith(OFFSETS)}
    return StoredValues(messages, list(map(min, zip(*(own.offsets for own in each), strict=False))))


class OutputEnds:
    """Where the output topics that have last values ended a moment ago."""

    def __init__(self, consumer: Any, counts: dict[str, int]) -> None:
        self._consumer, self._counts = consumer, counts
        self.of_topic = {topic: [0] * count for topic, count in counts.items()}

    async def refresh(self, patience: float) -> None:
        """A failure does no harm, since older offsets only make a subscriber read more."""
        wanted = {topic: all_partitions(topic, count) for topic, count in self._counts.items()}
        with suppress(*FAULTS):
            async with asyncio.timeout(patience):
                ends = await self._consumer.end_offsets(list(chain.from_iterable(wanted.values())))
            self.of_topic = {topic: [ends[tp] for tp in own] for topic, own in wanted.items()}

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(PERIOD_SECONDS / 2)
            await self.refresh(CONNECT_SECONDS)


class LastValues:
    """The sink that notes which of a partition's symbols have new messages. At first, all count as new."""

    def __init__(self, names: Topics, engine: Engine, ends: OutputEnds, partition: int, partitions: int) -> None:
        self._names, self._engine, self._ends = names, engine, ends
        self._key, self._partitions = OFFSETS + b"%d" % partition, partitions
        self._changed, self._dropped = set(engine.slots), engine.slots.keys() - engine.counts().keys()
        self._written_at, self._written_ends = -float("inf"), dict[str, list[int]]()

    def __call__(self, output: Output) -> None:
        self._changed.update(output.ticks.names)
        self._dropped.update(output.expired)
        if output.marks and output.marks.count:
            self._changed.update(output.marks.columns()[0].names)

    def is_due(self) -> bool:
        """A partition that is idle must still move its offsets on, since a subscriber starts at the earliest."""
        is_outdated = self._ends.of_topic and (self._changed or self._ends.of_topic != self._written_ends)
        return bool(is_outdated) and monotonic() - self._written_at >= PERIOD_SECONDS

    def take(self) -> dict[str, list[KeyValue]]:
        """The records for each topic of last values: what has changed since the last call, as of now."""
        engine, symbols, updates = self._engine, sorted(self._changed), {}
        for topic, ends in self._ends.of_topic.items():
            if topic == self._names.forecasts:
                ticks, records = engine.last_forecasts(symbols)
                messages = encode_forecasts(ticks, records, engine.settings.model)
            else:
                ticks, records = engine.last_marks(symbols)
                messages = encode_marks(ticks, records)
            values = dict.fromkeys(self._dropped) | dict(zip(ticks.symbols(), messages.tolist(), strict=True))
            offsets = self._key, msgspec.json.encode(Offsets(ends, self._partitions))
            updates[last_values_topic(topic)] = [*((name.encode(), own) for name, own in values.items()), offsets]
        self._changed, self._dropped = set(), set()
        self._written_at, self._written_ends = monotonic(), self._ends.of_topic
        return updates


async def seed_last_values(broker: Broker, sender: Sender, output: str, partitions: int) -> None:
    """Take them from the end of the output. It is for an upgrade from release 0.2, whose state has no last marks."""
    name, values = last_values_topic(output), dict[bytes, bytes]()
    try:
        async with broker.reader() as consumer:
            records = read_to_end(consumer, *all_partitions(output, partitions), start=-SEED_RECORDS // partitions)
            values = {record.key: record.value async for record in records if record.key}
    except FAULTS as fault:
        if not is_refusal(fault):
            raise
    await sender.send(name, 0, values.items())
    await sender.flush()
