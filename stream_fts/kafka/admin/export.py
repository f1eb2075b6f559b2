"""A group's last checkpoint as a state file."""

import asyncio
from pathlib import Path

from stream_fts.disk import atomic, check_targets
from stream_fts.errors import DataError
from stream_fts.kafka.client.broker import Broker, one_shot
from stream_fts.kafka.client.topics import Topics
from stream_fts.kafka.store.offline import StoredCheckpoint, read_checkpoints
from stream_fts.models.settings import Settings
from stream_fts.state import statefile
from stream_fts.state.snapshot import Snapshots, unpack
from stream_fts.state.stored_names import stored_name


def export(broker: Broker, topics: Topics, file: Path) -> int:
    """Write the file, and return its number of symbols."""
    check_targets([file], [])
    snapshots, origin = Snapshots(), statefile.Origin(topics.ticks, [])
    for checkpoint in asyncio.run(_read(broker, topics)):
        names, position = [], checkpoint.position
        for name, is_family, snapshot in checkpoint.snapshots.entries():
            names.append(stored_name(name, is_family=is_family))
            try:
                Settings.stored(unpack(snapshot).settings)
            except DataError as error:
                raise DataError(f"the snapshot of {'family ' * is_family}{name} in {topics.state}: {error}") from None
        snapshots |= checkpoint.snapshots
        origin.partitions.append(statefile.PartitionOrigin(position.offset, position.last, names, position.marking))
    with atomic(file) as out:
        out.writelines(statefile.encode(snapshots, origin))
    return len(snapshots.symbols)


async def _read(broker: Broker, topics: Topics) -> list[StoredCheckpoint]:
    async with one_shot():
        return await read_checkpoints(broker, topics)
