"""The commands that run the service."""

from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from stream_fts.cli.options import (
    Cluster,
    ForecastsTopic,
    Group,
    Http,
    Model,
    Partitions,
    Reading,
    Speed,
    Symbols,
    TicksTopic,
)
from stream_fts.cli.terminal import announce_compiling, print_scores, say
from stream_fts.errors import UsageError

if TYPE_CHECKING:
    import asyncio

    from stream_fts.service.forecaster import Forecaster

DEMO_RATE, DEMO_HEAD_START = 200.0, 130.0
"""Ticks a second, and the seconds played at once so that there is something to see."""


def demo(
    http: Http,
    model: Model,
    duration: Annotated[float | None, Option(min=0, metavar="SECONDS", help="Stop after this long.")] = None,
    symbol: Symbols = None,
) -> None:
    """Run the service on a simulated market. It needs nothing else."""
    from stream_fts.feeds.pace import paced
    from stream_fts.feeds.simulator import from_now
    from stream_fts.service.replay import replay

    forecaster = _forecaster(model, "a simulated market")
    ticks = paced(from_now(DEMO_RATE, DEMO_HEAD_START, tuple(symbol or ())), 1.0, DEMO_HEAD_START)
    _run(forecaster, http, partial(replay, forecaster, ticks, duration))
    _print_scores(forecaster)


def serve(
    context: Context,
    cluster: Cluster,
    http: Http,
    model: Model,
    reading: Reading,
    files: Annotated[list[str] | None, Argument(metavar="[FILE...]", help="What --replay plays.")] = None,
    replay: Annotated[bool, Option("--replay", help="Play files in process, with no broker.")] = False,
    speed: Speed = "10",
    ticks_topic: TicksTopic = "ticks",
    forecasts_topic: ForecastsTopic = "forecasts",
    group: Group = "stream-fts",
    exactly_once: Annotated[bool, Option("--exactly-once", help="Send forecasts in transactions.")] = False,
    partitions: Partitions = 4,
    checkpoint_seconds: Annotated[
        float | None, Option(min=0.05, max=30, metavar="S", help="5 by default, and 1 with --exactly-once.")
    ] = None,
    session_seconds: Annotated[
        float, Option(min=1, max=300, metavar="S", help="Until a silent instance is replaced.")
    ] = 10,
    accept: Annotated[
        list[str] | None,
        Option(metavar="WHAT", help="Go on despite lost-ticks, damaged-state or partition-count."),
    ] = None,
) -> None:
    """Forecast ticks from Kafka, or from files with --replay; serve metrics and the dashboard."""
    from stream_fts.feeds.pace import paced, parse_speed
    from stream_fts.ticks import find_zone

    typed_kafka = getattr(context.get_parameter_source("kafka"), "name", "") == "COMMANDLINE"
    if replay != bool(files) or (replay and typed_kafka) or not (replay or cluster.kafka):
        raise UsageError("serve takes either --kafka HOST:PORT or --replay FILE...")
    if files:
        from stream_fts.feeds.sources import expand
        from stream_fts.service import replay as in_process

        multiple, paths = parse_speed(speed), expand(files)
        forecaster = _forecaster(model, f"a replay of {paths[0].name if len(paths) == 1 else f'{len(paths)} files'}")
        _run(
            forecaster,
            http,
            partial(in_process.replay, forecaster, paced(reading.playlist(paths), multiple), None),
        )
        _print_scores(forecaster)
        return
    from stream_fts.service.kafka.config import Config
    from stream_fts.service.kafka.session import consume
    from stream_fts.service.kafka.topics import Topics

    options = reading.options()
    config = Config(
        broker=cluster.broker(),
        topics=Topics(ticks_topic, forecasts_topic, group),
        partitions=partitions,
        exactly_once=exactly_once,
        checkpoint_seconds=checkpoint_seconds or (1.0 if exactly_once else 5.0),
        session_seconds=session_seconds,
        accept=tuple(accept or ()),
        zone=find_zone(options.zone),
        symbols=options.symbols,
    )
    forecaster = _forecaster(model, f"the topic {ticks_topic}")
    _run(forecaster, http, partial(consume, config, forecaster))


def _forecaster(model: Model, source: str) -> "Forecaster":
    from stream_fts.service.forecaster import Forecaster
    from stream_fts.service.monitor import Monitor

    settings, seeds = model.resolve()
    return Forecaster(Monitor(settings, source), model.max_symbols, seeds)


def _run(forecaster: "Forecaster", http: Http, feed: Callable[["asyncio.Event"], Awaitable[None]]) -> None:
    import asyncio

    from stream_fts.service import lifecycle

    def announce(url: str) -> None:
        print(f"Forecasting {forecaster.monitor.source}: {url}", flush=True)

    announce_compiling()
    asyncio.run(lifecycle.serve(forecaster, http.listener(), feed, announce))


def _print_scores(forecaster: "Forecaster") -> None:
    from stream_fts.engine.scores import Score, of_breaks

    monitor = forecaster.monitor
    held = monitor.busiest()
    print(f"{monitor.counts['ticks']:,} forecasts for {len(held):,} symbol{'s' * (len(held) != 1)} of {monitor.source}")
    rows = []
    for symbol, engine in list(held.items())[:10]:
        own = engine.scores(symbol)
        figures = vars(Score.of(own["totals"])) | {"breaks": of_breaks(own["breaks"])}
        rows.append({"symbol": symbol, "ticks": own["said"]["seq"], **figures})
    print_scores(rows)


def export_state(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to write it.")],
    cluster: Cluster,
    ticks_topic: TicksTopic = "ticks",
    group: Group = "stream-fts",
) -> None:
    """Save a service's last checkpoint as a file, for explain or --load-state."""
    import asyncio

    from stream_fts.backtest.output import atomic, check_targets
    from stream_fts.engine import statefile
    from stream_fts.service.kafka.subscribe import stored_snapshots
    from stream_fts.service.kafka.topics import Topics

    check_targets([file], [])
    snapshots = asyncio.run(stored_snapshots(cluster.broker(), Topics(ticks=ticks_topic, group=group)))
    with atomic(file) as out:
        out.writelines(statefile.encode(snapshots))
    say(f"saved {len(snapshots):,} symbols in {file}")
