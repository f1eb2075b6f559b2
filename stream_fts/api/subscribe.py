"""`subscribe`: a service's forecasts or marks, as objects, for a `for` or an `async for`.

It reads on an event loop of its own, in a thread. Closing our Kafka clients ends every aiokafka task on their loop,
which must not touch a caller's own clients.
"""

import asyncio
import logging
import threading
import weakref
from collections.abc import AsyncGenerator, Callable, Iterator
from concurrent.futures import Future
from contextlib import aclosing, contextmanager, suppress
from typing import Any, Literal, overload

from stream_fts.api.common import python_errors
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.subscribe import Latest, topic_messages
from stream_fts.messages import Forecast, Mark, Message
from stream_fts.options import SecurityOptions, SubscriptionOptions, refuse_unknown
from stream_fts.ticks import matches

# With no handler anywhere, Python would print our warnings.
logging.getLogger("stream_fts").addHandler(logging.NullHandler())
CLOSE_SECONDS = 5.0


@overload
def subscribe(kafka: str, *, marks: Literal[False] = False, **options: Any) -> "Subscription[Forecast]": ...
@overload
def subscribe(kafka: str, *, marks: Literal[True], **options: Any) -> "Subscription[Mark]": ...
@overload
def subscribe(kafka: str, *, marks: bool, **options: Any) -> "Subscription[Any]": ...
@python_errors()
def subscribe(kafka: str, *, marks: bool = False, **options: Any) -> "Subscription[Any]":
    """Yield a service's forecasts, or its marks: only what is committed, each once, and each symbol's in order.

    Read it with `for`, which works in a script and in a notebook, or with `async for`. After a `break`, another
    loop goes on from the next message. It stays connected until its `count` is reached or it is dropped.

    The keywords are the options of `stream-fts watch`. Like it, this begins 10,000 messages before each partition's
    end; `tail=0` gives only what is new, and `latest=True` begins with every symbol's last message. It raises
    DataError if Kafka cannot be reached at first, and later waits through an outage.

    >>> for forecast in subscribe("127.0.0.1", symbol="TX*", tail=0):  # doctest: +ELLIPSIS
    ...     print(forecast.symbol, forecast.forecast)
    Traceback (most recent call last):
    stream_fts.errors.UsageError: ...HOST:PORT...
    """
    refuse_unknown(options, SubscriptionOptions, SecurityOptions)
    wanted = SubscriptionOptions.of(options)
    batches = topic_messages(Broker(kafka, SecurityOptions.of(options)), wanted, marks=marks)
    return Subscription(batches, Latest(Mark) if marks else Latest(Forecast), wanted)


class Subscription(AsyncGenerator[Message]):
    """An async generator that a plain `for` can read too. It connects when first asked, and outlasts any one loop."""

    def __init__(self, batches: AsyncGenerator[list[bytes]], latest: Latest[Any], wanted: SubscriptionOptions) -> None:
        self._batches, self._latest, self._globs = batches, latest, wanted.symbol
        self._left = wanted.count or float("inf")
        self._reader: OwnLoop | None = None
        self._request: Future[list[bytes]] | None = None
        self._messages: Iterator[Message] = iter(())

    def __iter__(self) -> Iterator[Message]:
        while self._left:
            if message := self._next_unread():
                yield message
            else:
                with self._fetching() as batch:
                    batch.result()
        self._close()

    async def asend(self, value: None) -> Message:
        while self._left:
            if message := self._next_unread():
                return message
            with self._fetching() as batch:
                await asyncio.shield(asyncio.wrap_future(batch))
        await self.aclose()
        raise StopAsyncIteration

    async def athrow(self, *error: Any) -> Message:
        await self.aclose()
        raise error[0]

    async def aclose(self) -> None:
        await asyncio.to_thread(self._close)

    def _next_unread(self) -> Message | None:
        """The next wanted message of the last batch."""
        message = next((own for own in self._messages if matches(own.symbol, self._globs)), None)
        self._left -= message is not None
        return message

    @contextmanager
    def _fetching(self) -> Iterator[Future[list[bytes]]]:
        """The block waits for the next batch. If Ctrl-C or a timeout ends the wait, the same batch is offered again."""
        if not self._reader:
            self._reader = OwnLoop(self._batches)
            # It runs only once. A second cancellation would cut short the closing of the clients.
            self._close_reader: Callable[[], object] = weakref.finalize(self, self._reader.close)
        request = self._request = self._request or self._reader.next_batch()
        with python_errors():
            yield request
        self._request, self._messages = None, filter(None, map(self._latest.read, request.result()))

    def _close(self) -> None:
        self._left = 0
        if self._reader:
            self._close_reader()


class OwnLoop:
    """`batches` is endless. It is read one batch ahead, in a daemon thread."""

    def __init__(self, batches: AsyncGenerator[list[bytes]]) -> None:
        self._requests = asyncio.Queue[Future[list[bytes]]]()
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._task = self._loop.create_task(self._pump(batches))
        self._thread = threading.Thread(target=self._run, name="stream-fts subscription", daemon=True)
        self._thread.start()

    def next_batch(self) -> Future[list[bytes]]:
        self._loop.call_soon_threadsafe(self._requests.put_nowait, request := Future[list[bytes]]())
        return request

    def close(self) -> None:
        """End the thread, and wait a while for it. The garbage collector may call this in that very thread."""
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._task.cancel)
        if threading.current_thread() is not self._thread:
            self._thread.join(CLOSE_SECONDS)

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
