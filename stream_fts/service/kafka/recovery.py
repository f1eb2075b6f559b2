"""Taking over a partition: its engine and its position, or a named surprise with the way out."""

import asyncio
import logging
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_fts.engine.engine import Engine
from stream_fts.errors import DataError, UsageError
from stream_fts.marks.settings import PREFIX, THE_REST
from stream_fts.runner.snapshot import NewerFormatError
from stream_fts.service.kafka import state
from stream_fts.service.kafka.config import DAMAGED_STATE, LOST_TICKS, Config
from stream_fts.service.kafka.fetched import stamp_of
from stream_fts.service.kafka.state import RUNNING, Entry, Position, Stored

log = logging.getLogger(__name__)
AFRESH = "To rebuild from the ticks and leave this state as it is, use a new --group and a new --forecasts-topic"
OTHER_SETTINGS = f"Run as before, or stop the group and change them with `stream-fts admin set`. {AFRESH}"


class Recovered(NamedTuple):
    """Where to go on, the symbols whose stored snapshots are out of date, and the records that end the journal."""

    position: Position
    changed: set[str]
    unwritten: list[Entry]


async def recover(config: Config, consumer: Any, place: TopicPartition, engine: Engine) -> Recovered:
    """Fill the engine."""
    stored = await state.read(config.broker, config.topics.state, place.partition)
    committed = await consumer.committed(place)
    if committed is None and stored.is_empty() and (position := await _from_export(config, consumer, place, engine)):
        return Recovered(await _available(config, consumer, place, position), set(engine.slots), [])
    position, given_up, unwritten = await _from_checkpoint(config, stored, committed, place, engine)
    return Recovered(await _available(config, consumer, place, position), given_up, unwritten)


async def _from_export(config: Config, consumer: Any, place: TopicPartition, engine: Engine) -> Position | None:
    """A new group goes on where an export stood, if this is the topic that it stood in."""
    origin = config.origin
    if not origin or origin.topic != place.topic or place.partition >= len(origin.partitions):
        return None
    share, (first, end) = origin.partitions[place.partition], await _ends(consumer, place)
    position = Position(share.offset, last=share.last, marking=str(config.marking or ""))
    if share.offset > end or not await _is_same_log(config, place, position, first):
        log.warning("%s partition %d is not the one that was exported, and is read from its start", *place)
        return None
    for name in share.names:
        engine.restore(engine.seeds[name])
        await asyncio.sleep(0)
    if engine.marker:
        engine.marker.changed |= set(engine.marker.families)
        for family in engine.marker.families.values() if share.marking != position.marking else ():
            family.suspend()
    log.info("%s partition %d goes on from the export, at offset %d", *place, share.offset)
    return position


async def _from_checkpoint(
    config: Config, stored: Stored, committed: int | None, place: TopicPartition, engine: Engine
) -> tuple[Position | None, set[str], list[Entry]]:
    """Return its position, the damaged symbols that the user agreed to give up, and what its journal changed."""
    where = f"the state in {config.topics.state} partition {place.partition}"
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
            stored = await asyncio.to_thread(stored.settled)
            position = stored.position()
        except DataError as error:
            damaged(where, error, "go on from the older snapshots, with each seq as it was then")
            position = replace(journalled, marking="")  # Families have missed ticks.
    if position and committed not in (None, position.offset):
        log.warning("the group's offset %d is ignored: %s belongs with offset %d", committed, where, position.offset)

    given_up = set()
    families = stored.families(position) if config.marking else {}
    wanted = (*config.marking.families, THE_REST) if config.marking else ()
    for symbol, snapshot in [*stored.snapshots.items(), *((PREFIX + n, s) for n, s in families.items() if n in wanted)]:
        try:
            engine.restore(snapshot)
        except DataError as error:
            damaged(f"the snapshot of {symbol.strip()} in {where}", error)
            given_up.add(symbol)
        except UsageError as error:
            raise UsageError(f"{where}: {error}. {OTHER_SETTINGS}") from None
        await asyncio.sleep(0)
    if engine.marker and position and position.marking != str(config.marking):
        log.info("%s was made with %s; marks now go on with %s", where, position.marking or "no marks", config.marking)
        for family in engine.marker.families.values():
            family.suspend()
            engine.marker.changed.add(family.name)
    return position, given_up & stored.snapshots.keys(), stored.unwritten


async def _ends(consumer: Any, place: TopicPartition) -> tuple[int, int]:
    return (await consumer.beginning_offsets([place]))[place], (await consumer.end_offsets([place]))[place]


async def _available(config: Config, consumer: Any, place: TopicPartition, position: Position | None) -> Position:
    first, end = await _ends(consumer, place)
    if position is None:
        return Position(first)
    if position.sent_until == RUNNING:
        position = replace(position, sent_until=end)
    if position.offset < first:
        cause = f"{first - position.offset:,} were lost to retention"
    elif position.offset > end or not await _is_same_log(config, place, position, first):
        cause = "the topic was recreated after it was deleted, or was truncated"
    else:
        return position
    surprise = f"{place.topic} partition {place.partition} was read to offset {position.offset}"
    surprise += f" and now holds {first} to {end}: {cause}"
    if LOST_TICKS not in config.accept:
        raise DataError(f"{surprise}. To keep the models and go on at offset {first}, --accept {LOST_TICKS}. {AFRESH}")
    log.warning("%s; going on at offset %d", surprise, first)
    return Position(first, families=position.families)


async def _is_same_log(config: Config, place: TopicPartition, position: Position, first: int) -> bool:
    """Whether the last record read is still there, as far as retention lets anyone tell."""
    if position.last is None or position.last[0] < first:
        return True
    async with config.broker.consumer(fetch_max_wait_ms=20) as reader:
        record = await anext(state.read_to_end(reader, place, position.last[0]), None)
    return record is not None and (record.offset, stamp_of(record)) == position.last
