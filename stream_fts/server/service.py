"""Pipelines on the event loop, with their repartitions in a background thread."""

import asyncio
import gc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import perf_counter

from stream_fts.codec.preload import load_codec_kernels
from stream_fts.jit import Records
from stream_fts.marks.settings import Marking
from stream_fts.models.common.jobs import Job, Pending
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.output import Output
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.pipeline.preload import load_kernels
from stream_fts.pipeline.start import Start
from stream_fts.second_compiler import Loader
from stream_fts.server.monitor import Monitor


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
        """For the engines that it makes from now on."""
        if marking != self._start.marking:
            await self._loop.run_in_executor(self._worker, load_kernels, self._start.settings, marking)
            self._start = replace(self._start, marking=marking)
            self.monitor.set_marking(marking)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def new_engine(self) -> Engine:
        return self._start.engine(self._submit)

    async def process(self, pipeline: Pipeline, batch: Batch) -> Output:
        steps = pipeline.steps(batch)
        try:
            while True:
                job = next(steps)
                await (asyncio.sleep(0) if job.done() else asyncio.wrap_future(job))
        except StopIteration as end:
            output: Output = end.value
            return output

    def _submit(self, job: Job) -> Pending:
        return self._worker.submit(self._run, job)

    def _run(self, job: Job) -> Records | None:
        began = perf_counter()
        result = job.run()
        self._loop.call_soon_threadsafe(self.monitor.repartition_seconds.observe, perf_counter() - began)
        return result
