"""The ticks that an engine has taken since its snapshots. Replay is exact, so the two together are its state.

A journal is a row of frames. Each is a length and a CRC-32, and then a `_Frame` as MessagePack in zstd.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import cramjam
import msgspec
import numpy as np

from stream_fts.engine.engine import Engine
from stream_fts.errors import DataError
from stream_fts.marks.settings import PREFIX, Marking
from stream_fts.runner.settings import Settings
from stream_fts.ticks import QUOTE_FIELDS, Ticks

_HEAD = struct.Struct("<II")
_NO_QUOTE = np.full(len(QUOTE_FIELDS), np.nan).tobytes()


class _Setup(msgspec.Struct, frozen=True):
    settings: dict[str, Any]
    capacity: int
    marking: Marking | None


class _Frame(msgspec.Struct, array_like=True):
    """The columns of `Ticks` as bytes, and the twins that wait after them. The first frame has the `setup`."""

    names: dict[str, int] = {}
    codes: bytearray = bytearray()
    ts: bytearray = bytearray()
    price: bytearray = bytearray()
    volume: bytearray = bytearray()
    quotes: bytearray = bytearray()
    twins: dict[str, list[int]] = {}
    setup: _Setup | None = None

    def add(self, ticks: Ticks) -> None:
        numbers = [self.names.setdefault(name, len(self.names)) for name in ticks.names]
        if ticks.quotes is not None or self.quotes:
            self.quotes += _NO_QUOTE * (len(self.ts) // 8 - len(self.quotes) // len(_NO_QUOTE))
            self.quotes += _NO_QUOTE * len(ticks) if ticks.quotes is None else ticks.quotes.tobytes()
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
        return Ticks(list(self.names), codes, ts, np.frombuffer(self.price), np.frombuffer(self.volume), quotes)


class Journal:
    """It takes up to `most` ticks. Past that, or after anything that a replay would not repeat, it is `spent`."""

    def __init__(self, engine: Engine, most: int) -> None:
        self.spent = False
        self._engine, self._room = engine, most
        marking = engine.marker.marking if engine.marker else None
        self._frame = _Frame(setup=_Setup(engine.settings.chosen(), engine.capacity, marking))

    def add(self, ticks: Ticks) -> None:
        """Call it before the engine takes them."""
        engine, self._room = self._engine, self._room - len(ticks)
        self.spent = self.spent or self._room < 0 or (bool(engine.seeds) and self._uses_a_seed(ticks))
        if not self.spent:
            self._frame.add(ticks)

    def _uses_a_seed(self, ticks: Ticks) -> bool:
        engine, marker = self._engine, self._engine.marker
        new = [name for name in ticks.present() if name not in engine.slots]
        new += (
            [PREFIX + own for own in set(map(marker.family_of, ticks.names)) - set(marker.families)] if marker else []
        )
        return any(name in engine.seeds for name in new)

    def take(self) -> Callable[[], bytes]:
        """End the frame of all that was added since the last. Return what packs it, which any thread may call."""
        frame, self._frame = self._frame, _Frame()
        frame.twins = self._engine.twins.waiting(frame.names)
        return frame.pack


def _frames(journal: bytes) -> Iterator[_Frame]:
    position = 0
    while position < len(journal):
        size, checksum = _HEAD.unpack(journal[position : position + _HEAD.size].ljust(_HEAD.size, b"\xff"))
        position += _HEAD.size + size
        if zlib.crc32(body := journal[position - size : position]) != checksum or not body:
            raise DataError("its journal is damaged: a checksum does not match")
        yield msgspec.msgpack.decode(bytes(cramjam.zstd.decompress(body)), type=_Frame)


def replay(journal: bytes, snapshots: dict[str, bytes]) -> dict[str, bytes]:
    """The snapshots that the journal changes or adds, families among them. A damaged one is left as it is."""
    whole = _Frame()
    for frame in _frames(journal):
        whole.add(frame.ticks())
        whole.twins |= frame.twins
        whole.setup = whole.setup or frame.setup
    if not (setup := whole.setup):
        raise DataError("its journal is damaged: it has no beginning")
    engine = Engine(Settings.of(**setup.settings), setup.capacity, marking=setup.marking)
    families = {PREFIX + setup.marking.family_of(name) for name in whole.names} if setup.marking else set()
    damaged = snapshots.keys() & (whole.names.keys() | families)
    for name in list(damaged):
        with suppress(DataError):
            damaged.remove(engine.restore(snapshots[name]))
    engine.process(whole.ticks())
    for symbol, tags in whole.twins.items():
        engine.twins.restore(symbol, tags)
    return {name: snapshot for name, snapshot in engine.held().items() if name not in damaged}
