"""An async generator on an event loop of its own, which any thread or any other loop can read.

Closing our Kafka clients ends every aiokafka task on their loop, which must not touch a caller's own clients.
"""

import asyncio
import threading
from collections.abc import AsyncGenerator
from concurrent.futures import Future
from contextlib import aclosing, suppress
from time import monotonic

CLOSE_SECONDS = 5.0


class OwnLoop:
    """`batches` is endless. It is read one batch ahead, in a daemon thread."""

    def __init__(self, batches: AsyncGenerator[list[bytes]]) -> None:
        self._requests = asyncio.Queue[Future[list[bytes]]]()
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._task = self._loop.create_task(self._pump(batches))
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, name="stream-fts subscription", daemon=True)
        self._thread.start()

    def next_batch(self) -> Future[list[bytes]]:
        self._loop.call_soon_threadsafe(self._requests.put_nowait, request := Future[list[bytes]]())
        return request

    def close(self) -> None:
        """End the thread, and wait a while for it. The garbage collector may call this in that very thread."""
        if self._stop() and threading.current_thread() is not self._thread:
            self._thread.join(CLOSE_SECONDS)

    async def aclose(self) -> None:
        """`close`, without blocking the caller's loop."""
        if self._stop():
            deadline = monotonic() + CLOSE_SECONDS
            while self._thread.is_alive() and monotonic() < deadline:
                await asyncio.sleep(0.01)

    def _stop(self) -> bool:
        """Return whether this is the first time. A second cancellation would cut short the closing of the clients."""
        if self._is_closed:
            return False
        self._is_closed = True
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._task.cancel)
        return True

    async def _pump(self, batches: AsyncGenerator[list[bytes]]) -> None:
        try:
            async with aclosing(batches):
                async for batch in batches:
                    if (request := await self._requests.get()).set_running_or_notify_cancel():
                        request.set_result(batch)
        except Exception as fault:
            if (request := await self._requests.get()).set_running_or_notify_cancel():
                request.set_exception(fault)

    def _run(self) -> None:
        with self._runner, suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
