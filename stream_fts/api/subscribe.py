"""`subscribe`."""

import asyncio
import logging
import math
from collections.abc import AsyncGenerator, Iterator
from time import monotonic
from typing import Any, Literal, overload

from stream_fts.api.common import os_errors_as_data_errors
from stream_fts.api.own_loop import OwnLoop
from stream_fts.codec.latest import Latest, Message
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.subscribe import topic_messages
from stream_fts.messages import Forecast, Mark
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
def subscribe(kafka: str, *, marks: bool = False, **options: Any) -> "Subscription[Any]":
    """Yield a service's forecasts, or its marks: only what is committed, each once, and each symbol's in order.

    Read it with `for`, which works in a script and in a notebook, or with `async for`.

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
    """An async generator that a plain `for` can read too."""

    def __init__(self, batches: AsyncGenerator[list[bytes]], latest: Latest[Any], wanted: SubscriptionOptions) -> None:
        self._batches, self._select = batches, _Selection(latest, wanted)
        self._generator: AsyncGenerator[Message] = _read(batches, self._select)

    def __iter__(self) -> Iterator[Message]:
        reader = OwnLoop(self._batches)
        try:
            while self._select.left:
                with os_errors_as_data_errors():
                    values = reader.next_batch().result()
                yield from self._select(values)
        finally:
            reader.stop()
            reader.thread.join(CLOSE_SECONDS)

    def asend(self, value: None) -> Any:
        return self._generator.asend(value)

    def athrow(self, *error: Any) -> Any:
        return self._generator.athrow(*error)

    def aclose(self) -> Any:
        return self._generator.aclose()


class _Selection:
    """Each message that is wanted, once, until the count is reached."""

    def __init__(self, latest: Latest[Any], wanted: SubscriptionOptions) -> None:
        self._latest, self._globs, self.left = latest, wanted.symbol, wanted.count or math.inf

    def __call__(self, values: list[bytes]) -> Iterator[Any]:
        for message in filter(None, map(self._latest.read, values)):
            if self.left and matches(message.symbol, self._globs):
                self.left -= 1
                yield message


async def _read(batches: AsyncGenerator[list[bytes]], select: _Selection) -> AsyncGenerator[Any]:
    reader = OwnLoop(batches)
    try:
        while select.left:
            with os_errors_as_data_errors():
                values = await asyncio.wrap_future(reader.next_batch())
            for message in select(values):
                yield message
    finally:
        reader.stop()
        deadline = monotonic() + CLOSE_SECONDS
        while reader.thread.is_alive() and monotonic() < deadline:
            await asyncio.sleep(0.01)
