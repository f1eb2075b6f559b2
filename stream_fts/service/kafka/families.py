"""Keeping each family on one partition: noticing one that is not, and bringing it together."""

import logging
from collections.abc import Sequence

from stream_fts.marks.marker import Marker
from stream_fts.marks.settings import PREFIX, Marking
from stream_fts.service.kafka.config import Config
from stream_fts.service.kafka.fetched import Fetched
from stream_fts.service.kafka.owners import Owners
from stream_fts.service.kafka.stopped import editing
from stream_fts.service.monitor import Monitor
from stream_fts.ticks import Ticks

log = logging.getLogger(__name__)


class GatheringError(Exception):
    """It ends a connection after its last checkpoint, so that each of `homes` can be moved to its partition."""

    def __init__(self, homes: dict[str, int]) -> None:
        self.homes = homes


class Families:
    """The families of one partition."""

    def __init__(self, marker: Marker, owners: Owners, monitor: Monitor, partition: int, *, alone: bool) -> None:
        self._marker, self._owners, self._monitor, self._partition, self._alone = (
            marker,
            owners,
            monitor,
            partition,
            alone,
        )

    def first_to_gather(self, ticks: Ticks, origins: Sequence[int], fetched: Fetched) -> tuple[int, str] | None:
        """The first record that is keyed by its family and must wait until that is all here, with the family."""
        marker, here = self._marker, self._partition
        apart = [
            self._owners.partition_of.get(name, here) != here
            or (self._alone and self._owners.homes_of(marker.family_of(name)) not in ([], [here]))
            for name in ticks.names
        ]
        for origin, code in zip(origins, ticks.codes.tolist(), strict=True) if any(apart) else ():
            if apart[code] and fetched.records[origin].key == marker.marking.key_for(name := ticks.names[code]):
                return origin, marker.family_of(name)
        return None

    async def silence_the_split(self, symbols: list[str]) -> None:
        """A part of a family would get other marks than the whole, so it gets none."""
        families = set(map(self._marker.family_of, symbols))
        for family in families:
            await self._owners.sight(family, self._partition)
        for family in families:
            if len(homes := self._owners.homes_of(family)) == 1:
                continue
            self._marker.silence(family)
            if family not in self._monitor.split_families:
                self._monitor.split_families.add(family)
                log.error(
                    "the family %r has come on the partitions %s, so it gets no more marks, and those so far may "
                    "differ from a backtest's. Forecasts go on. Keep a family on one partition: publish with --marks "
                    "and the same --family options, or give its records the key 'family:%s'",
                    *(family, homes, family),
                )


async def gather(config: Config, marking: Marking, homes: dict[str, int]) -> None:
    def target_of(name: str) -> int | None:
        return homes.get(name.removeprefix(PREFIX) if name.startswith(PREFIX) else marking.family_of(name))

    async with editing(config.broker, config.topics) as group:
        moved = [name for name in group.move(target_of) if not name.startswith(PREFIX)]
    places = ", ".join(f"{family!r} to partition {number}" for family, number in homes.items())
    log.info("moved %d symbols with their learning: the family %s", len(moved), places)
