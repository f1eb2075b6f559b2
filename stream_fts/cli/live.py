"""The commands for live ticks: those that run the service, feed it and watch it."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from stream_fts.cli.options import Cluster, FeedUrl, Group, Keys, Logs, NewTopics, Pace
from stream_fts.cli.parameters import was_given, was_typed
from stream_fts.cli.results import print_marks, print_scores
from stream_fts.cli.terminal import TERMINAL
from stream_fts.errors import UsageError
from stream_fts.limits import DEFAULT_TIMEZONE
from stream_fts.models.settings import DEFAULT_MODEL, ModelOptions, Settings, identify
from stream_fts.options import (
    FeatureOptions,
    HoursOptions,
    HttpOptions,
    InputOptions,
    MarkOptions,
    OutputTopicOptions,
    StateOptions,
    SubscriptionOptions,
    SymbolOptions,
    TicksTopicOptions,
    feature_names,
)
from stream_fts.progress import counted

if TYPE_CHECKING:
    from stream_fts.server.monitor import Monitor


DEMO_AHEAD = 5.0, 30.0
CHECKPOINT_SECONDS, EXACTLY_ONCE_SECONDS = 5.0, 0.1
"""With transactions a forecast is seen only after the next checkpoint, so those come often."""


def demo(
    http: HttpOptions,
    model: ModelOptions,
    state: StateOptions,
    marked: MarkOptions,
    selection: SymbolOptions,
    market: HoursOptions,
    logs: Logs,
    duration: Annotated[float | None, Option(min=0, metavar="SECONDS", help="Stop after this long.")] = None,
) -> None:
    """Run the service on a simulated market.

    It needs nothing else.
    """
    from stream_fts.pipeline.start import Start
    from stream_fts.server.service import run_service, simulator_source

    model = replace(model, ahead=DEMO_AHEAD) if model.ahead is None else model
    start = Start.of(model, state, replace(marked, marks=True))
    source = simulator_source(selection.symbol, start.marking, duration)
    _print_scores(run_service(start, source, http, DEFAULT_TIMEZONE, market.hours, _announce))


def serve(
    context: Context,
    cluster: Cluster,
    http: HttpOptions,
    model: ModelOptions,
    state: StateOptions,
    marked: MarkOptions,
    logs: Logs,
    reading: InputOptions,
    market: HoursOptions,
    pace: Pace,
    group: Group,
    outputs: OutputTopicOptions,
    new_topics: NewTopics,
    files: Annotated[list[str] | None, Argument(metavar="[FILE...]", help="What --replay plays.")] = None,
    replay: Annotated[bool, Option("--replay", help="Play files in process, with no broker.")] = False,
    keep_open: Annotated[bool, Option("--keep-open", help="After a replay, keep the dashboard up.")] = False,
    feed: Annotated[
        str | None, Option("--feed", metavar="FEED", help="twse:, fugle: or shioaji:CODE,... or - for standard input.")
    ] = None,
    feed_url: FeedUrl = None,
    record: Annotated[Path | None, Option(metavar="FILE", help="Append what the feed brings, for a backtest.")] = None,
    record_daily: Annotated[
        bool, Option("--record-daily", help="Begin a new file each day, named by its date.")
    ] = False,
    save_state: Annotated[Path | None, Option(metavar="FILE", help="Keep a feed's models, at each checkpoint.")] = None,
    no_marks: Annotated[bool, Option("--no-marks", help="Turn off the marks that a group has been making.")] = False,
    exactly_once: Annotated[bool, Option("--exactly-once", help="Send forecasts in transactions.")] = False,
    checkpoint_seconds: Annotated[
        float | None,
        Option(
            min=0.05,
            max=30,
            metavar="S",
            help=f"{CHECKPOINT_SECONDS:g} by default, and {EXACTLY_ONCE_SECONDS:g} with --exactly-once.",
        ),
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
    kind = next(iter(typed), "replay" if replay else "feed" if feed else cluster.kafka and "kafka")
    if len(typed) > 1 or not kind or (kind == "replay") != bool(files):
        raise UsageError("serve takes either --kafka HOST:PORT or --replay FILE... or --feed FEED")
    if kind != "feed" and any(was_typed(context, name) for name in ("record", "record_daily", "save_state")):
        raise UsageError("--record and --save-state are for --feed; Kafka keeps its own, and files have `backtest`")
    from stream_fts.hours import Hours
    from stream_fts.kafka.consumer.connection import Config, GivenMarks
    from stream_fts.kafka.consumer.session import kafka_source
    from stream_fts.pipeline.start import Start
    from stream_fts.server.feed import FeedConfig, feed_source
    from stream_fts.server.service import replay_source, run_service
    from stream_fts.sources.files.options import ReadOptions
    from stream_fts.sources.live.feed import LiveFeed
    from stream_fts.times import find_zone

    typed_marks = any(was_typed(context, name) for name in (*MarkOptions.declared(), "marks_topic"))
    if typed_marks and was_typed(context, "no_marks"):
        raise UsageError("--no-marks cannot go with an option of marks")
    no_marks = no_marks and not typed_marks
    marked = MarkOptions() if no_marks else replace(marked, marks=marked.marks or typed_marks)
    if kind == "feed" and save_state and state.load_state == save_state and not save_state.exists():
        TERMINAL.say(f"{save_state} does not exist yet, so the models start cold")
        state = replace(state, load_state=None)
    start = Start.of(model, state, marked)
    options, marking = ReadOptions.for_run(reading, start), start.marking
    period = checkpoint_seconds or (EXACTLY_ONCE_SECONDS if exactly_once and kind == "kafka" else CHECKPOINT_SECONDS)
    if kind == "feed" and feed:
        live = LiveFeed(feed, feed_url, Hours.of(market.hours, options.zone), quotes=options.quotes)
        source = feed_source(FeedConfig(live, options, record, record_daily, state.load_state, save_state, period))
    elif files:
        source = replay_source(files, options, marking, pace.multiple(), TERMINAL, keep_open=keep_open)
    else:
        config = Config(
            broker=cluster.broker(),
            topics=group.topics(outputs, with_marks=bool(marking)),
            partitions=new_topics.partitions,
            exactly_once=exactly_once,
            checkpoint_seconds=period,
            session_seconds=session_seconds,
            accept=tuple(accept or ()),
            zone=find_zone(options.zone),
            symbols=options.symbol,
            given_marks=GivenMarks(
                marked,
                on=bool(marking) if marking or no_marks else None,
                topic=outputs.marks_topic if was_given(context, "marks_topic") else None,
            ),
            origin=start.origin,
        )
        source = kafka_source(config)
    monitor = run_service(start, source, http, options.zone, market.hours, _announce)
    if kind != "kafka":
        _print_scores(monitor)


def compile_(
    model: Annotated[str, Option(metavar="NAME", help="The model that will be served.")] = DEFAULT_MODEL,
) -> None:
    """Compile the kernels ahead of a run.

    It fills the cache with all that serve and publish can need, as when building an image.
    """
    from stream_fts.codec.encode import load_codec_kernels
    from stream_fts.kafka.client.record_batches import load_batch_kernels
    from stream_fts.marks.settings import Marking
    from stream_fts.models.common.state_store import check_file
    from stream_fts.pipeline.start import load_kernels

    settings = replace(check_file(Settings.of(**identify(model))), features=("price",), ahead=DEMO_AHEAD)
    TERMINAL.watch_compiler()
    load_kernels(settings, Marking(), load_codec_kernels, load_batch_kernels)
    print(f"the kernels for serving {model} are in the cache")


def _announce(source: str, url: str) -> None:
    print(f"Forecasting {source}: {url}", flush=True)
    TERMINAL.watch_compiler()


def _print_scores(monitor: "Monitor") -> None:
    forecasts, symbols = counted(monitor.counts["ticks"], "forecast"), counted(len(monitor.busiest()), "symbol")
    print(f"{forecasts} for {symbols} of {monitor.source}")
    print_scores(monitor.totals(10))
    if monitor.marking:
        print(f"\n{counted(monitor.counts['marks'], 'mark')}, scored on the same trades")
        print_marks(monitor.totals(10))


def export_state(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to write it.")],
    cluster: Cluster,
    group: Group,
    model: Annotated[str, Option(metavar="FILE.py", help="A running group's own model, to replay its journal.")] = "",
) -> None:
    """Save a service's last checkpoint as a file.

    explain and --load-state read it.
    """
    from stream_fts.kafka import admin

    identify(model)
    count = admin.run(admin.export(cluster.broker(), group.topics(), file))
    TERMINAL.say(f"saved {counted(count, 'symbol')} in {file}")


def publish(
    cluster: Cluster,
    reading: InputOptions,
    marked: MarkOptions,
    signals: FeatureOptions,
    logs: Logs,
    pace: Pace,
    topic: TicksTopicOptions,
    new_topics: NewTopics,
    keys: Keys,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Files, folders or globs; - for standard input; or a feed.")
    ] = None,
    simulate: Annotated[bool, Option("--simulate", help="If no file is given, play a simulated market.")] = False,
    resume: Annotated[bool, Option("--resume", help="Send only what the topic does not hold yet.")] = False,
    feed_url: FeedUrl = None,
) -> None:
    """Send ticks to Kafka.

    It replays files, or forwards a live feed such as twse:t00, or messages from standard input.
    """
    from stream_fts.kafka.publish import Destination, choose_source, send_all
    from stream_fts.marks.settings import Marking
    from stream_fts.sources.files.options import ReadOptions
    from stream_fts.sources.live.feed import is_feed

    broker, multiple, marking = cluster.broker(), pace.multiple(), Marking.of(marked)
    features = feature_names(signals.feature)
    to = Destination(topic.ticks_topic, new_topics.partitions, marking, keys.key_hash, resume and bool(files), features)
    if not files and not simulate:
        raise UsageError("give the files to publish, - for standard input, a feed such as twse:t00, or --simulate")
    options = ReadOptions(**vars(reading), quotes=bool(marking), features=features)
    source = choose_source(files or [], options, multiple, TERMINAL, resume=resume, url=feed_url)
    TERMINAL.watch_compiler()
    counts, stopped = send_all(source, broker, to)
    sent = counted(counts.pop("ticks", 0), "tick")
    print(f"published {sent} to {to.topic}" + "".join(f"; {count:,} {reason}" for reason, count in counts.items()))
    if stopped and files and files != ["-"] and not is_feed(files[0]):
        TERMINAL.say("stopped before the end of the files; run it again with --resume to send the rest")
        raise Exit(130)


def watch(
    context: Context,
    cluster: Cluster,
    logs: Logs,
    wanted: SubscriptionOptions,
    marks: Annotated[bool, Option("--marks", help="Show the marks in place of the forecasts.")] = False,
    json: Annotated[bool, Option("--json", help="JSON Lines, as when piped.")] = False,
) -> None:
    """Show the forecasts or the marks as they come.

    It draws a live table on a terminal, and otherwise prints JSON Lines.
    """
    from stream_fts.cli.watch import watch_topic

    marks, piped = marks or was_typed(context, "marks_topic"), json or not sys.stdout.isatty()
    watch_topic(cluster.broker(), wanted, marks=marks, piped=piped)
