"""`stream-fts admin` and `export-state`: what an operator does to a cluster or a group."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from aiokafka import TopicPartition

from stream_fts.disk import check_targets, write_whole
from stream_fts.errors import DataError, UsageError
from stream_fts.kafka.client.broker import Broker, one_shot
from stream_fts.kafka.client.sender import partition_for
from stream_fts.kafka.client.topics import (
    COMPACTED,
    LEAST_MESSAGE_BYTES,
    REPLICAS,
    Topics,
    last_values_topic,
    member_count,
    partition_counts,
)
from stream_fts.kafka.store import owners_topic
from stream_fts.kafka.store.offline import StoredGroup, editing, read_checkpoints
from stream_fts.kafka.store.state_topic import read_to_end
from stream_fts.marks.settings import Marking, family_key
from stream_fts.models.settings import Settings
from stream_fts.options import MarkOptions
from stream_fts.pipeline import edits
from stream_fts.state import statefile
from stream_fts.state.snapshot import Snapshots, stored_name, unpack
from stream_fts.ticks import matches

run = asyncio.run
"""For the commands here. The command line itself does not import asyncio, so that `--help` stays quick."""


@asynccontextmanager
async def _stopped(broker: Broker, names: Topics, *, cleanly: bool) -> AsyncIterator[StoredGroup]:
    """The state of a group that has no instance, to be changed in one transaction."""
    async with broker.admin() as admin:
        if members := await member_count(admin, names.group):
            raise DataError(f"the group {names.group} has {members} running: stop every instance first")
    async with editing(broker, names) as group:
        if cleanly and not all(checkpoint.position.stopped_cleanly() for checkpoint in group.checkpoints):
            raise DataError(
                "the group did not stop cleanly, so one (symbol, seq) would get two values: "
                "run it as before until it has caught up, stop it with SIGTERM, and try again"
            )
        yield group


@one_shot()
async def change_settings(broker: Broker, names: Topics, given: dict[str, Any]) -> tuple[Settings, Settings]:
    """Return the group's settings before and after. What is not given stays as it is."""

    async with _stopped(broker, names, cleanly=True) as group:
        keys = [key for key in group.owner_keys if key.startswith(owners_topic.SETTINGS)]
        if not keys:
            raise DataError(f"the group {names.group} has no settings yet: give them to serve")
        old = Settings.of(**json.loads(keys[0].removeprefix(owners_topic.SETTINGS)))
        shared = {name: getattr(old, name) for name in ("coverage", "warmup", "ahead")}
        new = Settings.of(**shared | old.under(given))
        for checkpoint in group.checkpoints:
            for name, is_family, snapshot in checkpoint.snapshots.entries():
                checkpoint.put(name, edits.retuned(snapshot, new), is_family=is_family)
        group.owner_changes += [*((key, None) for key in keys), owners_topic.settings_record(new)]
        return old, new


def _held(group: StoredGroup, globs: tuple[str, ...]) -> list[str]:
    names = [name for checkpoint in group.checkpoints for name in checkpoint.snapshots.symbols]
    if unknown := [glob for glob in globs if not any(matches(name, (glob,)) for name in names)]:
        raise UsageError(f"the group holds no symbol that matches {unknown[0]!r}")
    return [name for name in names if matches(name, globs)]


@one_shot()
async def reset(broker: Broker, names: Topics, globs: tuple[str, ...]) -> list[str]:
    async with _stopped(broker, names, cleanly=True) as group:
        symbols = _held(group, globs)
        for checkpoint in group.checkpoints:
            for name, is_family, snapshot in checkpoint.snapshots.entries():
                if is_family:
                    checkpoint.put(name, edits.without_members(snapshot, symbols), is_family=True)
                elif name in symbols:
                    checkpoint.put(name, edits.reset(snapshot))
        return symbols


@one_shot()
async def move(
    broker: Broker, names: Topics, globs: tuple[str, ...], to: int | None, key_hash: str, marked: MarkOptions
) -> list[str]:
    """Move symbols to one partition, or each to where its key leads. Return those that moved."""

    async with _stopped(broker, names, cleanly=False) as group:
        count, chosen, marking = len(group.checkpoints), set(_held(group, globs)), Marking.of(marked)
        if to is not None and to >= count:
            raise UsageError(f"--to is a partition from 0 to {count - 1}, not {to}")

        def target_of(key: bytes) -> int:
            return partition_for(key, count, key_hash) if to is None else to

        def symbol_target(name: str) -> int | None:
            return target_of(marking.key_for(name) if marking else name.encode()) if name in chosen else None

        def family_target(name: str) -> int | None:
            return target_of(family_key(name)) if not globs and (marking or to is not None) else None

        return group.move(symbol_target, family_target)


@one_shot()
async def dead_letters(broker: Broker, names: Topics, most: int, reason: str | None) -> list[dict[str, Any]]:
    """The latest, oldest first, each once. `source` is a topic, a partition and an offset. Odd bytes are escaped."""
    letters: dict[str, dict[str, Any]] = {}
    async with broker.admin() as admin, broker.reader() as consumer:
        if names.dead_letters not in await partition_counts(admin, names.dead_letters):
            raise DataError(f"there is no topic {names.dead_letters}: check --ticks-topic")
        async for record in read_to_end(consumer, TopicPartition(names.dead_letters, 0)):
            fields = {name: dict(record.headers).get(name) or b"" for name in ("reason", "detail", "source")}
            fields |= {"key": record.key, "value": record.value}
            letter: dict[str, Any] = {
                name: None if own is None else own.decode(errors="backslashreplace") for name, own in fields.items()
            }
            if reason in (None, letter["reason"]):
                letters[letter["source"]] = letter
                if len(letters) > most:
                    del letters[next(iter(letters))]
    return list(letters.values())


@one_shot()
async def export(broker: Broker, topics: Topics, file: Path) -> int:
    """Write the file, and return its number of symbols."""
    check_targets([file], [])
    snapshots, origin = Snapshots(), statefile.Origin(topics.ticks, [])
    for checkpoint in await read_checkpoints(broker, topics):
        names, position = [], checkpoint.position
        for name, is_family, snapshot in checkpoint.snapshots.entries():
            names.append(stored_name(name, is_family=is_family))
            try:
                Settings.stored(unpack(snapshot).settings)
            except DataError as error:
                raise DataError(f"the snapshot of {'family ' * is_family}{name} in {topics.state}: {error}") from None
        snapshots |= checkpoint.snapshots
        origin.partitions.append(statefile.PartitionOrigin(position.offset, position.last, names, position.marking))
    write_whole(file, statefile.encode(snapshots, origin))
    return len(snapshots.symbols)


_GRANT = "command", "resource_type", "name", "pattern", "operations"


def needs_of(names: Topics, partitions: int) -> dict[str, Any]:
    """The topics and the ACLs, as `--json` prints them. Read and Write each include Describe."""
    outputs, last_values = names.outputs, list(map(last_values_topic, names.outputs))
    plain = dict.fromkeys((names.ticks, *outputs), partitions) | {names.dead_letters: 1}
    compacted = {names.state: partitions} | dict.fromkeys((names.owners, *last_values), 1)
    safe, everything = {"min.insync.replicas": str(REPLICAS - 1)}, ["Read", "Write", "DescribeConfigs"]
    grants = [
        ("serve", "topic", names.ticks, "literal", ["Read", "DescribeConfigs"]),
        *(("serve", "topic", name, "literal", everything) for name in names.written + last_values),
        ("serve", "group", names.group, "literal", ["Read"]),
        ("serve", "transactional-id", names.transactional_id(0).removesuffix("0"), "prefixed", ["Write"]),
        ("publish", "topic", names.ticks, "literal", everything),
        *(("watch", "topic", name, "literal", ["Read"]) for name in outputs + last_values),
    ]
    return {
        "topics": [
            {"name": name, "partitions": count, "replicas": REPLICAS, "config": config}
            for counts, config in ((plain, safe), (compacted, safe | COMPACTED))
            for name, count in counts.items()
        ],
        "acls": [dict(zip(_GRANT, grant, strict=True)) for grant in grants],
        "least_message_bytes": LEAST_MESSAGE_BYTES,
    }
