"""The topics of one service, and creating those that are missing."""

import asyncio
import logging
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    InvalidReplicationFactorError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from stream_fts.errors import UsageError
from stream_fts.kafka.client.broker import BATCH_BYTES
from stream_fts.kafka.client.faults import RefusedError, denied
from stream_fts.kafka.client.record_batches import Headers
from stream_fts.options import GroupOptions, OutputTopicOptions

log = logging.getLogger(__name__)
LEAST_MESSAGE_BYTES = 131_072
"""Room for the largest snapshot."""
REPLICAS = 3
_CHECKED = ("cleanup.policy", "max.message.bytes", "min.insync.replicas")
COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20), "segment.ms": "600000"}
"""Kafka compacts only closed segments, so small ones keep a takeover short."""


def all_partitions(topic: str, count: int) -> list[TopicPartition]:
    return [TopicPartition(topic, number) for number in range(count)]


def check_name(flag: str, name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,110}", name) or name in (".", ".."):
        raise UsageError(f"{flag} is 1 to 110 letters, digits, '.', '_' or '-', not {name!r}")
    return name


@dataclass(frozen=True)
class Topics:
    """The names that a user chooses, and those that follow from them."""

    ticks: str = GroupOptions.ticks_topic
    forecasts: str = OutputTopicOptions.forecasts_topic
    group: str = GroupOptions.group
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

    @property
    def outputs(self) -> list[str]:
        """The topics that subscribers read."""
        return [self.forecasts, *filter(None, [self.marks])]

    @property
    def written(self) -> list[str]:
        """The topics that a service must be able to write."""
        return [self.state, self.owners, self.dead_letters, *self.outputs]

    def transactional_id(self, partition: int) -> str:
        return f"{self.group}-{self.ticks}-{partition}"


def last_values_topic(output: str) -> str:
    return f"{output}-last-values"


async def partitions_of(admin: Any, *names: str) -> dict[str, list[dict[str, Any]]]:
    """The partitions of these topics, or of all, with their leaders and replicas. A missing topic is left out."""
    found = await admin.describe_topics(list(names) or None)
    for topic in found:
        if for_code(topic["error_code"]) is TopicAuthorizationFailedError:
            raise denied("Describe", f"the topic {topic['topic']}")
    return {topic["topic"]: topic["partitions"] for topic in found if topic["partitions"]}


async def partition_counts(admin: Any, *names: str) -> dict[str, int]:
    return {name: len(partitions) for name, partitions in (await partitions_of(admin, *names)).items()}


async def ensure(admin: Any, name: str, partitions: int, config: dict[str, str] | None = None) -> int:
    """Create the topic unless it exists, and return its number of partitions."""
    if name not in (counts := await partition_counts(admin, name)):
        await _create(admin, name, partitions, config)
    while name not in counts:
        await asyncio.sleep(0.02)
        counts = await partition_counts(admin, name)
    return counts[name]


async def _create(admin: Any, name: str, partitions: int, config: dict[str, str] | None) -> None:
    """Only the controller knows of brokers that are down, so it is asked for three replicas, and then for fewer."""
    for replicas in range(REPLICAS, 0, -1):
        response = await admin.create_topics([NewTopic(name, partitions, replicas, topic_configs=config)])
        _, code, *detail = response.topic_errors[0]
        if (error := for_code(code)) is not InvalidReplicationFactorError:
            break
    if error is TopicAuthorizationFailedError:
        raise denied("Create", f"the topic {name}, which does not exist")
    if code and error is not TopicAlreadyExistsError:
        raise error() if error.retriable else RefusedError(f"cannot create the topic {name}: {error.__name__} {detail}")
    if not code:
        log.info("created the topic %s with %d partitions of %d replicas", name, partitions, replicas)


async def settings_of(admin: Any, topic: str) -> dict[str, str] | None:
    """The topic's settings that we check, or None if this account may not see them."""
    resource = ConfigResource(ConfigResourceType.TOPIC, topic, dict.fromkeys(_CHECKED))
    while True:
        (response,) = await admin.describe_configs([resource])
        code, *_, entries = response.resources[0]
        if not for_code(code).retriable:  # A new topic takes a moment to reach every broker.
            return None if code else {name: str(value) for name, value, *_ in entries}
        await asyncio.sleep(0.05)


async def batch_bytes(admin: Any, *names: str, least: int = LEAST_MESSAGE_BYTES) -> int:
    """The largest batch that all these topics take. One whose limit is hidden gets the least that any may have."""
    most = BATCH_BYTES
    for name in names:
        settings = await settings_of(admin, name)
        if settings is None:
            warn_once(
                f"DescribeConfigs is denied on the topic {name}: its settings go unchecked, and batches stay small"
            )
        limit = int((settings or {}).get("max.message.bytes", LEAST_MESSAGE_BYTES))
        if settings and limit < least:
            raise RefusedError(f"the topic {name} has max.message.bytes={limit}: it needs {least}")
        most = min(most, limit - 1024)
    return most


async def member_count(admin: Any, group: str) -> int:
    """The group's running instances. One that was killed counts until its session has run out."""
    (answer,) = await admin.describe_consumer_groups([group])
    code, *_, members = answer.groups[0][:6]
    if for_code(code) is GroupAuthorizationFailedError:
        raise denied("Describe", f"the group {group}")
    if for_code(code).retriable:
        raise for_code(code)(group)
    return len(members)


@cache
def warn_once(text: str) -> None:
    log.warning("%s", text)


def group_header(topics: Topics) -> Headers:
    """The header on the last forecast of each batch, by which groups notice each other."""
    return [("group", topics.group.encode())]
