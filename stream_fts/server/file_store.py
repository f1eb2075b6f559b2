"""The store of a service without Kafka: a recording as its write-ahead log, and a state file as its checkpoint."""

import asyncio
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

from stream_fts.codec.encode import encode_ticks
from stream_fts.disk import atomic
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import Output
from stream_fts.server.snapshotter import Snapshotter
from stream_fts.state import statefile
from stream_fts.state.recording import Recording, note
from stream_fts.state.snapshot import Snapshots

MAX_UNREAD_BYTES = 8000
"""Of a rejected message, as it is kept in the recording."""


class FileStore:
    """Either file may be absent. It is also a sink, which tells it of the symbols that expire."""

    def __init__(self, engine: Engine, recording: Recording | None, state_file: Path | None) -> None:
        self._engine, self._recording, self._state_file = engine, recording, state_file
        self._snapshotter, self._has_changed = Snapshotter(engine, engine.slots), True
        self._saved = Snapshots()
        self._stored = engine.stored_snapshots()
        self._writing: asyncio.Task[None] | None = None
        self._in_a_hurry = False

    def before_batch(self, names: list[str]) -> None:
        self._snapshotter.before_batch(names)

    def append(self, batch: Batch) -> None:
        self._has_changed |= len(batch.ticks) > 0
        if self._recording:
            texts = (
                (reason, (batch.messages[index] or b"")[:MAX_UNREAD_BYTES]) for index, (reason, _) in batch.rejected
            )
            unread = [note("unread", reason=reason, text=text.decode(errors="replace")) for reason, text in texts]
            self._recording.add(encode_ticks(batch.ticks) + unread)

    def __call__(self, output: Output) -> None:
        if self._state_file:
            held = self._engine.slots
            self._snapshotter.after_batch([*(name for name in output.ticks.names if name in held), *output.challenged])

    def is_busy(self) -> bool:
        """Whether a checkpoint is being written. If the last has failed, this raises its error."""
        if self._writing and self._writing.done():
            self._writing.result()
        return bool(self._writing and not self._writing.done())

    def begin_checkpoint(self) -> None:
        """Call it between two batches, unless it `is_busy`. The rest is done beside the next ones."""
        if not self._has_changed:
            return
        self._has_changed = False
        if not self._state_file:
            if self._recording:
                self._writing = asyncio.create_task(asyncio.to_thread(self._recording.sync))
            return
        # 1. Fix the moment, in the recording too. Families are packed now.
        self._snapshotter.begin()
        if families := self._engine.families:
            self._saved.families.update({name: families.by_name[name].snapshot() for name in families.changed})
            families.changed.clear()
        self._writing = asyncio.create_task(
            self._save(self._state_file, self._recording.begin_save() if self._recording else None)
        )

    async def _save(self, path: Path, note_checksum: Callable[[str], None] | None) -> None:
        # 2. Pack the symbols that have changed. The others keep their last snapshots.
        for symbol, snapshot in (await self._snapshotter.finish(lambda: self._in_a_hurry)).items():
            self._saved.symbols.pop(symbol, None)
            self._saved.symbols.update({symbol: snapshot} if snapshot else {})

        def write() -> None:
            with atomic(path) as file:
                # 3. Write the new state file.
                checksum = sha256()
                for part in statefile.encode(self._stored | self._saved):
                    checksum.update(part)
                    file.write(part)
                # 4. Note its checksum before it replaces the old, so that whichever a crash leaves is in the recording.
                if note_checksum:
                    note_checksum(checksum.hexdigest())

        await asyncio.to_thread(write)

    async def checkpoint(self) -> None:
        """Finish the one that is under way, and take another, at full speed."""
        self._in_a_hurry = True
        if self._writing:
            await self._writing
        self.begin_checkpoint()
        if self._writing:
            await self._writing
        self._in_a_hurry = False
