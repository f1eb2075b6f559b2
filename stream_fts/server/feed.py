"""`serve --feed`: a pipeline whose source is a live feed, and whose store is a recording and a state file."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from time import monotonic, time

from stream_fts.codec.encode import encode_ticks
from stream_fts.disk import atomic, check_targets
from stream_fts.errors import UsageError
from stream_fts.pipeline.batch import Batch, Output
from stream_fts.pipeline.engine import Engine
from stream_fts.server.monitor import READY
from stream_fts.server.service import Service, Source, new_pipeline, run_source
from stream_fts.server.snapshotter import Snapshotter
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.live.feed import LiveFeed
from stream_fts.state import statefile
from stream_fts.state.recording import Recording, note
from stream_fts.state.snapshot import Snapshots
from stream_fts.times import SECOND, TAIPEI, find_zone

MAX_UNREAD_BYTES = 8000
"""Of a rejected message, as it is kept in the recording."""
log = logging.getLogger(__name__)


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


@dataclass(frozen=True)
class FeedConfig:
    """A feed, what to take from it, and the files to keep. What could not work is refused before anything starts."""

    feed: LiveFeed
    reading: ReadOptions
    record: Path | None
    record_daily: bool
    load_state: Path | None
    save_state: Path | None
    checkpoint_seconds: float

    def __post_init__(self) -> None:
        state, loaded = self.save_state, self.load_state
        if self.record_daily and not self.record:
            raise UsageError("--record-daily needs --record FILE, to whose name it adds each date")
        check_targets([path for path in (self.record, state) if path], [])
        if state and state.exists() and state.stat().st_size and not (loaded and state.samefile(loaded)):
            raise UsageError(f"{state} exists, and would be lost: go on from it with --load-state, or name another")


async def serve_feed(config: FeedConfig, service: Service, stop: asyncio.Event) -> None:
    feed, monitor, pipeline = config.feed, service.monitor, new_pipeline(service)
    engine, monitor.feed, is_vendor = pipeline.engine, feed, bool(feed.links)
    decoder = config.reading.decoder(TAIPEI if is_vendor else None)
    checkpoint_due = 0.0

    def watch(output: Output) -> None:
        for _, (reason, detail) in output.rejected:
            monitor.warn(reason, "rejected a message as %s (%r); any like it are only counted", reason, detail)

    async def between_batches() -> None:
        nonlocal checkpoint_due
        if not store.is_busy() and monotonic() > checkpoint_due:
            store.begin_checkpoint()
            checkpoint_due = monotonic() + config.checkpoint_seconds
        monitor.status = "; ".join(f"{name}: {cause}" for name, cause in feed.faults.items()) or READY

    daily = find_zone(config.reading.zone) if config.record_daily else None
    with closing(Recording(config.record, feed.name, daily)) if config.record else nullcontext() as recording:
        # After a crash, the recording holds ticks that the state has not learned. They are not recorded again.
        if recording and config.load_state:
            for lines in recording.after_save(sha256(config.load_state.read_bytes()).hexdigest()):
                await service.process(pipeline, Batch.of(decoder.decode(lines).ticks))
        if count := monitor.counts["ticks"]:
            log.info("learned the %d ticks that were recorded after %s was saved", count, config.load_state)

        store = FileStore(engine, recording, config.save_state)
        engine.open_warm_start()
        await store.checkpoint()  # Recovery needs a state that the recording follows.
        live = replace(
            pipeline,
            sinks=[*pipeline.sinks, watch, store],
            store=store,
            symbols=config.reading.symbol,
            # A vendor may begin with a trade that the last run had. What the user pipes in is only warned of.
            on_already_learned="drop" if is_vendor else "warn",
            learned_until={symbol: engine.last_trade_time(symbol) for symbol in engine.slots},
            live_since=int(time() * SECOND) if is_vendor else None,
        )
        error = await run_source(service, live, feed.batches(decoder, monitor.marking), stop, between_batches)
        await store.checkpoint()
    if error:
        raise error


def feed_source(config: FeedConfig) -> Source:
    return Source(config.feed.name, partial(serve_feed, config), hours=config.feed.hours)
