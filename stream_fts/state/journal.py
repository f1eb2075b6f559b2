"""The journal: the ticks that came after a checkpoint's snapshots. Replay is exact, so the two together are the state.

A journal is a row of frames. Each is a length and a CRC-32, and then a `Frame` as MessagePack in zstd.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import cramjam
import msgspec
import numpy as np

from stream_fts.errors import DataError
from stream_fts.ticks import QUOTE_FIELDS, Ticks

_HEAD = struct.Struct("<II")
_NO_QUOTE = np.full(len(QUOTE_FIELDS), np.nan).tobytes()


class Setup(msgspec.Struct, frozen=True):
    """What the engine was made with."""

    settings: dict[str, Any]
    capacity: int
    marking: dict[str, Any] | None
    excluded_families: list[str] = []


class Frame(msgspec.Struct, array_like=True):
    """The columns of `Ticks` as bytes, and the state of deduplication after them. The first frame has the `setup`."""

    names: dict[str, int] = {}
    codes: bytearray = bytearray()
    ts: bytearray = bytearray()
    price: bytearray = bytearray()
    volume: bytearray = bytearray()
    quotes: bytearray = bytearray()
    unmatched_tags: dict[str, list[int]] = {}
    setup: Setup | None = None
    features: dict[str, bytearray] = {}

    def add(self, ticks: Ticks) -> None:
        numbers = [self.names.setdefault(name, len(self.names)) for name in ticks.names]
        if ticks.quotes is not None or self.quotes:
            self.quotes += _NO_QUOTE * (len(self.ts) // 8 - len(self.quotes) // len(_NO_QUOTE))
            self.quotes += _NO_QUOTE * len(ticks) if ticks.quotes is None else ticks.quotes.tobytes()
        for name in [*self.features | (ticks.features or {})]:
            if name not in self.features:
                self.features[name] = bytearray(np.full(len(self.ts) // 8, np.nan).tobytes())
            self.features[name] += ticks.feature(name).tobytes()
        self.codes += np.array(numbers, "<i4")[ticks.codes].tobytes()
        self.ts += ticks.ts.tobytes()
        self.price += ticks.price.tobytes()
        self.volume += ticks.volume.tobytes()

    def pack(self) -> bytes:
        body = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(self), level=1))
        return _HEAD.pack(len(body), zlib.crc32(body)) + body

    def ticks(self) -> Ticks:
        quotes = np.frombuffer(self.quotes).reshape(-1, len(QUOTE_FIELDS)) if self.quotes else None
        codes, ts = np.frombuffer(self.codes, "<i4").astype(np.int64), np.frombuffer(self.ts, np.int64)
        price, volume = np.frombuffer(self.price), np.frombuffer(self.volume)
        features = {name: np.frombuffer(column) for name, column in self.features.items()}
        return Ticks(list(self.names), codes, ts, price, volume, quotes, features or None)


def read_frames(journal: bytes) -> Iterator[Frame]:
    position = 0
    while position < len(journal):
        size, checksum = _HEAD.unpack(journal[position : position + _HEAD.size].ljust(_HEAD.size, b"\xff"))
        position += _HEAD.size + size
        if zlib.crc32(body := journal[position - size : position]) != checksum or not body:
            raise DataError("its journal is damaged: a checksum does not match")
        yield msgspec.msgpack.decode(bytes(cramjam.zstd.decompress(body)), type=Frame)
