"""What all instances of a group must agree on, in one compacted partition where the first record wins.

`PARTITION/SYMBOL` claims a symbol. Without claims, a symbol that arrives on two partitions would get two
models and two forecasts for each `seq`. `settings/JSON` claims the model's settings. The value is the format.
Every partition on which a family comes claims it too, so that a split one shows.
"""

import asyncio
import json
from collections.abc import Callable, Iterable
from typing import Any

from aiokafka import TopicPartition

from stream_fts.marks.settings import PREFIX
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import FORMAT
from stream_fts.service.kafka.broker import CONNECT_SECONDS
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.kafka.state import Entry, read_to_end

_CLAIMED = b"%d" % FORMAT
SETTINGS = b"settings/"


def entry(name: str, partition: int, *, claimed: bool) -> Entry:
    return f"{partition}/{name}".encode(), _CLAIMED if claimed else None


def settings_entry(settings: Settings) -> Entry:
    return SETTINGS + json.dumps(settings.chosen()).encode(), _CLAIMED


async def read_keys(consumer: Any, topic: str) -> list[bytes]:
    """Those that stand, in the order of their first records."""
    latest = {record.key or b"": record.value async for record in read_to_end(consumer, TopicPartition(topic, 0))}
    return [key for key, value in latest.items() if value is not None]


def claims_among(keys: list[bytes]) -> list[tuple[str, int]]:
    """Each name that is claimed, with the partition that claims it."""
    parts = (key.decode(errors="replace").partition("/") for key in keys)
    return [(name, int(number)) for number, _, name in parts if number.isdecimal()]


class Owners:
    """This instance's view of the owners topic, and its claims there."""

    def __init__(self, topic: str, consumer: Any, sender: Sender) -> None:
        self._topic, self._consumer, self._sender = topic, consumer, sender
        self._claims: dict[str, list[int]] = {}
        self._sightings: dict[str, set[int]] = {}
        self._settings: list[str] = []
        self._unsent: list[tuple[bytes, bytes | None]] = []
        self._news = asyncio.Event()
        self.partition_of: dict[str, int] = {}
        """A claim of our own counts from when it is made, until the log says otherwise."""

    async def join(self, settings: Settings) -> Settings:
        """Catch up with the log, and return the group's settings: these, if it had none."""
        async for record in read_to_end(self._consumer, TopicPartition(self._topic, 0)):
            self._note(record)
        if not self._settings:
            self._unsent.append(settings_entry(settings))
            await self.publish()
        while not self._settings:
            self._note(await self._consumer.getone())
        return Settings.of(**json.loads(self._settings[0]))

    async def follow(self) -> None:
        async for record in self._consumer:
            self._note(record)
            self._news.set()

    def claim(self, symbols: Iterable[str], partition: int) -> None:
        for symbol in symbols:
            if symbol not in self.partition_of:
                self.partition_of[symbol] = partition
                self._unsent.append(entry(symbol, partition, claimed=True))

    async def sight(self, family: str, partition: int) -> list[int]:
        """Note that a family has come on a partition, and return all on which it has."""
        if partition not in self.homes_of(family):
            self._sightings.setdefault(family, set()).add(partition)
            self._unsent.append(entry(PREFIX + family, partition, claimed=True))
            await self._until(lambda: partition in self._claims.get(PREFIX + family, ()))
        return self.homes_of(family)

    def homes_of(self, family: str) -> list[int]:
        return sorted({*self._claims.get(PREFIX + family, ()), *self._sightings.get(family, ())})

    def release(self, symbols: Iterable[str], partition: int) -> None:
        self._unsent += [entry(symbol, partition, claimed=False) for symbol in symbols]

    async def publish(self) -> None:
        if self._unsent:
            records, self._unsent = self._unsent, []
            await self._sender.send(self._topic, 0, records)

    async def settle(self, symbols: list[str]) -> None:
        """Wait until the log has said whose these claimed symbols are."""
        await self._until(lambda: all(name in self._claims or name not in self.partition_of for name in symbols))

    async def _until(self, settled: Callable[[], bool]) -> None:
        while not settled():
            self._news.clear()
            async with asyncio.timeout(CONNECT_SECONDS):
                await self.publish()
                await self._news.wait()

    def _note(self, record: Any) -> None:
        number, _, name = (record.key or b"").decode(errors="replace").partition("/")
        if number == "settings":
            self._settings = (
                [own for own in self._settings if own != name] if record.value is None else [*self._settings, name]
            )
        if not number.isdecimal():
            return
        claims = self._claims.setdefault(name, [])
        if record.value is None:
            claims[:] = [claim for claim in claims if claim != int(number)]
        elif int(number) not in claims:
            claims.append(int(number))
        if claims:
            self.partition_of[name] = claims[0]
        else:
            del self._claims[name]
            self.partition_of.pop(name, None)
