"""`subscribe`."""

import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any, Literal, overload

from stream_fts.api.common import os_errors_as_data_errors
from stream_fts.api.own_loop import on_own_loop
from stream_fts.codec.latest import Latest
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.subscribe import topic_messages
from stream_fts.messages import Forecast, Mark
from stream_fts.options import SecurityOptions, SubscriptionOptions, refuse_unknown
from stream_fts.ticks import matches

# With no handler anywhere, Python would print our warnings.
logging.getLogger("stream_fts").addHandler(logging.NullHandler())


@overload
def subscribe(kafka: str, *, marks: Literal[False] = False, **options: Any) -> AsyncGenerator[Forecast]: ...
@overload
def subscribe(kafka: str, *, marks: Literal[True], **options: Any) -> AsyncGenerator[Mark]: ...
@overload
def subscribe(kafka: str, *, marks: bool, **options: Any) -> AsyncGenerator[Forecast | Mark]: ...
def subscribe(kafka: str, *, marks: bool = False, **options: Any) -> AsyncGenerator[Forecast | Mark]:
    """Yield a service's forecasts, or its marks: only what is committed, each once, and each symbol's in order.

    The keywords are the options of `stream-fts watch`. Like it, this begins 10,000 messages before each partition's
    end; `tail=0` gives only what is new, and `latest=True` begins with every symbol's last message. It raises
    DataError if Kafka cannot be reached at first, and later waits through an outage.

    >>> import asyncio
    >>> async def show(kafka):
    ...     async for forecast in subscribe(kafka, symbol="TX*", tail=0):
    ...         print(forecast.symbol, forecast.forecast)
    >>> asyncio.run(show("127.0.0.1"))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    stream_fts.errors.UsageError: ...HOST:PORT...
    """
    refuse_unknown(options, SubscriptionOptions, SecurityOptions)
    wanted = SubscriptionOptions.of(options)
    batches = on_own_loop(topic_messages(Broker(kafka, SecurityOptions.of(options)), wanted, marks=marks))
    return _messages(batches, Latest(Mark) if marks else Latest(Forecast), wanted.symbol, wanted.count)


async def _messages(
    batches: AsyncGenerator[list[bytes]], latest: Latest[Any], globs: tuple[str, ...], left: int | None
) -> AsyncGenerator[Forecast | Mark]:
    with os_errors_as_data_errors():
        async with aclosing(batches):
            async for values in batches:
                for message in filter(None, map(latest.read, values)):
                    if matches(message.symbol, globs):
                        yield message
                        if left and not (left := left - 1):
                            return
