"""Starting and stopping: signals, and the HTTP server around whatever feeds the engine."""

import asyncio
import signal
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from typing import Any

from stream_fts.service.forecaster import Forecaster
from stream_fts.service.http import Listener, listening


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def until(stop: asyncio.Event, work: Awaitable[Any]) -> None:
    """Do the work, but cancel it if `stop` comes first."""
    task, stopping = asyncio.ensure_future(work), asyncio.ensure_future(stop.wait())
    try:
        await asyncio.wait([task, stopping], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stopping.cancel()
        task.cancel()
    with suppress(asyncio.CancelledError):
        await task


async def serve(
    forecaster: Forecaster,
    listener: Listener,
    feed: Callable[[asyncio.Event], Awaitable[None]],
    announce: Callable[[str], None],
) -> None:
    """Run `feed` until it ends. It must end soon after its event is set."""
    stop = stop_on_signals()
    with closing(forecaster):
        async with listening(forecaster.monitor, listener) as url:
            announce(url)
            await forecaster.start()
            if not stop.is_set():
                await feed(stop)
