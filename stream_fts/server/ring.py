"""The latest forecasts or marks of all symbols in one ring. Readers hold only a position, so they cost no memory.

Busy symbols soon push a thin one out of the ring. So each symbol's last few records are set aside in time.
"""

from itertools import count
from time import monotonic

import numpy as np

from stream_fts.hours import minutes_of
from stream_fts.jit import Ints, Layout, Records, layout
from stream_fts.ticks import Ticks, rows_by_code

CAPACITY = 200_000
KEPT, KEPT_MINUTES = 300, 20_000
"""The records that are set aside for each symbol, and the minutes with any that are remembered: about two weeks."""


class Ring:
    """A ring of records. A position counts all that were ever written, and a symbol is stored as its id."""

    def __init__(self, record: Layout) -> None:
        self._record, self.written = record, 0
        self.ids: dict[str, int] = {}
        self._next_id = count()
        self._names: dict[int, str] = {}
        # As plain bytes, numpy copies a record in one move and not field by field.
        self._entries = np.zeros(CAPACITY, layout(ts="<i8", price="<f8", record=f"V{record.itemsize}"))
        self._ids, self._arrived = np.full(CAPACITY, -1), np.zeros(0)
        self._aside: dict[int, bytes] = {}
        self._aside_until, self._minutes = 0, np.zeros(0, np.int64)

    def forget(self, symbol: str) -> None:
        self._names.pop(number := self.ids.pop(symbol, -1), None)
        self._aside.pop(number, None)

    def add(self, ticks: Ticks, records: Records) -> None:
        while len(ticks) > CAPACITY:
            self.add(ticks[:CAPACITY], records[:CAPACITY])
            ticks, records = ticks[CAPACITY:], records[CAPACITY:]
        if self.written + len(ticks) > self._aside_until + CAPACITY:
            self._set_aside()
        for name in ticks.present() if not self.ids.keys() >= set(ticks.names) else ():
            if name not in self.ids:
                self.ids[name] = next(self._next_id)
                self._names[self.ids[name]] = name
        known = [self.ids.get(name, -1) for name in ticks.names]
        if max(known, default=-1) >= len(self._arrived):
            self._arrived = np.append(self._arrived, np.zeros(max(known) + 1))
        first, entries, ids = self.written % CAPACITY, self._entries, np.array(known, np.int64)[ticks.codes]
        wraps = first + len(ticks) > CAPACITY
        indices = np.arange(first, first + len(ticks)) % CAPACITY if wraps else slice(first, first + len(ticks))
        self._ids[indices], self._arrived[ids] = ids, monotonic()
        entries["ts"][indices], entries["price"][indices] = ticks.ts, ticks.price
        entries["record"][indices] = np.ascontiguousarray(records).view(entries.dtype["record"])
        self.written += len(ticks)

    def _set_aside(self) -> None:
        indices, most = self.positions(self._aside_until, None) % CAPACITY, KEPT * self._entries.itemsize
        for rows in rows_by_code(self._ids[indices]):
            if (number := int(self._ids[indices[rows[0]]])) in self._names:
                latest = self._entries.take(indices[rows[-KEPT:]]).tobytes()
                self._aside[number] = (self._aside.get(number, b"") + latest)[-most:]
        self._minutes, self._aside_until = self.minutes()[-KEPT_MINUTES:], self.written

    def age(self, symbol: str, now: float) -> float | None:
        """The seconds since its last record came, by `monotonic`."""
        return now - float(self._arrived[self.ids[symbol]]) if symbol in self.ids else None

    @property
    def oldest(self) -> int:
        return max(0, self.written - CAPACITY)

    def minutes(self) -> Ints:
        """The latest minutes that have had a record."""
        return minutes_of(np.append(self._minutes, self._entries["ts"][: self.written]))

    def positions(self, start: int, ids: list[int] | None) -> Ints:
        """Where the records of these symbols, or of all, stand from `start` on."""
        positions = np.arange(max(start, self.oldest), self.written)
        return positions if ids is None else positions[np.isin(self._ids[positions % CAPACITY], ids)]

    def take(self, positions: Ints) -> tuple[Ticks, Records]:
        """The records at these positions, but for those of symbols that have been forgotten."""
        ids, codes = np.unique(self._ids[positions % CAPACITY], return_inverse=True)
        names = [self._names.get(number, "") for number in ids.tolist()]
        kept = np.array(list(map(bool, names)), bool)[codes]
        return self._unpacked(names, codes[kept], self._entries.take(positions[kept] % CAPACITY))

    def last(self, symbol: str, most: int) -> tuple[Ticks, Records]:
        """A symbol's latest records: those in the ring, after those that were set aside and have left it."""
        number = self.ids.get(symbol, -1)
        positions, aside = self.positions(0, [number]), np.frombuffer(self._aside.get(number, b""), self._entries.dtype)
        gone = aside[: max(0, len(aside) - int((positions < self._aside_until).sum()))]
        entries = np.concatenate([gone, self._entries.take(positions[-most:] % CAPACITY)])[-most:]
        return self._unpacked([symbol], np.zeros(len(entries), np.int64), entries)

    def _unpacked(self, names: list[str], codes: Ints, entries: Records) -> tuple[Ticks, Records]:
        ticks = Ticks(names, codes, entries["ts"].copy(), entries["price"].copy(), np.zeros(len(entries)))
        return ticks, entries["record"].copy().view(self._record)
