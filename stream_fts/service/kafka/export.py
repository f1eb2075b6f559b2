"""A group's last checkpoint as a state file."""

import asyncio
from pathlib import Path

from stream_fts.disk import atomic, check_targets
from stream_fts.engine import statefile
from stream_fts.errors import DataError
from stream_fts.runner.snapshot import unpack
from stream_fts.service.kafka import state
from stream_fts.service.kafka.broker import Broker, one_shot
from stream_fts.service.kafka.topics import Topics, partition_counts


def export(broker: Broker, topics: Topics, file: Path) -> int:
    """Write the file, and return its number of symbols."""
    check_targets([file], [])
    snapshots = asyncio.run(stored_snapshots(broker, topics))
    with atomic(file) as out:
        out.writelines(statefile.encode(snapshots))
    return len(snapshots)


async def stored_snapshots(broker: Broker, topics: Topics) -> list[bytes]:
    """Every symbol's last checkpoint. It only reads, so the service may be running."""
    async with one_shot():
        async with broker.admin() as admin:
            counts = await partition_counts(admin)
        if topics.state not in counts:
            raise DataError(f"there is no topic {topics.state}: check --group and --ticks-topic")
        snapshots: dict[str, bytes] = {}
        for partition in range(counts[topics.state]):
            stored = await state.read(broker, topics.state, partition)
            try:
                stored.check_whole()
                snapshots |= {unpack(snapshot).symbol: snapshot for snapshot in stored.snapshots.values()}
            except DataError as error:
                raise DataError(f"the state in {topics.state} partition {partition}: {error}") from None
        return list(snapshots.values())
