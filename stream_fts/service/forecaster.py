"""Engines on the event loop, with their repartitions in a background thread."""

import asyncio
import gc
import logging
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

from stream_fts.engine.batch import Forecasts
from stream_fts.engine.engine import Engine
from stream_fts.engine.overlap import Overlap
from stream_fts.engine.warmup import load_kernels
from stream_fts.jit import Floats
from stream_fts.runner.bank import Pending, Work
from stream_fts.service.monitor import Monitor
from stream_fts.service.warmup import load_message_kernels
from stream_fts.start import Start
from stream_fts.ticks import Ticks

log = logging.getLogger(__name__)


class Forecaster:
    """Makes an instance's engines, and runs batches through them without blocking the event loop."""

    def __init__(self, monitor: Monitor, start: Start) -> None:
        self.monitor, self._start, self._has_warned = monitor, start, False
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="repartition")

    async def start(self) -> None:
        """Compiling can take seconds, which must not fall on a tick or a heartbeat."""
        self._loop = asyncio.get_running_loop()
        await self._loop.run_in_executor(self._worker, load_kernels, self._start.settings, self._start.marking)
        await self._loop.run_in_executor(self._worker, load_message_kernels)
        gc.freeze()  # What is loaded by now stays, and later collections need not walk it.

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def new_engine(self) -> Engine:
        return self._start.engine(self._submit)

    async def forecast(self, engine: Engine, ticks: Ticks) -> Forecasts:
        steps = engine.steps(ticks)
        try:
            while True:
                job = next(steps)
                await (asyncio.sleep(0) if job.done() else asyncio.wrap_future(job))
        except StopIteration as end:
            forecasts: Forecasts = end.value
            return forecasts

    def warn_of(self, overlap: Overlap | None) -> None:
        """Only the first is told."""
        if overlap and overlap.warning and not self._has_warned:
            self._has_warned = True
            log.warning("%s", overlap.warning)

    def _submit(self, job: Work) -> Pending:
        return self._worker.submit(self._run, job)

    def _run(self, job: Work) -> Floats | None:
        began = perf_counter()
        knots = job.run()
        self._loop.call_soon_threadsafe(self.monitor.repartition_seconds.observe, perf_counter() - began)
        return knots
