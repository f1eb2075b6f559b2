"""The store of a service without Kafka: a recording as its write-ahead log, and a state file as its checkpoint."""

import asyncio
from collections.abc import Iterable
from hashlib import sha256
from pathlib import Path

from stream_fts.codec.encode import encode_ticks
from stream_fts.disk import atomic
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.state import statefile
from stream_fts.state.recording import Recording, note

MAX_UNREAD_BYTES = 8000
"""Of a rejected message, as it is kept in the recording."""


class FileStore:
    """Either file may be absent. Call it from one task, so that a state holds exactly what was recorded before it."""

    def __init__(self, engine: Engine, recording: Recording | None, state_file: Path | None) -> None:
        self._engine, self._recording, self._state_file = engine, recording, state_file
        self._has_changed = True

    def append(self, batch: Batch) -> None:
        self._has_changed |= len(batch.ticks) > 0
        if self._recording:
            texts = (
                (reason, (batch.messages[index] or b"")[:MAX_UNREAD_BYTES]) for index, (reason, _) in batch.rejected
            )
            unread = [note("unread", reason=reason, text=text.decode(errors="replace")) for reason, text in texts]
            self._recording.add(encode_ticks(batch.ticks) + unread)

    def recorded_after(self, state_file: Path) -> Iterable[list[bytes]]:
        """The lines that were recorded after a state was saved."""
        return self._recording.after(_saved_note(state_file.read_bytes())) if self._recording else ()

    async def checkpoint(self) -> None:
        if not self._has_changed:
            return
        # 1. Take the snapshots.
        self._has_changed = False
        state = b"".join(statefile.encode(self._engine.snapshots())) if self._state_file else b""

        def write() -> None:
            # 2. Note their checksum in the recording first, so that whichever state a crash leaves is found there.
            if self._recording:
                self._recording.add([_saved_note(state)] * bool(state))
                self._recording.sync()
            # 3. Replace the state file.
            if self._state_file:
                with atomic(self._state_file) as file:
                    file.write(state)

        await asyncio.to_thread(write)


def _saved_note(state: bytes) -> bytes:
    return note("saved", sha256=sha256(state).hexdigest())
