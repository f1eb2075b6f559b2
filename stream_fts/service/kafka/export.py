"""A group's last checkpoint as a state file."""

import asyncio
from pathlib import Path

from stream_fts.disk import atomic, check_targets
from stream_fts.engine import statefile
from stream_fts.errors import DataError
from stream_fts.marks.settings import PREFIX
from stream_fts.runner.snapshot import unpack
from stream_fts.service.kafka.broker import Broker, one_shot
from stream_fts.service.kafka.stopped import Checkpoint, read_checkpoints
from stream_fts.service.kafka.topics import Topics


def export(broker: Broker, topics: Topics, file: Path) -> int:
    """Write the file, and return its number of symbols."""
    check_targets([file], [])
    checkpoints = asyncio.run(_read(broker, topics))
    snapshots = {name: snapshot for checkpoint in checkpoints for name, snapshot in checkpoint.snapshots.items()}
    for name, snapshot in snapshots.items():
        try:
            unpack(snapshot)
        except DataError as error:
            raise DataError(f"the snapshot of {name.strip()} in {topics.state}: {error}") from None
    shares = [
        statefile.Share(own.position.offset, own.position.last, list(own.snapshots), own.position.marking)
        for own in checkpoints
    ]
    with atomic(file) as out:
        out.writelines(statefile.encode(list(snapshots.values()), statefile.Origin(topics.ticks, shares)))
    return sum(not name.startswith(PREFIX) for name in snapshots)


async def _read(broker: Broker, topics: Topics) -> list[Checkpoint]:
    async with one_shot():
        return await read_checkpoints(broker, topics)
