"""`stream-fts publish`."""

from typing import Annotated

from typer import Argument, Exit, Option

from stream_fts.cli.options import Cluster, Marks, Partitions, Reading, Speed, TicksTopic
from stream_fts.cli.results import counted
from stream_fts.cli.terminal import TERMINAL
from stream_fts.errors import UsageError


def publish(
    cluster: Cluster,
    reading: Reading,
    marked: Marks,
    files: Annotated[
        list[str] | None, Argument(metavar="FILE...", help="Files, folders or globs; - is standard input.")
    ] = None,
    speed: Speed = "10",
    ticks_topic: TicksTopic = "ticks",
    partitions: Partitions = 4,
    simulate: Annotated[bool, Option("--simulate", help="If no file is given, play a simulated market.")] = False,
) -> None:
    """Send ticks to Kafka.

    It replays files, or forwards a broker's messages from standard input as they arrive.
    """
    from stream_fts.play.pace import parse_speed
    from stream_fts.service.kafka import feeds
    from stream_fts.service.kafka.publish import send_all
    from stream_fts.service.kafka.topics import check_name

    broker, topic, multiple = cluster.broker(), check_name("--ticks-topic", ticks_topic), parse_speed(speed)
    if not files and not simulate:
        raise UsageError("give the files to publish, - for standard input, or --simulate")
    marking = marked.marking()
    feed = feeds.choose(files or [], reading.options(quotes=bool(marking)), multiple, TERMINAL)
    counts, stopped = send_all(feed, broker, topic, partitions, marking)
    sent = counted(counts.pop("ticks", 0), "tick")
    print(f"published {sent} to {topic}" + "".join(f"; {count:,} {reason}" for reason, count in counts.items()))
    if stopped and files and files != ["-"]:
        TERMINAL.say("stopped before the end of the files; publishing them again would repeat what was sent")
        raise Exit(130)
