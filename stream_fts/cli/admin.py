"""`stream-fts admin`: the commands for an operator."""

from typing import Annotated

from typer import Argument, Context, Option

from stream_fts.cli.options import Cluster, Group, Json, Keys, NewTopics
from stream_fts.cli.parameters import was_typed
from stream_fts.cli.terminal import print_json, print_table
from stream_fts.errors import UsageError
from stream_fts.models.settings import ModelOptions
from stream_fts.options import MarkOptions, OutputTopicOptions, TicksTopicOptions
from stream_fts.progress import counted

_CREATE = (
    'kafka-topics.sh --bootstrap-server "$KAFKA" --create '
    "--topic {name} --partitions {partitions} --replication-factor {replicas}"
)
_ALLOW = (
    'kafka-acls.sh --bootstrap-server "$KAFKA" --add --allow-principal "${}" '
    "--{resource_type} {name} --resource-pattern-type {pattern}"
)


def setup(
    context: Context,
    marked: MarkOptions,
    group: Group,
    outputs: OutputTopicOptions,
    new_topics: NewTopics,
    json: Json = False,
) -> None:
    """Print the topics and the ACLs to create."""
    from stream_fts.kafka.admin import needs_of

    with_marks = marked != MarkOptions() or was_typed(context, "marks_topic")
    needs = needs_of(group.topics(outputs, with_marks=with_marks), new_topics.partitions)
    if json:
        print_json(needs)
        return
    print(f"# Set KAFKA to a broker. No topic may limit messages to under {needs['least_message_bytes']:,} bytes.")
    for topic in needs["topics"]:
        print(_CREATE.format(**topic), *(f"--config {name}={value}" for name, value in topic["config"].items()))
    print("# Set SERVE, PUBLISH and WATCH to those commands' principals. SERVE also does for export-state and admin.")
    for grant in needs["acls"]:
        print(_ALLOW.format(grant["command"].upper(), **grant), *(f"--operation {own}" for own in grant["operations"]))


def set_(cluster: Cluster, chosen: ModelOptions, group: Group) -> None:
    """Change a stopped group's settings, and keep its learning."""
    from stream_fts.kafka import admin
    from stream_fts.pipeline.edits import keeps_learning

    if not (given := chosen.given()):
        raise UsageError("give the settings to change, such as --coverage 0.95")
    old, new = admin.run(admin.change_settings(cluster.broker(), group.topics(), given))
    print(f"{new.differences(old) or 'nothing has changed'}: give serve the same options from now on")
    if not keeps_learning(old, new):
        print("that is another model, so each symbol learns afresh; its seq goes on")


def reset(
    symbols: Annotated[list[str], Argument(metavar="SYMBOL...", help="Names or globs.")],
    cluster: Cluster,
    group: Group,
) -> None:
    """Drop all that a stopped group knows of some symbols.

    They leave the gauges and the dashboard. One that trades again learns afresh, and its seq goes on.
    """
    from stream_fts.kafka import admin

    done = admin.run(admin.reset(cluster.broker(), group.topics(), tuple(symbols)))
    print(f"reset {counted(len(done), 'symbol')}: {', '.join(done[:20])}")


def move(
    cluster: Cluster,
    marked: MarkOptions,
    keys: Keys,
    group: Group,
    symbols: Annotated[
        list[str] | None, Argument(metavar="[SYMBOL...]", help="Names or globs; all by default.")
    ] = None,
    to: Annotated[
        int | None, Option(min=0, metavar="N", help="The partition. By default, where each key leads.")
    ] = None,
) -> None:
    """Move symbols of a stopped group to other partitions."""
    from stream_fts.kafka import admin

    done = admin.run(admin.move(cluster.broker(), group.topics(), tuple(symbols or ()), to, keys.key_hash, marked))
    print(f"moved {counted(len(done), 'symbol')} with their learning")


def dead_letters(
    cluster: Cluster,
    topic: TicksTopicOptions,
    reason: Annotated[str | None, Option(metavar="NAME", help="Only those rejected for this.")] = None,
    count: Annotated[int, Option(min=1, metavar="N", help="How many of the latest.")] = 20,
    json: Json = False,
) -> None:
    """Print rejected records, with their reasons and sources."""
    from stream_fts.kafka import admin

    letters = admin.run(
        admin.dead_letters(cluster.broker(), Group(ticks_topic=topic.ticks_topic).topics(), count, reason)
    )
    if json:
        print_json(letters)
    else:
        rows = [letter | {"value": letter["value"] and letter["value"][:100]} for letter in letters]
        print_table([(name, name, "") for name in ("source", "reason", "detail", "value")], rows)
