"""Keeping each family on one partition: noticing one that is split, and migrating its state to where it now comes."""

import logging

from stream_fts.kafka.client.batch_reader import Fetched
from stream_fts.kafka.consumer.config import Config
from stream_fts.kafka.consumer.connection import Connection
from stream_fts.kafka.store.offline import editing
from stream_fts.marks.families import Families
from stream_fts.marks.settings import Marking
from stream_fts.pipeline.batch import Batch

log = logging.getLogger(__name__)


class MigrationNeededError(Exception):
    """It ends a connection after its last checkpoint, so that each family can be moved to its partition in
    `targets`."""

    def __init__(self, targets: dict[str, int]) -> None:
        self.targets = targets


class FamilyPlacement:
    """Where the families that come on one partition have their state."""

    def __init__(self, families: Families, connection: Connection, partition: int, *, alone: bool) -> None:
        self._families, self._partition, self._alone = families, partition, alone
        self._owners, self._monitor = connection.owners, connection.service.monitor

    def first_to_migrate(self, batch: Batch, fetched: Fetched) -> tuple[int, str] | None:
        """The first record that has its family's key while some of that family's state is elsewhere, and the family."""
        families, here, ticks = self._families, self._partition, batch.ticks
        elsewhere = [
            self._owners.partition_of.get(name, here) != here
            or (self._alone and self._owners.partitions_of_family(families.family_of(name)) not in ([], [here]))
            for name in ticks.names
        ]
        for origin, code in zip(batch.origins, ticks.codes.tolist(), strict=True) if any(elsewhere) else ():
            if elsewhere[code] and fetched.records[origin].key == families.marking.key_for(name := ticks.names[code]):
                return origin, families.family_of(name)
        return None

    async def exclude_split_families(self, symbols: list[str]) -> None:
        """A part of a family would get other marks than the whole, so it gets none."""
        names = set(map(self._families.family_of, symbols))
        for family in names:
            await self._owners.claim_family(family, self._partition)
        for family in names:
            if len(partitions := self._owners.partitions_of_family(family)) == 1:
                continue
            self._families.exclude(family)
            if family not in self._monitor.split_families:
                self._monitor.split_families.add(family)
                log.error(
                    "the family %r has come on the partitions %s, so it gets no more marks, and those so far may "
                    "differ from a backtest's. Forecasts go on. Keep a family on one partition: publish with --marks "
                    "and the same --family options, or give its records the key 'family:%s'",
                    *(family, partitions, family),
                )


async def migrate_families(config: Config, marking: Marking, targets: dict[str, int]) -> None:
    async with editing(config.broker, config.topics) as group:
        moved = group.move(lambda symbol: targets.get(marking.family_of(symbol)), targets.get)
    moves = ", ".join(f"{family!r} to partition {number}" for family, number in targets.items())
    log.info("moved %d symbols with their learning: the family %s", len(moved), moves)
