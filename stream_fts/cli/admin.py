"""`stream-fts admin`: the commands for an operator."""

from typing import Annotated

from typer import Argument, Option

from stream_fts.cli.logs import printable
from stream_fts.cli.options import (
    Cluster,
    ForecastsTopic,
    Group,
    Json,
    KeyHash,
    Marks,
    MarksTopic,
    ModelSettings,
    Partitions,
    TicksTopic,
)
from stream_fts.cli.terminal import print_json, print_table
from stream_fts.errors import UsageError
from stream_fts.progress import counted


def setup(
    marked: Marks,
    ticks_topic: TicksTopic = "ticks",
    forecasts_topic: ForecastsTopic = "forecasts",
    marks_topic: MarksTopic = "marks",
    group: Group = "stream-fts",
    partitions: Partitions = 4,
    json: Json = False,
) -> None:
    """Print the topics and the ACLs to create."""
    from stream_fts.service.kafka.needs import needs_of
    from stream_fts.service.kafka.topics import Topics

    needs = needs_of(Topics(ticks_topic, forecasts_topic, group, marks_topic if marked.marking() else None), partitions)
    if json:
        print_json(needs)
        return
    print(f"# Set KAFKA to a broker. No topic may limit messages to under {needs.least_message_bytes:,} bytes.")
    for topic in needs.topics:
        shape = f"--topic {topic.name} --partitions {topic.partitions} --replication-factor {topic.replicas}"
        print(
            'kafka-topics.sh --bootstrap-server "$KAFKA" --create',
            shape,
            *(f"--config {k}={v}" for k, v in topic.config.items()),
        )
    print("# Set SERVE, PUBLISH and WATCH to those commands' principals. SERVE also does for export-state and admin.")
    for grant in needs.acls:
        resource = f"--{grant.resource_type} {grant.name} --resource-pattern-type {grant.pattern}"
        allow = f'kafka-acls.sh --bootstrap-server "$KAFKA" --add --allow-principal "${grant.command.upper()}"'
        print(allow, resource, *(f"--operation {operation}" for operation in grant.operations))


def set_(
    cluster: Cluster, chosen: ModelSettings, ticks_topic: TicksTopic = "ticks", group: Group = "stream-fts"
) -> None:
    """Change a stopped group's settings, and keep its learning."""
    from stream_fts.engine.edits import keeps_learning
    from stream_fts.service.kafka import admin
    from stream_fts.service.kafka.topics import Topics
    from stream_fts.start import settings_among

    if not (given := settings_among(**vars(chosen))):
        raise UsageError("give the settings to change, such as --coverage 0.95")
    old, new = admin.change_settings(cluster.broker(), Topics(ticks_topic, group=group), given)
    print(f"{new.differences(old) or 'nothing has changed'}: give serve the same options from now on")
    if not keeps_learning(old, new):
        print("that is another model, so each symbol learns afresh; its seq goes on")


def reset(
    symbols: Annotated[list[str], Argument(metavar="SYMBOL...", help="Names or globs.")],
    cluster: Cluster,
    ticks_topic: TicksTopic = "ticks",
    group: Group = "stream-fts",
) -> None:
    """Drop all that a stopped group knows of some symbols.

    They leave the gauges and the dashboard. One that trades again learns afresh, and its seq goes on.
    """
    from stream_fts.service.kafka import admin
    from stream_fts.service.kafka.topics import Topics

    done = admin.reset(cluster.broker(), Topics(ticks_topic, group=group), tuple(symbols))
    print(f"reset {counted(len(done), 'symbol')}: {', '.join(done[:20])}")


def move(
    cluster: Cluster,
    marked: Marks,
    symbols: Annotated[
        list[str] | None, Argument(metavar="[SYMBOL...]", help="Names or globs; all by default.")
    ] = None,
    to: Annotated[
        int | None, Option(min=0, metavar="N", help="The partition. By default, where each key leads.")
    ] = None,
    key_hash: KeyHash = "murmur2",
    ticks_topic: TicksTopic = "ticks",
    group: Group = "stream-fts",
) -> None:
    """Move symbols of a stopped group to other partitions."""
    from stream_fts.service.kafka import admin
    from stream_fts.service.kafka.publish import check_key_hash
    from stream_fts.service.kafka.topics import Topics

    check_key_hash(key_hash)
    done = admin.move(
        cluster.broker(), Topics(ticks_topic, group=group), tuple(symbols or ()), to, key_hash, marked.marking()
    )
    print(f"moved {counted(len(done), 'symbol')} with their learning")


def dead_letters(
    cluster: Cluster,
    ticks_topic: TicksTopic = "ticks",
    reason: Annotated[str | None, Option(metavar="NAME", help="Only those rejected for this.")] = None,
    count: Annotated[int, Option(min=1, metavar="N", help="How many of the latest.")] = 20,
    json: Json = False,
) -> None:
    """Print rejected records, with their reasons and sources."""
    from stream_fts.service.kafka import admin
    from stream_fts.service.kafka.topics import Topics

    letters = admin.dead_letters(cluster.broker(), Topics(ticks_topic), count, reason)
    if json:
        print_json(letters)
    else:
        rows = [
            vars(own) | {"detail": printable(own.detail), "value": own.value and printable(own.value[:100])}
            for own in letters
        ]
        print_table([(name, name, "") for name in ("source", "reason", "detail", "value")], rows)
