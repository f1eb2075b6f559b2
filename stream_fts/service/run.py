"""The ways to run the service, each until its input ends or a signal comes."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing
from functools import partial
from typing import TypeAlias

from stream_fts.files.options import ReadOptions
from stream_fts.play.pace import paced
from stream_fts.play.simulator import from_now
from stream_fts.progress import Progress
from stream_fts.service.forecaster import Forecaster
from stream_fts.service.http.server import Listener, listening
from stream_fts.service.kafka.config import Config
from stream_fts.service.kafka.session import consume
from stream_fts.service.lifecycle import stop_on_signals
from stream_fts.service.live import Live, follow
from stream_fts.service.monitor import Monitor
from stream_fts.service.replay import replay
from stream_fts.start import Start

Announce: TypeAlias = Callable[[str, str], None]
"""Called with what is being forecast and the dashboard's URL, once that answers."""
Feed: TypeAlias = Callable[[Forecaster, asyncio.Event], Awaitable[None]]
"""It must end soon after its event is set."""

DEMO_RATE, DEMO_HEAD_START = 200.0, 130.0
"""Ticks a second, and the seconds played at once so that there is something to see."""


def demo(
    start: Start, listener: Listener, announce: Announce, globs: tuple[str, ...], seconds: float | None
) -> Monitor:
    ticks = paced(from_now(DEMO_RATE, DEMO_HEAD_START, globs), 1.0, DEMO_HEAD_START)
    return _serve(start, listener, announce, "a simulated market", partial(replay, ticks, seconds))


def files(
    start: Start,
    listener: Listener,
    announce: Announce,
    names: list[str],
    reading: ReadOptions,
    speed: float,
    progress: Progress,
) -> Monitor:
    # Only this way needs polars, which costs a quarter of a second and 50 MB.
    from stream_fts.files.locate import expand
    from stream_fts.files.playlist import Playlist

    paths = expand(names)
    source = f"a replay of {paths[0].name if len(paths) == 1 else f'{len(paths)} files'}"
    ticks = paced(Playlist(paths, reading, progress.say), speed)
    return _serve(start, listener, announce, source, partial(replay, ticks, None))


def live(start: Start, listener: Listener, announce: Announce, feed: Live) -> Monitor:
    return _serve(start, listener, announce, feed.feed.name, partial(follow, feed))


def kafka(start: Start, listener: Listener, announce: Announce, config: Config) -> Monitor:
    return _serve(start, listener, announce, f"the topic {config.topics.ticks}", partial(consume, config))


def _serve(start: Start, listener: Listener, announce: Announce, source: str, feed: Feed) -> Monitor:
    monitor = Monitor(start.settings, source, start.marking)

    async def run() -> None:
        stop = stop_on_signals()
        with closing(Forecaster(monitor, start)) as forecaster:
            async with listening(monitor, listener) as url:
                announce(source, url)
                await forecaster.start()
                if not stop.is_set():
                    await feed(forecaster, stop)

    asyncio.run(run())
    return monitor
