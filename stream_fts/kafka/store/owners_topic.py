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

from stream_fts.kafka.client.broker import CONNECT_SECONDS
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.store.state_topic import KeyValue, read_to_end
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import FORMAT
from stream_fts.state.stored_names import parse_stored_name, stored_name

_CLAIMED = b"%d" % FORMAT
SETTINGS = b"settings/"


def claim_record(name: str, partition: int, *, is_family: bool = False, claimed: bool = True) -> KeyValue:
    return f"{partition}/{stored_name(name, is_family=is_family)}".encode(), _CLAIMED if claimed else None


def settings_record(settings: Settings) -> KeyValue:
    return SETTINGS + json.dumps(settings.chosen()).encode(), _CLAIMED


async def read_keys(consumer: Any, topic: str) -> list[bytes]:
    """Those that stand, in the order of their first records."""
    latest = {record.key or b"": record.value async for record in read_to_end(consumer, TopicPartition(topic, 0))}
    return [key for key, value in latest.items() if value is not None]


def claims_among(keys: list[bytes]) -> list[tuple[str, bool, int]]:
    """Each name that is claimed, whether it is a family's, and the partition that claims it."""
    parts = (key.decode(errors="replace").partition("/") for key in keys)
    return [(*parse_stored_name(name), int(number)) for number, _, name in parts if number.isdecimal()]


class Owners:
    """This instance's view of the owners topic, and its claims there."""

    def __init__(self, topic: str, consumer: Any, sender: Sender) -> None:
        self._topic, self._consumer, self._sender = topic, consumer, sender
        self._claims: dict[str, list[int]] = {}
        self._family_claims: dict[str, list[int]] = {}
        self._unconfirmed_families: dict[str, set[int]] = {}
        self._settings: list[str] = []
        self._unsent: list[tuple[bytes, bytes | None]] = []
        self._changed = asyncio.Event()
        self.partition_of: dict[str, int] = {}
        """A claim that we make counts from when it is made, until the log says otherwise."""

    async def join(self, settings: Settings) -> Settings:
        """Catch up with the log, and return the group's settings: these, if it had none."""
        async for record in read_to_end(self._consumer, TopicPartition(self._topic, 0)):
            self._apply(record)
        if not self._settings:
            self._unsent.append(settings_record(settings))
            await self.publish()
        while not self._settings:
            self._apply(await self._consumer.getone())
        return Settings.of(**json.loads(self._settings[0]))

    async def follow(self) -> None:
        async for record in self._consumer:
            self._apply(record)
            self._changed.set()

    def claim(self, symbols: Iterable[str], partition: int) -> None:
        for symbol in symbols:
            if symbol not in self.partition_of:
                self.partition_of[symbol] = partition
                self._unsent.append(claim_record(symbol, partition))

    async def claim_family(self, family: str, partition: int) -> None:
        """Note that a family has come on a partition, and wait until the log has that."""
        if partition not in self.partitions_of_family(family):
            self._unconfirmed_families.setdefault(family, set()).add(partition)
            self._unsent.append(claim_record(family, partition, is_family=True))
            await self._until(lambda: partition in self._family_claims.get(family, ()))

    def partitions_of_family(self, family: str) -> list[int]:
        return sorted({*self._family_claims.get(family, ()), *self._unconfirmed_families.get(family, ())})

    def release(self, symbols: Iterable[str], partition: int) -> None:
        self._unsent += [claim_record(symbol, partition, claimed=False) for symbol in symbols]

    async def publish(self) -> None:
        if self._unsent:
            records, self._unsent = self._unsent, []
            await self._sender.send(self._topic, 0, records)

    async def settle(self, symbols: list[str]) -> None:
        """Wait until the log has said whose these claimed symbols are."""
        await self._until(lambda: all(name in self._claims or name not in self.partition_of for name in symbols))

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            async with asyncio.timeout(CONNECT_SECONDS):
                await self.publish()
                await self._changed.wait()

    def _apply(self, record: Any) -> None:
        key, is_deleted = record.key or b"", record.value is None
        if key.startswith(SETTINGS):
            text = key.removeprefix(SETTINGS).decode(errors="replace")
            self._settings = (
                [other for other in self._settings if other != text] if is_deleted else [*self._settings, text]
            )
        for name, is_family, partition in claims_among([key]):
            claims = self._family_claims if is_family else self._claims
            partitions = dict.fromkeys([*claims.pop(name, ()), partition])
            if is_deleted:
                del partitions[partition]
            if partitions:
                claims[name] = list(partitions)
            if not is_family and partitions:
                self.partition_of[name] = claims[name][0]
            elif not is_family:
                self.partition_of.pop(name, None)
