"""`stream-fts publish`."""

from typing import Annotated

from typer import Argument, Exit, Option

from stream_fts.cli.options import Cluster, FeedUrl, KeyHash, Logs, Marks, Partitions, Reading, Speed, TicksTopic
from stream_fts.cli.terminal import TERMINAL
from stream_fts.errors import UsageError
from stream_fts.progress import counted


def publish(
    cluster: Cluster,
    reading: Reading,
    marked: Marks,
    logs: Logs,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Files, folders or globs; - for standard input; or a feed.")
    ] = None,
    speed: Speed = "10",
    ticks_topic: TicksTopic = "ticks",
    partitions: Partitions = 4,
    simulate: Annotated[bool, Option("--simulate", help="If no file is given, play a simulated market.")] = False,
    resume: Annotated[bool, Option("--resume", help="Send only what the topic does not hold yet.")] = False,
    key_hash: KeyHash = "murmur2",
    feed_url: FeedUrl = None,
) -> None:
    """Send ticks to Kafka.

    It replays files, or forwards a live feed such as twse:t00, or messages from standard input.
    """
    from stream_fts.feeds.live import is_feed
    from stream_fts.play.pace import parse_speed
    from stream_fts.service.kafka import feeds
    from stream_fts.service.kafka.publish import Destination, send_all

    broker, multiple, marking = cluster.broker(), parse_speed(speed), marked.marking()
    to = Destination(ticks_topic, partitions, marking, key_hash, resume and bool(files))
    if not files and not simulate:
        raise UsageError("give the files to publish, - for standard input, a feed such as twse:t00, or --simulate")
    feed = feeds.choose(
        files or [], reading.options(quotes=bool(marking)), multiple, TERMINAL, resume=resume, url=feed_url
    )
    TERMINAL.watch_compiler()
    counts, stopped = send_all(feed, broker, to)
    sent = counted(counts.pop("ticks", 0), "tick")
    print(f"published {sent} to {to.topic}" + "".join(f"; {count:,} {reason}" for reason, count in counts.items()))
    if stopped and files and files != ["-"] and not is_feed(files[0]):
        TERMINAL.say("stopped before the end of the files; run it again with --resume to send the rest")
        raise Exit(130)
