"""Stopping: signals, and work that ends when one comes."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any

from stream_fts.system import on_stop_signals


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    on_stop_signals(asyncio.get_running_loop(), stop.set)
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
