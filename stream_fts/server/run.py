"""Running a service until its input ends or a signal comes. `kafka.consumer` and `feed` are two of its sources."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import closing
from functools import partial
from typing import NamedTuple, TypeAlias

from stream_fts.hours import Hours
from stream_fts.marks.settings import Marking
from stream_fts.options import HttpOptions
from stream_fts.pipeline.start import Start
from stream_fts.progress import Progress
from stream_fts.second_compiler import Loader
from stream_fts.server.feed import FeedConfig, serve_feed
from stream_fts.server.http import listening
from stream_fts.server.lifecycle import stop_on_signals
from stream_fts.server.monitor import Monitor
from stream_fts.server.service import Service, replay
from stream_fts.sources.clocks import Clocks
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.pace import paced
from stream_fts.sources.simulator import from_now

Announce: TypeAlias = Callable[[str, str], None]
"""Called with what is being forecast and the dashboard's URL, once that answers."""

DEMO_RATE, DEMO_HEAD_START = 200.0, 130.0
"""Ticks a second, and the seconds played at once so that there is something to see."""


class Source(NamedTuple):
    """What a service forecasts. `run` must end soon after its event is set, and `preloads` load its own kernels."""

    name: str
    run: Callable[[Service, asyncio.Event], Awaitable[None]]
    preloads: tuple[Loader, ...] = ()
    hours: Hours | None = None


def simulator_source(globs: tuple[str, ...], marking: Marking | None, seconds: float | None) -> Source:
    ticks = paced(
        from_now(DEMO_RATE, DEMO_HEAD_START, globs), 1.0, DEMO_HEAD_START, Clocks(marking) if marking else None
    )
    return Source("a simulated market", partial(replay, ticks, seconds))


def replay_source(
    names: list[str],
    reading: ReadOptions,
    marking: Marking | None,
    speed: float,
    progress: Progress,
    *,
    keep_open: bool,
) -> Source:
    # Only this source needs polars, which costs a quarter of a second and 50 MB.
    from stream_fts.sources.files.locate import expand
    from stream_fts.sources.files.playlist import Playlist

    paths = expand(names)
    name = f"a replay of {paths[0].name if len(paths) == 1 else f'{len(paths)} files'}"
    playlist = Playlist(paths, reading, progress)

    async def run(service: Service, stop: asyncio.Event) -> None:
        service.monitor.mode = "replay"
        await replay(paced(playlist, speed, clocks=playlist.clocks(marking)), None, service, stop)
        if keep_open and not stop.is_set():
            service.monitor.mode = "replay ended"
            progress.say("the replay has ended; the dashboard stays up until this is stopped")
            await stop.wait()

    return Source(name, run, hours=playlist.hours)


def feed_source(config: FeedConfig) -> Source:
    return Source(config.feed.name, partial(serve_feed, config), hours=config.feed.hours)


def run_service(
    start: Start, source: Source, http: HttpOptions, zone: str, hours: Hours | None, announce: Announce
) -> Monitor:
    """`zone` is that in which the dashboard shows times, and `hours` replace the source's."""
    monitor = Monitor(start.settings, source.name, start.marking, hours or source.hours)

    async def run() -> None:
        stop = stop_on_signals()
        with closing(Service(monitor, start)) as service:
            async with listening(monitor, http, zone) as url:
                announce(source.name, url)
                await service.start(*source.preloads)
                if not stop.is_set():
                    await source.run(service, stop)

    asyncio.run(run())
    return monitor
