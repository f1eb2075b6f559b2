"""Taking over a partition: its engine and its next offset, or a named surprise with the way out."""

import asyncio
import logging
from typing import Any

from aiokafka import TopicPartition

from stream_fts.engine.engine import Engine
from stream_fts.errors import DataError, UsageError
from stream_fts.methods.snapshot import NewerFormatError
from stream_fts.service.kafka import state
from stream_fts.service.kafka.config import DAMAGED_STATE, LOST_TICKS, Config

log = logging.getLogger(__name__)
AFRESH = "To rebuild from the ticks and leave this state as it is, use a new --group"


async def recover(config: Config, consumer: Any, place: TopicPartition, engine: Engine) -> tuple[int, set[str]]:
    """Fill the engine. Return the next offset, and the damaged symbols that the user agreed to give up."""
    where = f"the state in {config.topics.state} partition {place.partition}"
    stored = await state.read(config.broker, config.topics.state, place.partition)
    offset = committed = await consumer.committed(place)

    def damaged(what: str, error: DataError) -> None:
        if isinstance(error, NewerFormatError):
            raise DataError(f"{what}: {error}. {AFRESH}")
        if DAMAGED_STATE not in config.accept:
            raise DataError(f"{what}: {error}. {AFRESH}; to go on without what is lost, --accept {DAMAGED_STATE}")
        log.warning("%s: %s; going on without it", what, error)

    try:
        if (saved := stored.offset()) is not None:
            offset = saved
            stored.check_count()
        elif committed is not None:
            raise DataError(f"it is empty, though the group has read to offset {committed}")
    except DataError as error:
        damaged(where, error)
    if committed is not None and committed != offset:
        log.warning("the group's offset %d is ignored: %s belongs with offset %d", committed, where, offset)

    given_up = set()
    for symbol, snapshot in stored.snapshots.items():
        try:
            engine.restore(snapshot)
        except DataError as error:
            damaged(f"the snapshot of {symbol} in {where}", error)
            given_up.add(symbol)
        except UsageError as error:
            raise UsageError(f"{where}: {error}. Run as before to go on from it. {AFRESH}") from None
        await asyncio.sleep(0)
    return await _available(config, consumer, place, offset), given_up


async def _available(config: Config, consumer: Any, place: TopicPartition, offset: int | None) -> int:
    first: int = (await consumer.beginning_offsets([place]))[place]
    end: int = (await consumer.end_offsets([place]))[place]
    if offset is None:
        return first
    if first <= offset <= end:
        return offset
    cause = f"{first - offset:,} were lost to retention" if offset < first else "the topic was recreated or truncated"
    surprise = (
        f"{place.topic} partition {place.partition} holds offsets {first} to {end}, and the next is {offset}: {cause}"
    )
    if LOST_TICKS not in config.accept:
        raise DataError(f"{surprise}. To keep the models and go on at offset {first}, --accept {LOST_TICKS}. {AFRESH}")
    log.warning("%s; going on at offset %d", surprise, first)
    return first
