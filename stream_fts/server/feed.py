"""`serve --feed`: a pipeline whose source is a live feed, and whose store is a recording and a state file."""

import asyncio
import logging
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from time import monotonic, time

from stream_fts.disk import check_targets
from stream_fts.errors import UsageError
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.output import Output
from stream_fts.server.file_store import FileStore
from stream_fts.server.in_process import new_pipeline, run_source
from stream_fts.server.monitor import READY
from stream_fts.server.service import Service
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.live.feed import LiveFeed
from stream_fts.state.recording import Recording
from stream_fts.times import SECOND, TAIPEI, find_zone

log = logging.getLogger(__name__)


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
