"""Taking over a partition: its engine and its position, or a named surprise with the way out."""

import asyncio
import logging
from typing import Any

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_fts.errors import DataError, UsageError
from stream_fts.kafka.client.record_batches import timestamp_of
from stream_fts.kafka.client.topics import settings_of
from stream_fts.kafka.consumer.connection import DAMAGED_STATE, LOST_TICKS, Config
from stream_fts.kafka.store.checkpoint import Recovered
from stream_fts.kafka.store.state_topic import RUNNING, KeyValue, Position, StoredPartition, read_partition, read_to_end
from stream_fts.pipeline.engine import Engine
from stream_fts.state.snapshot import NewerFormatError, Snapshots, parse_stored_name

log = logging.getLogger(__name__)
AFRESH = "To rebuild from the ticks and leave this state as it is, use a new --group and a new --forecasts-topic"
OTHER_SETTINGS = f"Run as before, or stop the group and change them with `stream-fts admin set`. {AFRESH}"


async def recover(config: Config, consumer: Any, tp: TopicPartition, engine: Engine) -> Recovered:
    """Fill the engine."""
    stored = await read_partition(config.broker, config.topics.state, tp.partition)
    committed = await consumer.committed(tp)
    if committed is None and stored.is_empty() and (position := await _from_export(config, consumer, tp, engine)):
        return Recovered(await _available(config, consumer, tp, position), set(engine.slots), [])
    position, given_up, unwritten = await _from_checkpoint(config, stored, committed, tp, engine)
    return Recovered(await _available(config, consumer, tp, position), given_up, unwritten)


async def _from_export(config: Config, consumer: Any, tp: TopicPartition, engine: Engine) -> Position | None:
    """A new group goes on where an export stood, if this is the topic that it stood in."""
    origin = config.origin
    if not origin or origin.topic != tp.topic or tp.partition >= len(origin.partitions):
        return None
    exported, (first, end) = origin.partitions[tp.partition], await _ends(consumer, tp)
    position = Position(exported.offset, last=exported.last, marking=str(config.marking or ""))
    if exported.offset > end or not await _is_same_log(config, tp, position, first):
        log.warning("%s partition %d is not the one that was exported, and is read from its start", *tp)
        return None
    for name, is_family in map(parse_stored_name, exported.names):
        engine.restore(engine.warm_start.of_kind(is_family=is_family)[name])
        await asyncio.sleep(0)
    if engine.families:
        engine.families.changed |= set(engine.families.by_name)
        for family in engine.families.by_name.values() if exported.marking != position.marking else ():
            family.suspend()
    log.info("%s partition %d goes on from the export, at offset %d", *tp, exported.offset)
    return position


async def _from_checkpoint(
    config: Config, stored: StoredPartition, committed: int | None, tp: TopicPartition, engine: Engine
) -> tuple[Position | None, set[str], list[KeyValue]]:
    """Return its position, the damaged symbols that the user agreed to give up, and what its journal changed."""
    where = f"the state in {config.topics.state} partition {tp.partition}"
    position = None if committed is None else Position(committed)

    def damaged(what: str, error: DataError, cost: str = "start what is lost again from seq 1") -> None:
        if isinstance(error, NewerFormatError):
            raise DataError(f"{what}: {error}. {AFRESH}")
        if DAMAGED_STATE not in config.accept:
            way_out = f"to {cost}, --accept {DAMAGED_STATE}"
            raise DataError(f"{what}: {error}. {AFRESH}; {way_out}")
        log.warning("%s: %s; going on without it", what, error)

    try:
        if saved := stored.position():
            position = saved
            stored.check_whole()
        elif committed is not None:
            raise DataError(f"it is empty, though the group has read to offset {committed}")
    except DataError as error:
        damaged(where, error)
    if (journalled := position) and journalled.journal:
        try:
            stored = await asyncio.to_thread(stored.replayed)
            position = stored.position()
        except DataError as error:
            damaged(where, error, "go on from the older snapshots, with each seq as it was then")
            position = replace(journalled, marking="")  # Families have missed ticks.
    if position and committed not in (None, position.offset):
        log.warning("the group's offset %d is ignored: %s belongs with offset %d", committed, where, position.offset)

    given_up: set[str] = set()
    families = stored.families(position) if config.marking else {}
    wanted = config.marking.names if config.marking else ()
    snapshots = Snapshots(stored.symbols, {name: snapshot for name, snapshot in families.items() if name in wanted})
    for name, is_family, snapshot in snapshots.entries():
        try:
            engine.restore(snapshot)
        except DataError as error:
            damaged(f"the snapshot of {'family ' * is_family}{name} in {where}", error)
            given_up |= set() if is_family else {name}
        except UsageError as error:
            raise UsageError(f"{where}: {error}. {OTHER_SETTINGS}") from None
        await asyncio.sleep(0)
    if engine.families and position and position.marking != str(config.marking):
        log.info("%s was made with %s; marks now go on with %s", where, position.marking or "no marks", config.marking)
        for family in engine.families.by_name.values():
            family.suspend()
            engine.families.changed.add(family.name)
    return position, given_up, stored.unwritten


async def _ends(consumer: Any, tp: TopicPartition) -> tuple[int, int]:
    return (await consumer.beginning_offsets([tp]))[tp], (await consumer.end_offsets([tp]))[tp]


async def _available(config: Config, consumer: Any, tp: TopicPartition, position: Position | None) -> Position:
    first, end = await _ends(consumer, tp)
    if position is None:
        return Position(first)
    if position.sent_until == RUNNING:
        position = replace(position, sent_until=end)
    if position.offset < first:
        cause = f"{first - position.offset:,} were lost to retention"
    elif position.offset > end or not await _is_same_log(config, tp, position, first):
        cause = "the topic was recreated after it was deleted, or was truncated"
    else:
        return position
    surprise = f"{tp.topic} partition {tp.partition} was read to offset {position.offset}"
    surprise += f" and now holds {first} to {end}: {cause}"
    if LOST_TICKS not in config.accept:
        raise DataError(f"{surprise}. To keep the models and go on at offset {first}, --accept {LOST_TICKS}. {AFRESH}")
    log.warning("%s; going on at offset %d", surprise, first)
    return Position(first, families=position.families)


async def _is_same_log(config: Config, tp: TopicPartition, position: Position, first: int) -> bool:
    """Whether the last record read is still there, as far as retention and compaction let anyone tell."""
    if position.last is None or position.last[0] < first:
        return True
    async with config.broker.reader() as reader:
        record = await anext(read_to_end(reader, tp, start=position.last[0]), None)
    if record is not None and record.offset == position.last[0]:
        return timestamp_of(record) == position.last[1]
    async with config.broker.admin() as admin:
        settings = await settings_of(admin, tp.topic)
    return settings is None or "compact" in settings["cleanup.policy"]
