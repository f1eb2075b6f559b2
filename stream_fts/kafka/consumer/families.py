"""Keeping each family on one partition, its home. A symbol that is first seen elsewhere is a stray, and gets no marks.

A partition's claim to a family becomes firm when a record has the family's key, or when the family has long come
there under another. Learning that lies elsewhere is migrated once a symbol's records have that key.

A family leaves a firm home only when its trades have: they come on another partition, and no longer at home. Otherwise
two producers hash one key in two ways, and the records that are away from home become dead letters.
"""

import asyncio
import logging
import random
from collections import Counter
from dataclasses import dataclass, field, replace
from time import monotonic

import numpy as np
from aiokafka import TopicPartition

from stream_fts.kafka.client.broker import CONNECT_SECONDS
from stream_fts.kafka.client.record_batches import Fetched
from stream_fts.kafka.client.sender import KEY_HASHES, partition_for
from stream_fts.kafka.client.topics import member_count
from stream_fts.kafka.consumer.connection import Config, Connection
from stream_fts.kafka.store.offline import editing
from stream_fts.kafka.store.owners_topic import claims_among, read_keys
from stream_fts.kafka.store.state_topic import read_to_end
from stream_fts.marks.families import Families
from stream_fts.marks.settings import family_key
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.progress import counted
from stream_fts.ticks import CLOCK, is_clock

log = logging.getLogger(__name__)
FIRM_MESSAGES = 500
"""After so many on one partition, a family whose records lack its key is at home there for good."""
PEEKED_RECORDS = 5000
IN_FLIGHT_SECONDS, QUIET_SECONDS, MOST_DOUBLINGS = 1.0, 2.0, 7
"""Once an old producer's last records are in, a home must be quiet for so long to be left. That doubles with each move,
so that a thin family with two producers settles too."""
TWO_PRODUCERS_DOUBLINGS = 4
"""Once both partitions have been seen trading together, a lull of a few seconds at home proves nothing."""
MIGRATION_SECONDS, LONGEST_ASIDE = 5.0, 120
"""About how long a migration takes at most, and the seconds after which an instance rejoins without one."""


@dataclass
class Migration:
    """The families and the symbols that are to move, each with its new partition."""

    families: dict[str, int] = field(default_factory=dict)
    symbols: dict[str, int] = field(default_factory=dict)


class MigrationNeededError(Exception):
    """It ends a connection after its last checkpoint, so that the state can be moved."""

    def __init__(self, migration: Migration, *, alone: bool) -> None:
        self.migration, self.alone = migration, alone


class FamilyPlacement:
    """Which of the families that come on one partition are at home there."""

    def __init__(self, engine: Engine, families: Families, connection: Connection, partition: int) -> None:
        self._engine, self._families, self._here = engine, families, partition
        self._connection, self._owners = connection, connection.owners
        self._reported_at: tuple[int, int] | None = None
        self._strays: set[str] = set()
        self._keyed_elsewhere: set[str] = set()
        self._refused_until: dict[str, int] = {}
        """For each family that has stayed at its home, the offset here before which no record moves it."""
        self._messages = Counter({name: int(family.record["messages"]) for name, family in families.by_name.items()})
        families.holds_all = False

    def with_keyed_clocks(self, batch: Batch, fetched: Fetched) -> Batch:
        """A clock is of the family whose key it has. Under any other key it is of all that are here."""
        if not len(rows := batch.ticks.clock_rows()):
            return batch
        names = {family_key(family): CLOCK + family for family in self._families.marking.names}
        keys = {row: fetched.key_of(batch.origins[row]) for row in rows.tolist()}
        return replace(
            batch, ticks=batch.ticks.with_names({row: names[key] for row, key in keys.items() if key in names})
        )

    def first_to_migrate(self, batch: Batch, fetched: Fetched) -> tuple[int, str] | None:
        """The first record that has its family's key while its symbol's learning is elsewhere, and that family."""
        owners, family_of, here, ticks = self._owners, self._families.family_of, self._here, batch.ticks
        elsewhere = [owners.partition_of.get(name, here) != here for name in ticks.names]
        first = None
        for row in np.flatnonzero(ticks.of_symbols(elsewhere)).tolist() if any(elsewhere) else ():
            symbol, origin = ticks.names[ticks.codes[row]], batch.origins[row]
            if fetched.key_of(origin) != family_key(family := family_of(symbol)):
                continue
            until = self._refused_until.get(family) if owners.home_of(family) != here else None
            if until and (np.isnan(ticks.price[row]) or fetched.records[origin].offset < until):
                continue
            self._keyed_elsewhere.add(symbol)
            first = first or (origin, family)
        return first

    async def may_move(self, family: str, offset: int) -> bool:
        """Whether the family is to come here, where the record at this offset has its key. It takes some seconds."""
        home, config = self._owners.home_of(family), self._connection.config
        counts = self._connection.service.monitor.counts
        if home is None or home == self._here or not self._owners.is_firm(family, home):
            return True
        here, there = (TopicPartition(config.topics.ticks, number) for number in (self._here, home))
        traded: set[TopicPartition] = set()
        async with config.broker.reader() as consumer:
            consumer.assign([here, there])
            end = (await consumer.end_offsets([here]))[here]
            await asyncio.sleep(IN_FLIGHT_SECONDS)
            consumer.seek(there, (await consumer.end_offsets([there]))[there])
            consumer.seek(here, offset)
            deadline = monotonic() + QUIET_SECONDS * 2 ** min(counts["homes_left"], MOST_DOUBLINGS)
            while there not in traded and monotonic() < deadline:
                for tp, records in (await consumer.getmany(timeout_ms=200)).items():
                    ticks = self._connection.decoder.decode([record.value for record in records]).ticks
                    if family in map(self._families.family_of, ticks.traded()):
                        traded.add(tp)
                        consumer.pause(tp)
        if traded == {here}:
            counts["homes_left"] += 1
            return True
        if here in traded:
            counts["homes_left"] = max(counts["homes_left"], TWO_PRODUCERS_DOUBLINGS)
        self._refused_until[family] = end
        return False

    def add_to(self, migration: Migration, family: str) -> None:
        """The family moves here with its symbols, but for strays whose records still lack its key."""
        migration.families[family] = self._here
        for symbol in self._owners.partition_of:
            if self._families.family_of(symbol) == family and (
                symbol in self._keyed_elsewhere or not self._owners.strayed_from(self._here, family, symbol)
            ):
                migration.symbols[symbol] = self._here

    async def claim_those_held(self) -> None:
        for family in list(self._families.by_name):
            await self._owners.claim_family(family, self._here, firm=self._is_established(family))

    async def claim(self, symbols: list[str], batch: Batch, fetched: Fetched) -> None:
        """The families of these symbols, which have trades in the batch, before any of it is learned."""
        family_of, ticks = self._families.family_of, batch.ticks
        for family in set(map(family_of, symbols)):
            if self._owners.is_firm(family, self._here):
                continue
            rows = np.flatnonzero(ticks.of_symbols([family_of(n) == family and not is_clock(n) for n in ticks.names]))
            self._messages[family] += len(rows)
            is_keyed = len(rows) > 0 and fetched.key_of(batch.origins[rows[-1]]) == family_key(family)
            if not is_keyed and self._owners.home_of(family) is None:
                await self._claim_where_keyed(family)
            await self._owners.claim_family(family, self._here, firm=is_keyed or self._is_established(family))

    def _is_established(self, family: str) -> bool:
        return self._messages[family] >= FIRM_MESSAGES

    async def _claim_where_keyed(self, family: str) -> None:
        """Claim the family for the partition that its key leads to, if it is there.

        In a backlog a stray may be read first.
        """
        config, key, count = self._connection.config, family_key(family), self._connection.layout.partitions
        async with asyncio.timeout(CONNECT_SECONDS), config.broker.reader() as consumer:
            for partition in sorted({partition_for(key, count, name) for name in KEY_HASHES} - {self._here}):
                left = PEEKED_RECORDS
                async for record in read_to_end(consumer, TopicPartition(config.topics.ticks, partition)):
                    if record.key == key and self._connection.decoder.decode([record.value]).ticks.trades():
                        await self._owners.claim_family(family, partition, firm=True)
                        return
                    if not (left := left - 1):
                        break

    def follow_claims(self) -> bool:
        """Exclude the families that are at home elsewhere. Return whether that has changed."""
        families = self._families
        away = {name for name in families.marking.names if self._owners.home_of(name) not in (None, self._here)}
        has_changed = away != families.excluded
        if has_changed:
            families.exclude(away)
        return has_changed

    def report_strays(self) -> None:
        if self._reported_at == (progress := (self._owners.offset, len(self._engine.slots))):
            return
        self._reported_at, family_of = progress, self._families.family_of
        strays = {symbol for symbol in self._engine.counts() if family_of(symbol) in self._families.excluded}
        self._connection.service.monitor.split_families[self._here] = set(map(family_of, strays))
        for family in set(map(family_of, strays - self._strays)):
            names = sorted(symbol for symbol in strays - self._strays if family_of(symbol) == family)
            log.error(
                "the family %r is on partition %s, and %s came on partition %d. A stray gets forecasts and no marks, "
                "and the family's marks go on. Give its records the key 'family:%s', or publish with --marks and the "
                "same --family options. If they have that key, set librdkafka's partitioner=murmur2_random, or publish "
                "with --key-hash crc32. It then moves there with its learning",
                *(family, self._owners.home_of(family), ", ".join(names[:20]), self._here, family),
            )
        self._strays = strays


async def migrate(config: Config, migration: Migration) -> None:
    async with asyncio.timeout(5 * CONNECT_SECONDS), editing(config.broker, config.topics) as group:
        moved = group.move(migration.symbols.get, migration.families.get)
    moves = ", ".join(f"{family!r} to partition {number}" for family, number in migration.families.items())
    log.info("moved %s with their learning: the family %s", counted(len(moved), "symbol"), moves)


async def stand_aside(config: Config, migration: Migration) -> None:
    """Only an instance that is alone can migrate. So each that is not stays out of the group until the last has.

    If all have left at once, the first to notice goes back.
    """
    log.info(
        "leaving the group for a moment, so that one instance can move the family %s", ", ".join(migration.families)
    )
    wanted = {(symbol, False, partition) for symbol, partition in migration.symbols.items()}
    async with config.broker.admin() as admin:
        empty_since = None
        for _ in range(LONGEST_ASIDE):
            await asyncio.sleep(random.uniform(0.5, 1.5))
            if wanted <= set(claims_among(await read_keys(config.broker, config.topics.owners))):
                return
            # The one that migrates leaves the group too, and a start would fence it.
            empty_since = None if await member_count(admin, config.topics.group) else empty_since or monotonic()
            if empty_since and monotonic() - empty_since > random.uniform(1, 2) * MIGRATION_SECONDS:
                return
