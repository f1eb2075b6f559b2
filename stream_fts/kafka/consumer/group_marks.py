"""The options of marks as settings of the group: inherited when left out, and changed only when that is safe."""

from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition

from stream_fts.errors import DataError, UsageError
from stream_fts.kafka.client import topics
from stream_fts.kafka.consumer.config import Config
from stream_fts.kafka.store import state_topic
from stream_fts.kafka.store.owners_topic import MARKS, GroupMarks
from stream_fts.kafka.store.state_topic import Position
from stream_fts.marks.settings import Marking
from stream_fts.progress import counted


async def agree_on_marks(config: Config, admin: Any) -> tuple[GroupMarks | None, GroupMarks]:
    """Return what the owners topic says, and what this instance is to run with. It writes nothing."""
    names = config.topics
    counts = await topics.partition_counts(admin, names.owners, names.state)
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

    if members := await topics.member_count(admin, names.group):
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
    records = await state_topic.read_compacted(config.broker, TopicPartition(config.topics.owners, 0))
    return GroupMarks.decode(records.get(MARKS))


async def _positions(config: Config, partitions: int) -> list[Position]:
    positions: list[Position] = []
    for number in range(partitions):
        stored = await state_topic.read(config.broker, config.topics.state, number)
        with suppress(DataError):  # The takeover names the damage.
            positions += filter(None, [stored.position()])
    return positions
