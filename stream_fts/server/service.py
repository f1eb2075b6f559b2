"""The service: pipelines on the event loop, with their repartitions in a background thread, until a signal comes.

`kafka.consumer` and `feed` are two of its sources. The others are here.
"""

import asyncio
import gc
import logging
from collections.abc import AsyncGenerator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, closing
from dataclasses import replace
from functools import partial
from time import monotonic, perf_counter
from typing import NamedTuple, TypeAlias, cast

from stream_fts.codec.encode import load_codec_kernels
from stream_fts.hours import Hours
from stream_fts.jit import Loader, Records
from stream_fts.marks.settings import Marking
from stream_fts.models.common.stage import Job
from stream_fts.options import HttpOptions
from stream_fts.pipeline.batch import Batch, Output
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.pipeline.start import Start, load_kernels
from stream_fts.progress import Progress
from stream_fts.server.http import listening
from stream_fts.server.lifecycle import stop_on_signals
from stream_fts.server.monitor import READY, Monitor
from stream_fts.sources.files.options import ReadOptions
from stream_fts.sources.pace import Clocks, paced
from stream_fts.sources.simulator import from_now
from stream_fts.ticks import Ticks

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
"""How long a quiet source may delay a stop, a checkpoint or a change of status."""


class Service:
    """Makes an instance's engines, and runs batches through their pipelines without blocking the event loop."""

    def __init__(self, monitor: Monitor, start: Start) -> None:
        self.monitor, self._start = monitor, start
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="repartition")

    async def start(self, *preloads: Loader) -> None:
        """Load the kernels. Compiling can take seconds, which must not fall on a tick or a heartbeat."""
        self._loop = asyncio.get_running_loop()
        settings, marking = self._start.settings, self._start.marking
        await self._loop.run_in_executor(self._worker, load_kernels, settings, marking, load_codec_kernels, *preloads)
        gc.freeze()  # What is loaded by now stays, and later collections need not walk it.

    async def set_marking(self, marking: Marking | None) -> None:
        """Change the settings of marks, for the engines that it makes from now on."""
        if marking != self._start.marking:
            await self._loop.run_in_executor(self._worker, load_kernels, self._start.settings, marking)
            self._start = replace(self._start, marking=marking)
            self.monitor.set_marking(marking)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def new_engine(self) -> Engine:
        return self._start.engine(lambda job: self._worker.submit(self._run, job))

    async def process(self, pipeline: Pipeline, batch: Batch) -> Output:
        steps = pipeline.steps(batch)
        try:
            while True:
                job = next(steps)
                await (asyncio.sleep(0) if job.done() else asyncio.wrap_future(job))
        except StopIteration as end:
            return cast(Output, end.value)

    def _run(self, job: Job) -> Records | None:
        began = perf_counter()
        result = job()
        self._loop.call_soon_threadsafe(self.monitor.repartition_seconds.observe, perf_counter() - began)
        return result


def new_pipeline(service: Service) -> Pipeline:
    """A pipeline whose output goes to the metrics, the dashboard and the event streams."""
    monitor = service.monitor
    engine = monitor.engines[0] = service.new_engine()
    return Pipeline(engine, [monitor.count, monitor.show_output], warn=partial(log.warning, "%s"))


async def run_source(
    service: Service,
    pipeline: Pipeline,
    source: AsyncGenerator[Batch],
    stop: asyncio.Event,
    between_batches: Callable[[], Awaitable[None]] | None = None,
) -> Exception | None:
    """Process a source until it ends or `stop` is set. If it failed, return its error: the state is still whole."""
    async with aclosing(source):
        coming = asyncio.ensure_future(anext(source, None))
        try:
            while not stop.is_set() or coming.done():
                if between_batches:
                    await between_batches()
                if (await asyncio.wait([coming], timeout=POLL_SECONDS))[0]:
                    if isinstance(error := coming.exception(), Exception):
                        return error
                    if (batch := coming.result()) is None:
                        break
                    received = monotonic()
                    output = await service.process(pipeline, batch)
                    service.monitor.latency.observe(monotonic() - received, len(output.ticks))
                    coming = asyncio.ensure_future(anext(source, None))
        finally:
            coming.cancel()
            await asyncio.wait([coming])
    return None


async def replay(ticks: AsyncGenerator[Ticks], seconds: float | None, service: Service, stop: asyncio.Event) -> None:
    """Play ticks that need no store, for at most so many seconds."""
    if seconds is not None:
        asyncio.get_running_loop().call_later(seconds, stop.set)
    service.monitor.status = READY
    async with aclosing(ticks):
        if error := await run_source(service, new_pipeline(service), (Batch.of(each) async for each in ticks), stop):
            raise error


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


def run_service(
    start: Start, source: Source, http: HttpOptions, zone: str, hours: str | None, announce: Announce
) -> Monitor:
    """`zone` is that in which the dashboard shows times, and `hours` replace the source's."""
    monitor = Monitor(start.settings, source.name, start.marking, Hours.of(hours, zone) or source.hours)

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
