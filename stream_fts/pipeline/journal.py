"""The journal: the ticks that came after a checkpoint's snapshots. Replay is exact, so the two together are the state.

A journal is a row of frames. Each is a length and a CRC-32, and then a `Frame` as MessagePack in zstd.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import cramjam
import msgspec
import numpy as np

from stream_fts.errors import DataError
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.pipeline.batch import Batch
from stream_fts.pipeline.engine import Engine
from stream_fts.pipeline.pipeline import Pipeline
from stream_fts.progress import SILENT
from stream_fts.state.snapshot import Snapshots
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


class Journal:
    """The ticks that an engine has taken since its last snapshots.

    It `needs_snapshots` after `limit` ticks, or after anything that a replay would not repeat, and then takes no more.
    """

    def __init__(self, engine: Engine, limit: int) -> None:
        self.needs_snapshots = False
        self._engine, self._room = engine, limit
        marking, excluded = (vars(own.marking), sorted(own.excluded)) if (own := engine.families) else (None, [])
        self._frame = Frame(setup=Setup(engine.settings.chosen(), engine.capacity, marking, excluded))

    def add(self, ticks: Ticks) -> None:
        """Call it before the engine takes them."""
        self._room -= len(ticks)
        self.needs_snapshots |= self._room < 0 or (bool(self._engine.warm_start) and self._uses_warm_start(ticks))
        if not self.needs_snapshots:
            self._frame.add(ticks)

    def _uses_warm_start(self, ticks: Ticks) -> bool:
        engine, families = self._engine, self._engine.families
        new_symbols = set(ticks.present()) - engine.slots.keys()
        new_families = families.concerned(ticks.names) - families.by_name.keys() if families else set()
        return bool(new_symbols & engine.warm_start.symbols.keys() or new_families & engine.warm_start.families.keys())

    def end_frame(self) -> Frame:
        """All that was added since the last. It shares nothing with the engine, so any thread may pack it."""
        frame, self._frame = self._frame, Frame()
        frame.unmatched_tags = self._engine.deduplicator.unmatched(frame.names)
        return frame


def replay_journal(journal: bytes, snapshots: Snapshots) -> Snapshots:
    """The snapshots that the journal changes or adds. A damaged one is left out, for its reader to report."""
    whole = Frame()
    for frame in read_frames(journal):
        whole.add(frame.ticks())
        whole.unmatched_tags |= frame.unmatched_tags
        whole.setup = whole.setup or frame.setup
    if not (setup := whole.setup):
        raise DataError("its journal is damaged: it has no beginning")
    marking = msgspec.convert(setup.marking, Marking) if setup.marking else None
    engine = Engine(Settings.stored(setup.settings), setup.capacity, marking=marking)
    damaged_symbols = _restore(engine, snapshots.symbols, whole.names)
    damaged_families: set[str] = set()
    if families := engine.families:
        families.excluded = set(setup.excluded_families)
        damaged_families = _restore(engine, snapshots.families, families.concerned(whole.names))
    Pipeline(engine, warn=SILENT.say).run([Batch.of(whole.ticks())])
    for symbol, tags in whole.unmatched_tags.items():
        engine.deduplicator.restore(symbol, tags)
    replayed = engine.snapshots()
    return Snapshots(
        {name: snapshot for name, snapshot in replayed.symbols.items() if name not in damaged_symbols},
        {name: snapshot for name, snapshot in replayed.families.items() if name not in damaged_families},
    )


def _restore(engine: Engine, snapshots: dict[str, bytes], names: Iterable[str]) -> set[str]:
    """Restore those of the names that have snapshots, and return the damaged."""
    damaged = snapshots.keys() & names
    for name in list(damaged):
        with suppress(DataError):
            damaged.remove(engine.restore(snapshots[name]))
    return damaged
