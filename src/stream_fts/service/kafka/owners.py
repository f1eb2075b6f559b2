"""Which partition each symbol belongs to: the first to claim it, in a compacted topic that all instances read.

Without this, a symbol that arrives on two partitions would get two models and two forecasts for each `seq`.
A claim's key is `PARTITION/SYMBOL`, and its value is the format.
"""

from collections.abc import Iterable
from typing import Any

from aiokafka import TopicPartition

from stream_fts.methods.snapshot import FORMAT
from stream_fts.service.kafka.sender import Sender
from stream_fts.service.kafka.state import read_to_end


class Owners:
    def __init__(self, topic: str, consumer: Any, sender: Sender) -> None:
        self._topic, self._consumer, self._sender = topic, consumer, sender
        self._claims: dict[str, list[int]] = {}
        self._unsent: list[tuple[bytes, bytes | None]] = []
        self.partition_of: dict[str, int] = {}
        """A claim of our own counts from when it is made, until the log says otherwise."""

    async def catch_up(self) -> None:
        async for record in read_to_end(self._consumer, TopicPartition(self._topic, 0)):
            self._note(record)

    async def follow(self) -> None:
        async for record in self._consumer:
            self._note(record)

    def claim(self, symbols: Iterable[str], partition: int) -> None:
        for symbol in symbols:
            if symbol not in self.partition_of:
                self.partition_of[symbol] = partition
                self._unsent.append((f"{partition}/{symbol}".encode(), b"%d" % FORMAT))

    def release(self, symbols: Iterable[str], partition: int) -> None:
        self._unsent += [(f"{partition}/{symbol}".encode(), None) for symbol in symbols]

    async def publish(self) -> None:
        if self._unsent:
            records, self._unsent = self._unsent, []
            await self._sender.send(self._topic, 0, records)

    def _note(self, record: Any) -> None:
        number, _, symbol = (record.key or b"").decode(errors="replace").partition("/")
        if not number.isdecimal():
            return
        claims = self._claims.setdefault(symbol, [])
        if record.value is None:
            claims[:] = [claim for claim in claims if claim != int(number)]
        elif int(number) not in claims:
            claims.append(int(number))
        if claims:
            self.partition_of[symbol] = claims[0]
        else:
            del self._claims[symbol]
            self.partition_of.pop(symbol, None)
