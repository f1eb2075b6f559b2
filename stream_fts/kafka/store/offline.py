"""Changing the state of a group that has no running instance, in one transaction."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from typing import TypeAlias

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_fts.errors import DataError
from stream_fts.kafka.client.broker import Broker
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.client.topics import Topics, batch_bytes, partition_counts
from stream_fts.kafka.store.owners_topic import claim_record, claims_among, read_keys
from stream_fts.kafka.store.state_topic import KeyValue, Position, read_partition, replace_family, symbol_record
from stream_fts.state.snapshot import FORMAT, Snapshots

Target: TypeAlias = Callable[[str], int | None]
"""The partition to which a name is to move, or None."""


@dataclass
class StoredCheckpoint:
    """One partition's checkpoint with its journal replayed, and the changes to be written."""

    position: Position
    snapshots: Snapshots
    changes: list[KeyValue] = field(default_factory=list)

    def put(self, name: str, snapshot: bytes | None, *, is_family: bool = False) -> None:
        """Store a snapshot, or with None delete one."""
        if is_family:
            self.changes += replace_family(self.position.families, name, snapshot)
        else:
            self.changes.append(symbol_record(name, snapshot))
        held = self.snapshots.of_kind(is_family=is_family)
        held.pop(name, None)
        held |= {name: snapshot} if snapshot else {}

    def records(self) -> list[KeyValue]:
        position = replace(self.position, symbols=len(self.snapshots.symbols), format=FORMAT)
        return [*self.changes, position.record()] if self.changes else []


@dataclass
class StoredGroup:
    """All that a group has stored."""

    checkpoints: list[StoredCheckpoint]
    owner_keys: list[bytes]
    owner_changes: list[KeyValue] = field(default_factory=list)

    def move(self, symbol_target: Target, family_target: Target) -> list[str]:
        """Take each symbol and family that has a target to that partition, with its learning. Return the symbols."""
        moved, claims = [], claims_among(self.owner_keys)
        held = [
            (name, is_family, number)
            for number, checkpoint in enumerate(self.checkpoints)
            for name, is_family, _ in checkpoint.snapshots.entries()
        ]
        for name, is_family, number in dict.fromkeys(held + claims):
            if (target := (family_target if is_family else symbol_target)(name)) is None or target == number:
                continue
            old, new = self.checkpoints[number], self.checkpoints[target]
            if snapshot := old.snapshots.of_kind(is_family=is_family).get(name):
                old.put(name, None, is_family=is_family)
                if name not in new.snapshots.of_kind(is_family=is_family):
                    new.put(name, snapshot, is_family=is_family)
            self.owner_changes.append(claim_record(name, target, is_family=is_family, firm=is_family))
            self.owner_changes.append(claim_record(name, number, is_family=is_family, claimed=False))
            moved += [] if is_family else [name]
        return moved


async def read_checkpoints(broker: Broker, names: Topics) -> list[StoredCheckpoint]:
    """Every partition's last checkpoint. It only reads, so the service may be running."""
    checkpoints = []
    for number in range(await _partitions(broker, names)):
        stored = await read_partition(broker, names.state, number)
        try:
            stored.check_whole()
            stored = await asyncio.to_thread(stored.replayed)
            position = stored.position() or await _beginning(broker, TopicPartition(names.ticks, number))
        except DataError as error:
            raise DataError(f"the state in {names.state} partition {number}: {error}") from None
        checkpoints.append(
            StoredCheckpoint(position, Snapshots(stored.symbols, stored.families(position)), list(stored.unwritten))
        )
    return checkpoints


async def _partitions(broker: Broker, names: Topics) -> int:
    async with broker.admin() as admin:
        counts = await partition_counts(admin, names.state)
    if names.state not in counts:
        raise DataError(f"there is no topic {names.state}: check --group and --ticks-topic")
    return counts[names.state]


async def _beginning(broker: Broker, tp: TopicPartition) -> Position:
    async with broker.consumer() as consumer:
        return Position((await consumer.beginning_offsets([tp]))[tp])


@asynccontextmanager
async def editing(broker: Broker, names: Topics) -> AsyncIterator[StoredGroup]:
    """What the block changes is written whole or not at all. An instance that starts meanwhile fences it."""
    count = await _partitions(broker, names)
    async with broker.admin() as admin:
        most = await batch_bytes(admin, names.state, names.owners)
    async with AsyncExitStack() as clients:
        producer, *_ = [
            await clients.enter_async_context(broker.producer(most, transactional_id=names.transactional_id(number)))
            for number in range(count)
        ]
        group = StoredGroup(await read_checkpoints(broker, names), await read_keys(broker, names.owners))
        yield group
        sender = Sender(producer)
        await producer.begin_transaction()
        for number, checkpoint in enumerate(group.checkpoints):
            await sender.send(names.state, number, checkpoint.records())
        await sender.send(names.owners, 0, group.owner_changes)
        await sender.flush()
        await producer.commit_transaction()
