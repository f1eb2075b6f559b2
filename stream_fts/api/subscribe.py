"""`subscribe`."""

import logging
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing
from typing import Any, Literal, Unpack, overload

from stream_fts.api.apart import apart
from stream_fts.api.options import Security, our_errors, path_of, refuse_unknown, several, whole
from stream_fts.messages import Forecast, Mark
from stream_fts.service.kafka.broker import Broker
from stream_fts.service.kafka.subscribe import follow
from stream_fts.service.kafka.topics import check_name
from stream_fts.ticks import matches
from stream_fts.wire.latest import Latest

# With no handler anywhere, Python would print these loggers' warnings.
for _name in ("stream_fts", "aiokafka"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


class Following(Security, total=False):
    symbol: str | Iterable[str] | None
    forecasts_topic: str
    marks_topic: str
    tail: int
    from_start: bool
    count: int | None


@overload
def subscribe(
    kafka: str, *, marks: Literal[False] = False, **options: Unpack[Following]
) -> AsyncGenerator[Forecast]: ...
@overload
def subscribe(kafka: str, *, marks: Literal[True], **options: Unpack[Following]) -> AsyncGenerator[Mark]: ...
@overload
def subscribe(kafka: str, *, marks: bool, **options: Unpack[Following]) -> AsyncGenerator[Forecast | Mark]: ...
def subscribe(kafka: str, *, marks: bool = False, **options: Unpack[Following]) -> AsyncGenerator[Forecast | Mark]:
    """Yield a service's forecasts, or its marks: only what is committed, each once, and each symbol's in order.

    The keywords are the options of `stream-fts watch`. Like it, this begins 10,000 messages before each partition's
    end; `tail=0` gives only what is new. It raises DataError if Kafka cannot be reached at first, and later waits
    through an outage.

    >>> import asyncio
    >>> async def show(kafka):
    ...     async for forecast in subscribe(kafka, symbol="TX*", tail=0):
    ...         print(forecast.symbol, forecast.forecast)
    >>> asyncio.run(show("127.0.0.1"))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    stream_fts.errors.UsageError: ...HOST:PORT...
    """
    refuse_unknown(options, Following.__annotations__)
    given: dict[str, Any] = dict(options)
    security = {name: given[name] for name in Security.__annotations__ if name in given}
    security |= {name: path_of(value) for name, value in security.items() if name.startswith("tls_")}
    kind = "marks" if marks else "forecasts"
    topic = check_name(f"--{kind}-topic", given.get(f"{kind}_topic", kind))
    tail = None if given.get("from_start") else whole("tail", given.get("tail", 10_000), 0)
    count = None if given.get("count") is None else whole("count", given["count"], 1)
    batches, globs = apart(follow(Broker(kafka, **security), topic, tail)), several("symbol", given.get("symbol"))
    return _messages(batches, Latest(Mark) if marks else Latest(Forecast), globs, count)


async def _messages(
    batches: AsyncGenerator[list[bytes]], latest: Latest[Any], globs: tuple[str, ...], left: int | None
) -> AsyncGenerator[Forecast | Mark]:
    with our_errors():
        async with aclosing(batches):
            async for values in batches:
                for message in filter(None, map(latest.read, values)):
                    if matches(message.symbol, globs):
                        yield message
                        if left and not (left := left - 1):
                            return
