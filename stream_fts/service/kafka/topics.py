"""The topics of one service, and creating those that are missing."""

import asyncio
import logging
import re
from dataclasses import dataclass
from typing import Any

from aiokafka.admin import NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code

from stream_fts.errors import DataError, UsageError
from stream_fts.service.kafka.broker import BATCH_BYTES, RefusedError

log = logging.getLogger(__name__)
LEAST_MESSAGE_BYTES = 131_072
"""Room for the largest snapshot."""
COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20), "segment.ms": "600000"}
"""Kafka compacts only closed segments, so small ones keep a takeover short."""


def check_name(flag: str, name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,110}", name) or name in (".", ".."):
        raise UsageError(f"{flag} is 1 to 110 letters, digits, '.', '_' or '-', not {name!r}")
    return name


@dataclass(frozen=True)
class Topics:
    ticks: str = "ticks"
    forecasts: str = "forecasts"
    group: str = "stream-fts"
    marks: str | None = None

    def __post_init__(self) -> None:
        check_name("--ticks-topic", self.ticks)
        check_name("--forecasts-topic", self.forecasts)
        check_name("--group", self.group)
        if self.marks is not None and check_name("--marks-topic", self.marks) in (self.ticks, self.forecasts):
            raise UsageError("--marks-topic must differ from --ticks-topic and --forecasts-topic")

    @property
    def dead_letters(self) -> str:
        return f"{self.ticks}-dead-letters"

    @property
    def state(self) -> str:
        return f"{self.group}-{self.ticks}-state"

    @property
    def owners(self) -> str:
        return f"{self.group}-{self.ticks}-owners"

    def transactional_id(self, partition: int) -> str:
        return f"{self.group}-{self.ticks}-{partition}"


async def partition_counts(admin: Any) -> dict[str, int]:
    """All topics are asked for, because asking for one by name can make the broker create it."""
    return {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics() if topic["partitions"]}


async def ensure(admin: Any, name: str, partitions: int, config: dict[str, str] | None = None) -> int:
    """Create the topic unless it exists, and return its number of partitions."""
    if name not in (counts := await partition_counts(admin)):
        replicas = min(3, len((await admin.describe_cluster())["brokers"]))
        response = await admin.create_topics([NewTopic(name, partitions, replicas, topic_configs=config)])
        _, code, *detail = response.topic_errors[0]
        if code and (error := for_code(code)) is not TopicAlreadyExistsError:
            raise (
                error()
                if error.retriable
                else RefusedError(f"cannot create the topic {name}: {error.__name__} {detail}")
            )
    while name not in counts:
        await asyncio.sleep(0.02)
        counts = await partition_counts(admin)
    return counts[name]


async def _setting(admin: Any, topic: str, name: str) -> str | None:
    """None if the cluster will not say."""
    (response,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic, {name: None})])
    return next((str(value) for _, value, *_ in response.resources[0][4]), None)


async def batch_bytes(admin: Any, *names: str) -> int:
    """The largest batch that all these topics take."""
    most = BATCH_BYTES
    for name in names:
        limit = int(await _setting(admin, name, "max.message.bytes") or 2 * BATCH_BYTES)
        if limit < LEAST_MESSAGE_BYTES:
            raise RefusedError(f"the topic {name} has max.message.bytes={limit}: it needs {LEAST_MESSAGE_BYTES}")
        most = min(most, limit - 1024)
    return most


@dataclass(frozen=True)
class Layout:
    """What the cluster has: partition counts, and the largest batch that its topics take."""

    partitions: int
    forecast_partitions: int
    mark_partitions: int
    batch_bytes: int


async def prepare(admin: Any, names: Topics, partitions: int, *, may_grow: bool) -> Layout:
    """Create what a service needs, and check what is there."""
    count = await ensure(admin, names.ticks, partitions)
    if count != partitions:
        log.info("%s exists with a partition count of %d, so --partitions does not apply", names.ticks, count)
    stored = await ensure(admin, names.state, count, COMPACTED)
    if stored < count and may_grow:
        log.warning("%s grew from %d to %d partitions; going on", names.ticks, stored, count)
        await admin.create_partitions({names.state: NewPartitions(count)})
    elif stored != count:
        raise DataError(
            f"the partition count changed: {names.ticks} has {count} and its state {stored}, so symbols may have "
            "moved. Save the models with export-state, and serve a new topic with --load-state; or, if it grew "
            "and the producers keep each symbol where it was, --accept partition-count"
        )
    await ensure(admin, names.owners, 1, COMPACTED)
    await ensure(admin, names.dead_letters, 1)
    forecast_partitions = await ensure(admin, names.forecasts, count)
    mark_partitions = await ensure(admin, names.marks, count) if names.marks else 0
    for name in (names.state, names.owners):
        if (policy := await _setting(admin, name, "cleanup.policy")) not in ("compact", None):
            raise RefusedError(f"the topic {name} has cleanup.policy={policy}, which deletes state: set it to compact")
    written = names.state, names.owners, names.dead_letters, names.forecasts, *filter(None, [names.marks])
    return Layout(count, forecast_partitions, mark_partitions, await batch_bytes(admin, *written))
