"""The service on a live feed, with no broker. A recording and a state file take the place of Kafka's topics."""

import asyncio
import logging
from contextlib import ExitStack, aclosing, closing
from dataclasses import dataclass
from datetime import tzinfo
from hashlib import sha256
from pathlib import Path
from time import monotonic
from typing import Self

import numpy as np

from stream_fts.disk import atomic, check_targets
from stream_fts.engine import statefile
from stream_fts.engine.overlap import find_overlap
from stream_fts.errors import UsageError
from stream_fts.feeds.live import LiveFeed
from stream_fts.files.options import ReadOptions
from stream_fts.service.forecaster import Forecaster
from stream_fts.service.monitor import LEARNED, READY
from stream_fts.service.replay import forecast
from stream_fts.ticks import TAIPEI, find_zone
from stream_fts.wire.decode import Decoded, Decoder
from stream_fts.wire.encode import encode_ticks
from stream_fts.wire.recording import Recording, note

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Live:
    """A feed, what to take from it, and the files to keep."""

    feed: LiveFeed
    zone: tzinfo
    symbols: tuple[str, ...]
    record: Path | None
    loaded: Path | None
    state: Path | None
    checkpoint_seconds: float

    @classmethod
    def of(
        cls,
        name: str,
        url: str | None,
        reading: ReadOptions,
        record: Path | None,
        loaded: Path | None,
        state: Path | None,
        checkpoint_seconds: float,
    ) -> Self:
        """Refuse what could not work before anything is started."""
        feed = LiveFeed(name, url, quotes=reading.quotes)
        check_targets([path for path in (record, state) if path], [])
        if state and state.exists() and state.stat().st_size and not (loaded and state.samefile(loaded)):
            raise UsageError(f"{state} exists, and would be lost: go on from it with --load-state, or name another")
        zone = TAIPEI if feed.links else find_zone(reading.zone)
        return cls(feed, zone, reading.symbols, record, loaded, state, checkpoint_seconds)


async def follow(live: Live, forecaster: Forecaster, stop: asyncio.Event) -> None:
    with ExitStack() as opened:
        recording = opened.enter_context(closing(Recording(live.record, live.feed.name))) if live.record else None
        await _Follower(live, forecaster, recording).run(stop)


def _saved(state: bytes) -> bytes:
    return note("saved", sha256=sha256(state).hexdigest())


class _Follower:
    """One task records, forecasts and saves in turn, so that a state holds exactly what was recorded before it."""

    def __init__(self, live: Live, forecaster: Forecaster, recording: Recording | None) -> None:
        self._live, self._forecaster, self._recording, self._monitor = live, forecaster, recording, forecaster.monitor
        self._engine = self._monitor.engines[0] = forecaster.new_engine()
        self._decoder = Decoder(live.zone, quotes=bool(self._engine.marker))
        self._moved_on: set[str] = set()
        self._warned_of: set[str] = set()
        self._has_changed = True
        self._monitor.feed = live.feed.condition

    async def run(self, stop: asyncio.Event) -> None:
        await self._catch_up()
        await self._checkpoint()
        due = monotonic() + self._live.checkpoint_seconds
        async with aclosing(self._live.feed.lines()) as batches:
            coming = asyncio.ensure_future(anext(batches, None))
            try:
                while not stop.is_set() or coming.done():
                    faults = self._live.feed.condition.faults.items()
                    self._monitor.status = "; ".join(f"{name}: {words}" for name, words in faults) or READY
                    if (await asyncio.wait([coming], timeout=0.1))[0]:
                        if coming.exception() or (lines := coming.result()) is None:
                            break
                        await self._take(lines)
                        coming = asyncio.ensure_future(anext(batches, None))
                    if monotonic() > due:
                        await self._checkpoint()
                        due = monotonic() + self._live.checkpoint_seconds
                await self._checkpoint()
                if coming.done():
                    coming.result()
            finally:
                coming.cancel()
                await asyncio.wait([coming])

    async def _catch_up(self) -> None:
        """Learn what was recorded after the loaded state was saved."""
        if self._recording and self._live.loaded:
            for lines in self._recording.after(_saved(self._live.loaded.read_bytes())):
                await forecast(self._forecaster, self._engine, self._decoder.decode(lines).ticks, monotonic())
            if count := self._monitor.counts["ticks"]:
                log.info("learned the %d ticks that were recorded after %s was saved", count, self._live.loaded)

    async def _take(self, lines: list[bytes]) -> None:
        received, lines = monotonic(), [line for line in lines if line.strip()]
        decoded = self._decoder.decode(lines).selected(self._live.symbols)
        decoded = self._without_learned(decoded.once(self._engine.twins))
        for _, (reason, detail) in decoded.rejected:
            if reason not in self._warned_of:
                self._warned_of.add(reason)
                log.warning("rejected a message as %s (%r); any like it are only counted", reason, detail)
        self._monitor.count_left_out(decoded)
        if self._recording:
            unread = [
                note("unread", reason=rejection.reason, text=lines[index][:8000].decode(errors="replace"))
                for index, rejection in decoded.rejected
            ]
            self._recording.add(encode_ticks(decoded.ticks) + unread)
        if len(decoded.ticks):
            self._has_changed = True
            self._live.feed.condition.saw(decoded.ticks)
            await forecast(self._forecaster, self._engine, decoded.ticks, received)

    def _without_learned(self, decoded: Decoded) -> Decoded:
        """A vendor may begin with a trade that the last run had. What the user pipes in is only warned of."""
        if not self._live.loaded or not len(decoded.ticks):
            return decoded
        until = self._engine.learned_until
        overlap = find_overlap(decoded.ticks, lambda symbol: None if symbol in self._moved_on else until(symbol))
        if overlap and self._live.feed.links:
            decoded = decoded.without(overlap.rows, LEARNED)
        else:
            self._forecaster.warn_of(overlap)
        self._moved_on.update(decoded.ticks[~np.isnan(decoded.ticks.price)].present())
        return decoded

    async def _checkpoint(self) -> None:
        """The note reaches the disk first, so that whichever state a crash leaves is found in the recording."""
        if not self._has_changed:
            return
        self._has_changed = False
        state = b"".join(statefile.encode(self._engine.snapshots())) if self._live.state else b""

        def write() -> None:
            if self._recording:
                self._recording.add([_saved(state)] * bool(state))
                self._recording.sync()
            if self._live.state:
                with atomic(self._live.state) as file:
                    file.write(state)

        await asyncio.to_thread(write)
