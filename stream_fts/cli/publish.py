"""`stream-fts publish`."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from stream_fts.cli.options import Cluster, Partitions, Reading, Speed, TicksTopic
from stream_fts.cli.terminal import progress, say
from stream_fts.errors import UsageError

if TYPE_CHECKING:
    from stream_fts.feeds.playlist import Playlist
    from stream_fts.service.kafka.publish import Publisher

Feed = Callable[["Publisher"], Awaitable[None]]
SIMULATED_RATE = 20.0
"""Ticks a second of market time, so that the default speed gives the demo's rate."""


def publish(
    cluster: Cluster,
    reading: Reading,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Files, folders or globs; - is standard input.")
    ] = None,
    speed: Speed = "10",
    ticks_topic: TicksTopic = "ticks",
    partitions: Partitions = 4,
    simulate: Annotated[bool, Option("--simulate", help="If no file is given, play a simulated market.")] = False,
) -> None:
    """Replay files into Kafka, or forward a broker's messages from standard input as they arrive."""
    import asyncio

    from stream_fts.feeds.pace import parse_speed
    from stream_fts.feeds.sources import STDIN, expand
    from stream_fts.service.kafka.publish import publishing
    from stream_fts.service.kafka.topics import check_name
    from stream_fts.service.lifecycle import stop_on_signals, until

    broker, topic, multiple = cluster.broker(), check_name("--ticks-topic", ticks_topic), parse_speed(speed)
    if files == [STDIN]:
        feed = _from_stdin(reading, multiple)
    elif files:
        feed = _from_files(reading.playlist(expand(files)), multiple)
    elif simulate:
        feed = _from_simulator(tuple(reading.symbol or ()), multiple)
    else:
        raise UsageError("give the files to publish, - for standard input, or --simulate")

    async def run() -> bool:
        async with publishing(broker, topic, partitions) as publisher:
            await until(stop := stop_on_signals(), feed(publisher))
        sent = publisher.counts.pop("ticks", 0)
        others = "".join(f"; {count:,} {reason}" for reason, count in publisher.counts.items())
        print(f"published {sent:,} tick{'s' * (sent != 1)} to {topic}{others}")
        return stop.is_set()

    if asyncio.run(run()) and files and files != [STDIN]:
        say("stopped before the end of the files; publishing them again would repeat what was sent")
        raise Exit(130)


def _from_files(playlist: "Playlist", speed: float) -> Feed:
    from stream_fts.feeds.pace import paced

    async def feed(publisher: "Publisher") -> None:
        with progress("publishing", playlist.total) as advance:
            async for ticks in paced(playlist, speed):
                await publisher.send(ticks)
                advance(len(ticks))

    return feed


def _from_simulator(globs: tuple[str, ...], speed: float) -> Feed:
    from stream_fts.feeds.pace import paced
    from stream_fts.feeds.simulator import from_now

    batches = from_now(SIMULATED_RATE, 0.0, globs)

    async def feed(publisher: "Publisher") -> None:
        say("publishing a simulated market until stopped")
        async for ticks in paced(batches, speed):
            await publisher.send(ticks)

    return feed


def _from_stdin(reading: Reading, speed: float) -> Feed:
    """Messages are forwarded at once. Anything else is read to its end as a table."""
    import io
    from itertools import chain
    from pathlib import Path

    from stream_fts.feeds.codec import Decoder, Rejection
    from stream_fts.feeds.lines import chunks_of, lines_of, peek
    from stream_fts.feeds.sources import STDIN
    from stream_fts.ticks import find_zone

    options, chunks = reading.options(), chunks_of(0)
    decoder = Decoder(find_zone(options.zone))
    seen, is_live = peek(chunks, lambda line: not isinstance(decoder.validate(line), Rejection))
    if not is_live:
        return _from_files(reading.playlist([Path(STDIN)], io.BytesIO(b"".join([seen, *chunks]))), speed)

    async def feed(publisher: "Publisher") -> None:
        number = 1
        async for lines in lines_of(chain([seen], chunks)):
            await publisher.forward(lines, number, decoder, options.symbols)
            number += len(lines)

    return feed
