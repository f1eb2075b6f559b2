"""Standard input as a live feed: lines, handed on as they arrive."""

import asyncio
import os
import threading
from collections.abc import AsyncGenerator, Callable, Iterator
from functools import partial

from stream_fts.limits import MAX_MESSAGE_BYTES
from stream_fts.system import standard_input

PEEK_LINES = 200


def input_chunks() -> Iterator[bytes]:
    return iter(partial(os.read, standard_input(), 1 << 16), b"")


def peek(chunks: Iterator[bytes], is_message: Callable[[bytes], bool]) -> tuple[bytes, bool]:
    """Read until some line is a message, and say whether one was. A banner may come before the first."""
    seen, checked = b"", 0
    for chunk in chunks:
        seen += chunk
        lines = seen.split(b"\n", PEEK_LINES)[:-1]
        if any(map(is_message, lines[checked:])):
            return seen, True
        checked = len(lines)
        if checked == PEEK_LINES or len(seen) > 1 << 20:
            break
    return seen, False


async def lines_of(chunks: Iterator[bytes]) -> AsyncGenerator[list[bytes]]:
    """An endless line is cut just past the message limit. The reader is a daemon, so it cannot block the exit."""
    loop, queue, room = asyncio.get_running_loop(), asyncio.Queue[bytes | OSError](), threading.Semaphore(4)

    def read() -> None:
        end: bytes | OSError = b""
        try:
            for chunk in chunks:
                room.acquire()
                loop.call_soon_threadsafe(queue.put_nowait, chunk)
        except OSError as error:
            end = error
        except RuntimeError:
            return  # The loop has closed.
        if not loop.is_closed():
            loop.call_soon_threadsafe(queue.put_nowait, end)

    threading.Thread(target=read, daemon=True).start()
    rest = b""
    while chunk := await queue.get():
        if isinstance(chunk, OSError):
            raise chunk
        room.release()
        *lines, rest = (rest + chunk).split(b"\n")
        rest = rest[: MAX_MESSAGE_BYTES + 1]
        yield lines
    if rest:
        yield [rest]
