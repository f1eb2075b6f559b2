"""`stream-fts publish`: the command that sends files, a feed or a simulated market to Kafka."""

from typing import Annotated

from typer import Argument, Exit, Option

from stream_fts.cli.options import Cluster, FeedUrl, Keys, Logs, NewTopics, Pace
from stream_fts.cli.terminal import TERMINAL
from stream_fts.errors import UsageError
from stream_fts.options import FeatureOptions, InputOptions, MarkOptions, TicksTopicOptions, feature_names
from stream_fts.progress import counted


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
    from stream_fts.kafka.publish.publisher import Destination, send_all
    from stream_fts.kafka.publish.sources import choose_source
    from stream_fts.marks.settings import Marking
    from stream_fts.sources.files.options import ReadOptions
    from stream_fts.sources.live.feed import is_feed
    from stream_fts.sources.pace import parse_speed

    broker, multiple, marking = cluster.broker(), parse_speed(pace.speed), Marking.of(marked)
    features = feature_names(signals.feature)
    to = Destination(topic.ticks_topic, new_topics.partitions, marking, keys.key_hash, resume and bool(files), features)
    if not files and not simulate:
        raise UsageError("give the files to publish, - for standard input, a feed such as twse:t00, or --simulate")
    options = ReadOptions.from_options(reading, quotes=bool(marking), features=features)
    source = choose_source(files or [], options, multiple, TERMINAL, resume=resume, url=feed_url)
    TERMINAL.watch_compiler()
    counts, stopped = send_all(source, broker, to)
    sent = counted(counts.pop("ticks", 0), "tick")
    print(f"published {sent} to {to.topic}" + "".join(f"; {count:,} {reason}" for reason, count in counts.items()))
    if stopped and files and files != ["-"] and not is_feed(files[0]):
        TERMINAL.say("stopped before the end of the files; run it again with --resume to send the rest")
        raise Exit(130)
