"""The service without a broker: one pipeline on the simulator, a replay of files or a live feed."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing
from functools import partial
from time import monotonic

from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.server.monitor import READY
from stream_fts.server.service import Service
from stream_fts.ticks import Ticks

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
"""How long a quiet source may delay a stop, a checkpoint or a change of status."""


def new_pipeline(service: Service) -> Pipeline:
    """Its output goes to the metrics, the dashboard and the event streams."""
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
