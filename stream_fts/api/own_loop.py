"""An async generator on an event loop of its own.

Closing our Kafka clients ends every aiokafka task on their loop, which must not touch a caller's own clients.
"""

import asyncio
import threading
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress


async def on_own_loop(batches: AsyncGenerator[list[bytes]]) -> AsyncGenerator[list[bytes]]:
    """`batches` is endless. It is read one batch ahead, in a daemon thread."""
    caller_loop, queue = asyncio.get_running_loop(), asyncio.Queue[list[bytes] | Exception]()
    runner, room = asyncio.Runner(loop_factory=asyncio.new_event_loop), asyncio.Semaphore()
    own_loop = runner.get_loop()

    async def pump() -> None:
        try:
            async with aclosing(batches):
                async for batch in batches:
                    await room.acquire()
                    caller_loop.call_soon_threadsafe(queue.put_nowait, batch)
        except Exception as fault:
            with suppress(RuntimeError):  # The caller's loop may have closed.
                caller_loop.call_soon_threadsafe(queue.put_nowait, fault)

    def run() -> None:
        with runner, suppress(asyncio.CancelledError):
            own_loop.run_until_complete(task)

    task = own_loop.create_task(pump())
    (thread := threading.Thread(target=run, name="stream-fts subscription", daemon=True)).start()
    try:
        while not isinstance(item := await queue.get(), Exception):
            with suppress(RuntimeError):
                own_loop.call_soon_threadsafe(room.release)
            yield item
        raise item
    finally:
        with suppress(RuntimeError):
            own_loop.call_soon_threadsafe(task.cancel)
        for _ in range(500):
            if not thread.is_alive():
                break
            await asyncio.sleep(0.01)
