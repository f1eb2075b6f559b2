"""The service on an in-process feed: files, or the simulator."""

import asyncio
import logging
from collections.abc import AsyncIterator
from time import monotonic

from stream_fts.engine.engine import Engine
from stream_fts.service.forecaster import Forecaster
from stream_fts.service.lifecycle import until
from stream_fts.service.monitor import READY, TOO_MANY_SYMBOLS
from stream_fts.ticks import Ticks

log = logging.getLogger(__name__)


async def forecast(forecaster: Forecaster, engine: Engine, ticks: Ticks, received: float) -> None:
    """Forecast a batch for the dashboard, the metrics and the event streams."""
    forecasts = await forecaster.forecast(engine, ticks)
    if len(forecasts.refused) and not forecaster.monitor.rejected[TOO_MANY_SYMBOLS]:
        log.warning("over %d symbols: new ones are refused until --max-symbols is raised", engine.capacity)
    forecaster.monitor.count(forecasts)
    forecaster.monitor.show(forecasts.ticks, forecasts.records, received)
    if forecasts.marks:
        forecaster.monitor.show_marks(*forecasts.marks.gather())


async def replay(
    batches: AsyncIterator[Ticks], duration: float | None, forecaster: Forecaster, stop: asyncio.Event
) -> None:
    monitor = forecaster.monitor
    engine = monitor.engines[0] = forecaster.new_engine()
    in_batch = asyncio.Lock()

    async def play() -> None:
        async for ticks in batches:
            async with in_batch:
                received = monotonic()
                forecaster.warn_of(engine.overlap(ticks))
                await forecast(forecaster, engine, ticks, received)

    async def end_between_batches() -> None:
        await stop.wait()
        async with in_batch:
            ended.set()

    if duration is not None:
        asyncio.get_running_loop().call_later(duration, stop.set)
    ended = asyncio.Event()
    ending = asyncio.create_task(end_between_batches())
    monitor.status = READY
    await until(ended, play())
    ending.cancel()
