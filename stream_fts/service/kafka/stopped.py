"""Changing the state of a group that has no running instance, in one transaction."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_fts.errors import DataError
from stream_fts.marks.settings import PREFIX
from stream_fts.runner.snapshot import FORMAT
from stream_fts.service.kafka import owners, state, topics
from stream_fts.service.kafka.broker import Broker
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.kafka.state import SYMBOL, Entry, Position
from stream_fts.service.kafka.topics import Topics


@dataclass
class Checkpoint:
    """One partition's checkpoint: its snapshots by name, families among them, and the changes to be written."""

    position: Position
    snapshots: dict[str, bytes]
    changes: list[Entry] = field(default_factory=list)

    def put(self, name: str, snapshot: bytes | None) -> None:
        """Store a snapshot, or with None delete one."""
        if name.startswith(PREFIX):
            self.changes += state.replace_family(self.position.families, name.removeprefix(PREFIX), snapshot)
        else:
            self.changes.append((SYMBOL + name.encode(), snapshot))
        self.snapshots.pop(name, None)
        self.snapshots |= {name: snapshot} if snapshot else {}

    def records(self) -> list[Entry]:
        symbols = sum(not name.startswith(PREFIX) for name in self.snapshots)
        return [*self.changes, replace(self.position, symbols=symbols, format=FORMAT).record()] if self.changes else []


@dataclass
class Group:
    """All that a group has stored."""

    checkpoints: list[Checkpoint]
    owner_keys: list[bytes]
    owner_changes: list[Entry] = field(default_factory=list)

    def move(self, target_of: Callable[[str], int | None]) -> list[str]:
        """Take each name that has a target to that partition, with its learning. Return those that moved."""
        moved = []
        held = [(name, number) for number, checkpoint in enumerate(self.checkpoints) for name in checkpoint.snapshots]
        for name, number in dict.fromkeys(held + owners.claims_among(self.owner_keys)):
            if (target := target_of(name)) is None or target == number:
                continue
            if snapshot := self.checkpoints[number].snapshots.get(name):
                self.checkpoints[number].put(name, None)
                if name not in self.checkpoints[target].snapshots:
                    self.checkpoints[target].put(name, snapshot)
            self.owner_changes += [owners.entry(name, target, claimed=True), owners.entry(name, number, claimed=False)]
            moved.append(name)
        return moved


async def read_checkpoints(broker: Broker, names: Topics) -> list[Checkpoint]:
    """Every partition's last checkpoint. It only reads, so the service may be running."""
    checkpoints = []
    for number in range(await _partitions(broker, names)):
        stored = await state.read(broker, names.state, number)
        try:
            stored.check_whole()
            stored = await asyncio.to_thread(stored.settled)
            position = stored.position() or await _beginning(broker, TopicPartition(names.ticks, number))
        except DataError as error:
            raise DataError(f"the state in {names.state} partition {number}: {error}") from None
        families = {PREFIX + name: snapshot for name, snapshot in stored.families(position).items()}
        checkpoints.append(Checkpoint(position, stored.snapshots | families, list(stored.unwritten)))
    return checkpoints


async def _partitions(broker: Broker, names: Topics) -> int:
    async with broker.admin() as admin:
        counts = await topics.partition_counts(admin, names.state)
    if names.state not in counts:
        raise DataError(f"there is no topic {names.state}: check --group and --ticks-topic")
    return counts[names.state]


async def _beginning(broker: Broker, place: TopicPartition) -> Position:
    async with broker.consumer() as consumer:
        return Position((await consumer.beginning_offsets([place]))[place])


@asynccontextmanager
async def editing(broker: Broker, names: Topics) -> AsyncIterator[Group]:
    """What the block changes is written whole or not at all. An instance that starts meanwhile fences it."""
    count = await _partitions(broker, names)
    async with broker.admin() as admin:
        most = await topics.batch_bytes(admin, names.state, names.owners)
    async with AsyncExitStack() as clients:
        producer, *_ = [
            await clients.enter_async_context(broker.producer(most, transactional_id=names.transactional_id(number)))
            for number in range(count)
        ]
        async with broker.consumer(fetch_max_wait_ms=20) as consumer:
            group = Group(await read_checkpoints(broker, names), await owners.read_keys(consumer, names.owners))
        yield group
        sender = Sender(producer)
        await producer.begin_transaction()
        for number, checkpoint in enumerate(group.checkpoints):
            await sender.send(names.state, number, checkpoint.records())
        await sender.send(names.owners, 0, group.owner_changes)
        await sender.flush()
        await producer.commit_transaction()
