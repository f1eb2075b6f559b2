"""The commands that run the service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from stream_fts.cli.options import (
    Cluster,
    FeedUrl,
    ForecastsTopic,
    Group,
    Http,
    Logs,
    Marks,
    MarksTopic,
    Model,
    Partitions,
    Reading,
    Speed,
    Symbols,
    TicksTopic,
)
from stream_fts.cli.parameters import was_typed
from stream_fts.cli.results import print_marks, print_scores
from stream_fts.cli.terminal import TERMINAL
from stream_fts.errors import UsageError
from stream_fts.progress import counted

if TYPE_CHECKING:
    from stream_fts.service.monitor import Monitor


def demo(
    http: Http,
    model: Model,
    marked: Marks,
    logs: Logs,
    duration: Annotated[float | None, Option(min=0, metavar="SECONDS", help="Stop after this long.")] = None,
    symbol: Symbols = None,
) -> None:
    """Run the service on a simulated market.

    It needs nothing else.
    """
    from stream_fts.service import run

    _print_scores(
        run.demo(model.start(marked.marking(implied=True)), http.listener(), _announce, tuple(symbol or ()), duration)
    )


def serve(
    context: Context,
    cluster: Cluster,
    http: Http,
    model: Model,
    marked: Marks,
    logs: Logs,
    reading: Reading,
    files: Annotated[list[str] | None, Argument(metavar="[FILE...]", help="What --replay plays.")] = None,
    replay: Annotated[bool, Option("--replay", help="Play files in process, with no broker.")] = False,
    feed: Annotated[
        str | None, Option("--feed", metavar="FEED", help="twse:, fugle: or shioaji:CODE,... or - for standard input.")
    ] = None,
    feed_url: FeedUrl = None,
    record: Annotated[Path | None, Option(metavar="FILE", help="Append what the feed brings, for a backtest.")] = None,
    save_state: Annotated[Path | None, Option(metavar="FILE", help="Keep a feed's models, at each checkpoint.")] = None,
    speed: Speed = "10",
    ticks_topic: TicksTopic = "ticks",
    forecasts_topic: ForecastsTopic = "forecasts",
    marks_topic: MarksTopic = "marks",
    group: Group = "stream-fts",
    exactly_once: Annotated[bool, Option("--exactly-once", help="Send forecasts in transactions.")] = False,
    partitions: Partitions = 4,
    checkpoint_seconds: Annotated[
        float | None, Option(min=0.05, max=30, metavar="S", help="5 by default, and 0.1 with --exactly-once.")
    ] = None,
    session_seconds: Annotated[
        float, Option(min=1, max=300, metavar="S", help="Until a silent instance is replaced.")
    ] = 10,
    accept: Annotated[
        list[str] | None,
        Option(metavar="WHAT", help="Go on despite lost-ticks, learned-ticks, damaged-state or partition-count."),
    ] = None,
) -> None:
    """Forecast ticks from Kafka, a live feed or files.

    It serves the metrics and the dashboard.
    """
    typed = [name for name in ("feed", "replay", "kafka") if was_typed(context, name)]
    source = next(iter(typed), "replay" if replay else "feed" if feed else cluster.kafka and "kafka")
    if len(typed) > 1 or not source or (source == "replay") != bool(files):
        raise UsageError("serve takes either --kafka HOST:PORT or --replay FILE... or --feed FEED")
    if source != "feed" and (was_typed(context, "record") or was_typed(context, "save_state")):
        raise UsageError("--record and --save-state are for --feed; Kafka keeps its own, and files have `backtest`")
    from stream_fts.play.pace import parse_speed
    from stream_fts.service import run
    from stream_fts.service.kafka.config import Config
    from stream_fts.service.kafka.topics import Topics
    from stream_fts.service.live import Live
    from stream_fts.ticks import find_zone

    marking = marked.marking(implied=was_typed(context, "marks_topic"))
    options = reading.options(quotes=bool(marking))
    listener = http.listener(options.zone)
    if source == "feed" and feed:
        if save_state and model.load_state == save_state and not save_state.exists():
            TERMINAL.say(f"{save_state} does not exist yet, so the models start cold")
            model.load_state = None
        live = Live.of(feed, feed_url, options, record, model.load_state, save_state, checkpoint_seconds or 5.0)
        _print_scores(run.live(model.start(marking), listener, _announce, live))
        return
    if files:
        _print_scores(
            run.files(model.start(marking), listener, _announce, files, options, parse_speed(speed), TERMINAL)
        )
        return
    start = model.start(marking)
    config = Config(
        broker=cluster.broker(),
        topics=Topics(ticks_topic, forecasts_topic, group, marks_topic if marking else None),
        partitions=partitions,
        exactly_once=exactly_once,
        checkpoint_seconds=checkpoint_seconds or (0.1 if exactly_once else 5.0),
        session_seconds=session_seconds,
        accept=tuple(accept or ()),
        zone=find_zone(options.zone),
        symbols=options.symbols,
        marking=marking,
        origin=start.origin,
    )
    run.kafka(start, listener, _announce, config)


def _announce(source: str, url: str) -> None:
    print(f"Forecasting {source}: {url}", flush=True)
    TERMINAL.watch_compiler()


def _print_scores(monitor: "Monitor") -> None:
    print(f"{monitor.counts['ticks']:,} forecasts for {counted(len(monitor.busiest()), 'symbol')} of {monitor.source}")
    print_scores(monitor.totals(10))
    if monitor.marking:
        print(f"\n{counted(monitor.counts['marks'], 'mark')}, scored on the same trades")
        print_marks(monitor.totals(10))


def export_state(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to write it.")],
    cluster: Cluster,
    ticks_topic: TicksTopic = "ticks",
    group: Group = "stream-fts",
) -> None:
    """Save a service's last checkpoint as a file.

    explain and --load-state read it.
    """
    from stream_fts.service.kafka.export import export
    from stream_fts.service.kafka.topics import Topics

    count = export(cluster.broker(), Topics(ticks=ticks_topic, group=group), file)
    TERMINAL.say(f"saved {count:,} symbols in {file}")
