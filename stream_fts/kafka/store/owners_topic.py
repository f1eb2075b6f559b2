"""What all instances of a group must agree on, in one compacted partition where the first record wins.

`PARTITION/SYMBOL` claims a symbol. Without claims, a symbol that arrives on two partitions would get two
models and two forecasts for each `seq`. `settings/JSON` claims the model's settings. The value is the format.

A family is claimed in the same way, by each partition on which it comes. Its home is the first whose claim is firm,
or else the first of all. The key `marks` holds the group's options of marks, and there the last record wins.
"""

import asyncio
import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import msgspec
from aiokafka import TopicPartition

from stream_fts.errors import DataError
from stream_fts.kafka.client.broker import CONNECT_SECONDS, Broker
from stream_fts.kafka.client.sender import Sender
from stream_fts.kafka.store.state_topic import KeyValue, read_compacted, read_to_end
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import FORMAT, parse_stored_name, stored_name

_CLAIMED = b"%d" % FORMAT
_FIRM = _CLAIMED + b" firm"
SETTINGS, MARKS = b"settings/", b"marks"


class GroupMarks(msgspec.Struct, frozen=True):
    """A group's options of marks. Both are None if it makes none."""

    marking: Marking | None = None
    topic: str | None = None
    format: int = FORMAT

    @classmethod
    def decode(cls, value: bytes | None) -> "GroupMarks | None":
        try:
            stored = msgspec.json.decode(value, type=cls) if value else None
        except msgspec.DecodeError as error:
            raise DataError(f"the group's options of marks are damaged, or from a later release: {error}") from None
        return stored and cls(stored.marking, stored.topic)

    def __str__(self) -> str:
        return f"--marks {self.marking} --marks-topic {self.topic}" if self.marking else "--no-marks"


def claim_record(
    name: str, partition: int, *, is_family: bool = False, claimed: bool = True, firm: bool = False
) -> KeyValue:
    value = _FIRM if firm else _CLAIMED
    return f"{partition}/{stored_name(name, is_family=is_family)}".encode(), value if claimed else None


def settings_record(settings: Settings) -> KeyValue:
    return SETTINGS + json.dumps(settings.chosen()).encode(), _CLAIMED


async def read_keys(broker: Broker, topic: str) -> list[bytes]:
    """The keys that have not been deleted, in the order of their first records."""
    return [key for key, value in (await read_compacted(broker, TopicPartition(topic, 0))).items() if value is not None]


def claims_among(keys: list[bytes]) -> list[tuple[str, bool, int]]:
    """Each name that is claimed, whether it is a family's, and the partition that claims it."""
    parts = (key.decode(errors="replace").partition("/") for key in keys)
    return [(*parse_stored_name(name), int(number)) for number, _, name in parts if number.isdecimal()]


class Owners:
    """This instance's view of the owners topic, and its claims there."""

    def __init__(self, topic: str, consumer: Any, sender: Sender) -> None:
        self._topic, self._consumer, self._sender = topic, consumer, sender
        self._claims: dict[str, list[int]] = {}
        self._claimed_at: dict[str, int] = {}
        self._family_claims: dict[str, dict[int, float]] = {}
        """For each family and partition, the offset at which the claim became firm, or else infinity."""
        self.marks: GroupMarks | None = None
        self.offset = -1
        """Of the last record read."""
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

    async def set_marks(self, marks: GroupMarks) -> None:
        """Call it before `follow`. Other families have yet to find their homes."""
        if self.marks and (self.marks.marking or Marking()).families != (marks.marking or Marking()).families:
            claims = [(family, partition) for family, own in self._family_claims.items() for partition in own]
            self._unsent += [claim_record(*claim, is_family=True, claimed=False) for claim in claims]
        self._unsent.append((MARKS, msgspec.json.encode(marks)))
        await self.publish()
        while self.marks != marks:
            self._apply(await self._consumer.getone())

    async def follow(self) -> None:
        marks = self.marks
        async for record in self._consumer:
            self._apply(record)
            if self.marks != marks:
                raise ConnectionError("another instance has changed the group's options of marks")
            self._changed.set()

    def claim(self, symbols: Iterable[str], partition: int) -> None:
        for symbol in symbols:
            if symbol not in self.partition_of:
                self.partition_of[symbol] = partition
                self._unsent.append(claim_record(symbol, partition))

    async def claim_family(self, family: str, partition: int, *, firm: bool) -> None:
        """Note that a family has come on a partition, and wait until the log has that."""

        def is_logged() -> bool:
            return self.is_firm(family, partition) if firm else partition in self._family_claims.get(family, ())

        if not is_logged():
            self._unsent.append(claim_record(family, partition, is_family=True, firm=firm))
            await self._until(is_logged)

    def is_firm(self, family: str, partition: int) -> bool:
        return self._family_claims.get(family, {}).get(partition, math.inf) < math.inf

    def home_of(self, family: str) -> int | None:
        claims = self._family_claims.get(family, {})
        return min(claims, key=claims.__getitem__, default=None)

    def strayed_from(self, partition: int, family: str, symbol: str) -> bool:
        """Whether the symbol first came elsewhere when this partition was already its family's firm home."""
        if self.home_of(family) != partition or self.partition_of.get(symbol, partition) == partition:
            return False
        return self._claimed_at.get(symbol, self.offset + 1) > self._family_claims[family][partition]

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
        elif key == MARKS:
            self.marks = GroupMarks.decode(record.value)
        for name, is_family, partition in claims_among([key]):
            if is_family:
                self._apply_family_claim(name, partition, record)
            else:
                self._apply_symbol_claim(name, partition, record)
        self.offset = record.offset

    def _apply_family_claim(self, family: str, partition: int, record: Any) -> None:
        claims = self._family_claims.setdefault(family, {})
        if record.value is None:
            claims.pop(partition, None)
        else:
            claims[partition] = min(
                claims.get(partition, math.inf), record.offset if record.value == _FIRM else math.inf
            )

    def _apply_symbol_claim(self, symbol: str, partition: int, record: Any) -> None:
        partitions = dict.fromkeys([*self._claims.pop(symbol, ()), partition])
        if record.value is None:
            del partitions[partition]
        if partitions:
            self._claims[symbol] = list(partitions)
            self.partition_of[symbol] = self._claims[symbol][0]
            self._claimed_at.setdefault(symbol, record.offset)
        else:
            self.partition_of.pop(symbol, None)
            self._claimed_at.pop(symbol, None)
