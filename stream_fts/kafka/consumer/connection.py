"""Setting up a connection of `serve --kafka`: the settings, their checks against the cluster, and what results."""

import asyncio
import itertools
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Self

from aiokafka import TopicPartition, errors
from aiokafka.admin import NewPartitions

from stream_fts.codec.decode import Decoder
from stream_fts.errors import DataError, UsageError
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.faults import RefusedError, describe, is_refusal
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.client.topics import (
    COMPACTED,
    LEAST_MESSAGE_BYTES,
    Topics,
    batch_bytes,
    ensure,
    last_values_topic,
    member_count,
    partition_counts,
    partitions_of,
    settings_of,
    warn_once,
)
from stream_fts.kafka.store.last_values_topic import OFFSETS, OutputEnds
from stream_fts.kafka.store.owners_topic import MARKS, GroupMarks, Owners
from stream_fts.kafka.store.state_topic import Position, read_compacted, read_partition
from stream_fts.limits import MAX_STATE_NUMBERS
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.options import MarkOptions, OutputTopicOptions
from stream_fts.progress import counted
from stream_fts.server.service import Service
from stream_fts.state.statefile import Origin

SURPRISES = ("lost-ticks", "damaged-state", "partition-count", "learned-ticks")
LOST_TICKS, DAMAGED_STATE, PARTITION_COUNT, LEARNED_TICKS = SURPRISES
"""What `--accept` can allow. Without it, each stops the service and changes nothing."""


@dataclass(frozen=True)
class GivenMarks:
    """The options of marks that an instance was given. `on` and `topic` are None if nothing says."""

    options: MarkOptions
    on: bool | None
    topic: str | None

    def topic_or_default(self) -> str:
        return self.topic or OutputTopicOptions.marks_topic

    def over(self, group: GroupMarks) -> GroupMarks:
        """What is left out is inherited."""
        if not (group.marking if self.on is None else self.on):
            return GroupMarks()
        given, inherited = Marking.of(self.options) or Marking(), group.marking or Marking()
        marking = Marking(given.families or inherited.families, (given if self.options.mark_every else inherited).every)
        return GroupMarks(marking, self.topic or group.topic or self.topic_or_default())


@dataclass(frozen=True)
class Config:
    """All that a member of a group is told."""

    broker: Broker
    topics: Topics
    partitions: int
    exactly_once: bool
    checkpoint_seconds: float
    session_seconds: float
    accept: tuple[str, ...]
    zone: tzinfo
    symbols: tuple[str, ...]
    given_marks: GivenMarks
    marking: Marking | None = None
    """With `topics.marks`, it is settled anew for each connection."""
    origin: Origin | None = None
    """Where the state of --load-state stood, if it was exported from a group."""

    def with_marks(self, marks: GroupMarks) -> Self:
        return replace(self, marking=marks.marking, topics=replace(self.topics, marks=marks.topic))

    def __post_init__(self) -> None:
        if self.topics.ticks == self.topics.forecasts:
            raise UsageError("--ticks-topic and --forecasts-topic must differ")
        for surprise in self.accept:
            if surprise not in SURPRISES:
                raise UsageError(f"--accept is one of {', '.join(SURPRISES)}, not {surprise!r}")


log = logging.getLogger(__name__)
TRIAL_SECONDS = 3.0
FEATURE_BYTES, HORIZON_BYTES = 24 << 10, 8 << 10
"""What each may add to a snapshot. The part that features share counts as two more."""
_INVALID_RECORD = errors.for_code(87)


@dataclass(frozen=True)
class ClusterLayout:
    """What the cluster has: each topic's number of partitions, and the largest batch that they all take.

    `with_last_values` are the output topics whose last values can be written.
    """

    partitions: int
    counts: dict[str, int]
    batch_bytes: int
    with_last_values: list[str]


async def prepare(
    broker: Broker, admin: Any, names: Topics, partitions: int, settings: Settings, *, may_grow: bool
) -> ClusterLayout:
    before = await partition_counts(admin, names.ticks, names.state)
    count = await ensure(admin, names.ticks, before.get(names.state, partitions))
    if count != partitions:
        log.info("%s has a partition count of %d, so --partitions does not apply", names.ticks, count)
    await _match_state(admin, names, count, may_grow=may_grow)
    counts = {names.ticks: count, names.state: count, names.owners: await ensure(admin, names.owners, 1, COMPACTED)}
    for name in names.written:
        counts[name] = counts.get(name) or await ensure(admin, name, 1 if name == names.dead_letters else count)
    for name in (names.state, names.owners):
        await _check_compacted(broker, admin, name)
    extra = (len(settings.features) + 2 * bool(settings.features)) * FEATURE_BYTES + len(settings.ahead) * HORIZON_BYTES
    extra += 8 * MAX_STATE_NUMBERS * bool(settings.source)
    await batch_bytes(admin, names.state, least=LEAST_MESSAGE_BYTES + extra)
    most, with_last_values = await batch_bytes(admin, *names.written), []
    for output in names.outputs:
        try:
            most = min(most, await _prepare_last_values(broker, admin, output, counts))
            with_last_values.append(output)
        except RefusedError as refusal:
            warn_once(f"{refusal}. Forecasts go on, and a subscriber to the latest values reads all of {output}")
    await _check_replicas(admin, list(counts))
    return ClusterLayout(count, counts, most, with_last_values)


async def _prepare_last_values(broker: Broker, admin: Any, output: str, counts: dict[str, int]) -> int:
    """Add it to `counts`, and return the largest batch that it takes. A trial write keeps refusals from checkpoints."""
    name = last_values_topic(output)
    count = await ensure(admin, name, 1, COMPACTED)
    most = await batch_bytes(admin, name)
    await _check_compacted(broker, admin, name)
    await _write_trial(broker, name, most)
    counts[name] = count
    return most


async def _write_trial(broker: Broker, topic: str, batch_bytes: int) -> None:
    """A producer may wait on a leader that hangs for long after it is replaced, so each try has a new one."""
    for doublings in itertools.count():
        with suppress(TimeoutError):
            async with asyncio.timeout(TRIAL_SECONDS * 2**doublings), broker.producer(batch_bytes) as producer:
                sender = Sender(producer)
                await sender.send(topic, 0, [(OFFSETS, None)])
                await sender.flush()
                return


async def _match_state(admin: Any, names: Topics, count: int, *, may_grow: bool) -> None:
    stored = await ensure(admin, names.state, count, COMPACTED)
    new_topic = "Save the models with export-state, and serve a new topic with --load-state"
    if count < stored:
        raise DataError(
            f"the topic {names.ticks} was deleted, and made again with {count} partitions in place of {stored}. "
            f"Give it {stored}, and go on with --accept lost-ticks. Or: {new_topic}"
        )
    if count > stored and not may_grow:
        raise DataError(
            f"the partition count changed: {names.ticks} has {count} and its state {stored}, so symbols may have "
            f"moved. {new_topic}; or, if the producers keep each symbol where it was, --accept partition-count"
        )
    if count > stored:
        log.warning("%s grew from %d to %d partitions; going on", names.ticks, stored, count)
        await admin.create_partitions({names.state: NewPartitions(count)})


async def _check_compacted(broker: Broker, admin: Any, name: str) -> None:
    if settings := await settings_of(admin, name):
        policy = settings["cleanup.policy"]
    else:
        policy = "delete" if await _takes_a_record_without_a_key(broker, name) else "compact"
    if policy != "compact":
        raise RefusedError(f"the topic {name} has cleanup.policy={policy}, which deletes state: set it to compact")


async def _takes_a_record_without_a_key(broker: Broker, name: str) -> bool:
    """A compacted topic refuses one, which tells its policy to an account that may not read its settings."""
    async with broker.producer() as producer:
        try:
            await producer.send_and_wait(name, b"", partition=0)
        except _INVALID_RECORD:
            return False
        except errors.KafkaError as fault:
            if is_refusal(fault):
                raise RefusedError(describe(fault, "Write")) from None
            raise
    return True


async def _check_replicas(admin: Any, names: list[str]) -> None:
    brokers = len((await admin.describe_cluster())["brokers"])
    for name, partitions in (await partitions_of(admin, *names)).items():
        replicas = min(len(partition["replicas"]) for partition in partitions)
        needed = int((await settings_of(admin, name) or {}).get("min.insync.replicas", 1))
        if replicas <= needed and max(brokers, replicas) > 1:
            warn_once(
                f"the topic {name} has {replicas} replicas and needs {needed} in sync: losing one broker will halt it"
            )


async def agree_on_marks(config: Config, admin: Any) -> tuple[GroupMarks | None, GroupMarks]:
    """Return what the owners topic says, and what this instance is to run with. It writes nothing."""
    names = config.topics
    counts = await partition_counts(admin, names.owners, names.state)
    recorded = await _recorded(config) if names.owners in counts else None
    if recorded and config.given_marks.over(recorded) == recorded:
        return recorded, recorded

    positions = await _positions(config, counts.get(names.state, 0))
    # Release 0.2 kept the options only in its positions, and an export does too. Neither names the topic.
    sources = positions or (config.origin.partitions if config.origin else [])
    marking = next((Marking.parse(source.marking) for source in sources if source.marking), None)
    before = recorded or GroupMarks(marking, config.given_marks.topic_or_default() if marking else None)
    if (wanted := config.given_marks.over(before)) == before or not (recorded or positions):
        return recorded, wanted

    if members := await member_count(admin, names.group):
        obstacle = f"It has {counted(members, 'instance')} running, or killed only just now"
    elif not all(position.stopped_cleanly() for position in positions):
        obstacle = "It did not stop cleanly"
    else:
        return recorded, wanted
    if await _recorded(config) == wanted:  # Another instance, started with the same options, has made the change.
        return wanted, wanted
    raise UsageError(
        f"the options of marks differ from those of the group {names.group}, which runs with {before}. {obstacle}, "
        f"so with {wanted} one (symbol, ts) could get two marks, or none. Leave the options out to go on as before. "
        "To change them, let the group catch up, stop every instance with SIGTERM, and start again with the new ones"
    )


async def _recorded(config: Config) -> GroupMarks | None:
    records = await read_compacted(config.broker, TopicPartition(config.topics.owners, 0))
    return GroupMarks.decode(records.get(MARKS))


async def _positions(config: Config, partitions: int) -> list[Position]:
    positions: list[Position] = []
    for number in range(partitions):
        stored = await read_partition(config.broker, config.topics.state, number)
        with suppress(DataError):  # The takeover names the damage.
            positions += filter(None, [stored.position()])
    return positions


@dataclass(frozen=True)
class Connection:
    """`sender` is not transactional."""

    config: Config
    service: Service
    sender: Sender
    owners: Owners
    layout: ClusterLayout
    decoder: Decoder
    output_ends: OutputEnds
