"""What `publish` can send: files, standard input, a live feed, or a simulated market."""

import io
from collections.abc import Iterator
from contextlib import aclosing
from functools import partial
from itertools import chain
from pathlib import Path

from stream_fts.errors import UsageError
from stream_fts.kafka.publish.publisher import Publisher, PublishSource
from stream_fts.progress import Progress
from stream_fts.sources.clocks import Clocks
from stream_fts.sources.files.locate import STDIN, expand
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.files.playlist import Playlist
from stream_fts.sources.live.feed import LiveFeed, is_feed
from stream_fts.sources.live.stdin import input_chunks, lines_of, peek
from stream_fts.sources.pace import paced
from stream_fts.sources.simulator import from_now
from stream_fts.ticks import Ticks
from stream_fts.times import TAIPEI

SIMULATED_RATE = 20.0
"""Ticks a second of market time, so that the default speed gives the demo's rate."""


def choose_source(
    files: list[str], reading: ReadOptions, speed: float, progress: Progress, *, resume: bool, url: str | None
) -> PublishSource:
    """The source that these arguments name. With no file, it is the simulated market."""
    if any(is_feed(name) and not Path(name).exists() for name in files):
        if len(files) > 1 or resume:
            raise UsageError("a live feed is published by itself, and without --resume")
        return partial(_forward_feed, LiveFeed(files[0], url, quotes=reading.quotes), reading)
    if files == [STDIN]:
        return _from_stdin(reading, speed, progress, resume=resume)
    if files:
        return partial(_send_files, Playlist(expand(files), reading, progress), speed, progress)
    if set(reading.features) - {"price", "volume"}:
        raise UsageError("the simulated market has no feature but its volume")
    return partial(_send_simulated, from_now(SIMULATED_RATE, 0.0, reading.symbol), speed, progress)


def _from_stdin(reading: ReadOptions, speed: float, progress: Progress, *, resume: bool) -> PublishSource:
    """Messages are forwarded at once. Anything else is read to its end as a table."""
    chunks, decoder = input_chunks(), reading.decoder()
    seen, is_live = peek(chunks, lambda line: not decoder.decode_each([line]).rejected)
    if not is_live:
        table = io.BytesIO(b"".join([seen, *chunks]))
        return partial(_send_files, Playlist([Path(STDIN)], reading, progress, table), speed, progress)
    if resume:
        raise UsageError("--resume is for files and tables: live messages cannot be played again")
    return partial(_forward_lines, chain([seen], chunks), reading)


async def _send_files(playlist: Playlist, speed: float, progress: Progress, publisher: Publisher) -> None:
    with progress.counting("publishing", playlist.total) as advance:
        async for ticks in paced(map(publisher.unsent, playlist), speed, clocks=playlist.clocks(publisher.marking)):
            await publisher.send(ticks)
            advance(ticks.trades())


async def _send_simulated(batches: Iterator[Ticks], speed: float, progress: Progress, publisher: Publisher) -> None:
    progress.say("publishing a simulated market until stopped")
    async for ticks in paced(batches, speed, clocks=Clocks(publisher.marking) if publisher.marking else None):
        await publisher.send(ticks)


async def _forward_lines(chunks: Iterator[bytes], reading: ReadOptions, publisher: Publisher) -> None:
    decoder = reading.decoder()
    async with aclosing(lines_of(chunks)) as batches:
        async for lines in batches:
            await publisher.forward(decoder.decode(lines), reading.symbol)


async def _forward_feed(feed: LiveFeed, reading: ReadOptions, publisher: Publisher) -> None:
    async with aclosing(feed.batches(reading.decoder(TAIPEI), publisher.marking)) as batches:
        async for batch in batches:
            await publisher.forward(batch, reading.symbol)
