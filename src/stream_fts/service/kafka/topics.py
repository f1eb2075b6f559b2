"""The topics of one service, and creating those that are missing."""

import asyncio
import re
from dataclasses import dataclass
from typing import Any

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code

from stream_fts.errors import UsageError
from stream_fts.service.kafka.broker import RefusedError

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

    def __post_init__(self) -> None:
        check_name("--ticks-topic", self.ticks)
        check_name("--forecasts-topic", self.forecasts)
        check_name("--group", self.group)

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


async def require_compaction(admin: Any, name: str) -> None:
    (response,) = await admin.describe_configs(
        [ConfigResource(ConfigResourceType.TOPIC, name, {"cleanup.policy": None})]
    )
    for _, policy, *_ in response.resources[0][4]:
        if policy != "compact":
            raise RefusedError(
                f"the topic {name} has cleanup.policy={policy}, which would delete state: set it to compact"
            )
