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
        self._record, self._bytes = record, np.dtype((np.void, record.itemsize))
        self.written = 0
        self.ids: dict[str, int] = {}
        self._next_id = count()
        self._names: dict[int, str] = {}
        self._ids, self._ts = np.full(CAPACITY, -1), np.zeros(CAPACITY, np.int64)
        # As plain bytes, numpy copies a record in one move and not field by field.
        self._price, self._records = np.zeros(CAPACITY), np.zeros(CAPACITY, self._bytes)
        self._arrived = np.zeros(0)
        self._aside: dict[int, bytes] = {}
        self._entry = layout(ts="<i8", price="<f8", record=self._bytes)
        self._aside_until, self._minutes = 0, np.zeros(0, np.int64)

    def forget(self, symbol: str) -> None:
        self._names.pop(number := self.ids.pop(symbol, -1), None)
        self._aside.pop(number, None)

    def add(self, ticks: Ticks, records: Records) -> None:
        if len(ticks) > CAPACITY:
            self.add(ticks[:CAPACITY], records[:CAPACITY])
            return self.add(ticks[CAPACITY:], records[CAPACITY:])
        if self.written + len(ticks) > self._aside_until + CAPACITY:
            self._set_aside()
        known = [self.ids.get(name, -1) for name in ticks.names]
        if -1 in known:
            for name in ticks.present():
                if name not in self.ids:
                    self.ids[name] = next(self._next_id)
                    self._names[self.ids[name]] = name
            known = [self.ids.get(name, -1) for name in ticks.names]
            if max(known) >= len(self._arrived):
                self._arrived = np.append(self._arrived, np.zeros(max(known) + 1))
        first = self.written % CAPACITY
        wraps = first + len(ticks) > CAPACITY
        indices = np.arange(first, first + len(ticks)) % CAPACITY if wraps else slice(first, first + len(ticks))
        ids = np.array(known, np.int64)[ticks.codes]
        self._ids[indices], self._ts[indices], self._arrived[ids] = ids, ticks.ts, monotonic()
        self._price[indices], self._records[indices] = ticks.price, np.ascontiguousarray(records).view(self._bytes)
        self.written += len(ticks)
        return None

    def _entries(self, positions: Ints) -> bytes:
        indices, entries = positions % CAPACITY, np.empty(len(positions), self._entry)
        entries["ts"], entries["price"] = self._ts[indices], self._price[indices]
        entries["record"] = self._records[indices]
        return entries.tobytes()

    def _set_aside(self) -> None:
        positions = self.positions(self._aside_until, None)
        ids = self._ids[positions % CAPACITY]
        lasts = [rows[-KEPT:] for rows in rows_by_code(ids)]
        data, size, end = self._entries(positions[np.concatenate(lasts)]), self._entry.itemsize, 0
        for rows in lasts:
            start, end = end, end + len(rows) * size
            if (number := int(ids[rows[0]])) in self._names:
                self._aside[number] = (self._aside.get(number, b"") + data[start:end])[-KEPT * size :]
        self._minutes, self._aside_until = self.minutes()[-KEPT_MINUTES:], self.written

    def age(self, symbol: str, now: float) -> float | None:
        """The seconds since its last record came, by `monotonic`."""
        return now - float(self._arrived[self.ids[symbol]]) if symbol in self.ids else None

    @property
    def oldest(self) -> int:
        return max(0, self.written - CAPACITY)

    def minutes(self) -> Ints:
        """The latest minutes that have had a record."""
        return np.union1d(self._minutes, minutes_of(self._ts[: self.written]))

    def positions(self, start: int, ids: list[int] | None) -> Ints:
        """Where the records of these symbols, or of all, stand from `start` on."""
        positions = np.arange(max(start, self.oldest), self.written)
        if ids is None:
            return positions
        first = int(positions[0]) % CAPACITY if len(positions) else 0
        found = np.concatenate(
            [self._ids[first : first + len(positions)], self._ids[: max(0, first + len(positions) - CAPACITY)]]
        )
        return positions[found == ids[0] if len(ids) == 1 else np.isin(found, ids)]

    def take(self, positions: Ints) -> tuple[Ticks, Records]:
        indices = positions % CAPACITY
        ids, codes = np.unique(self._ids[indices], return_inverse=True)
        names = [self._names.get(number, "") for number in ids.tolist()]
        ticks = Ticks(names, codes, self._ts[indices], self._price[indices], np.zeros(len(indices)))
        kept = ticks.of_symbols(list(map(bool, names)))
        return ticks[kept], self._records[indices].view(self._record)[kept]

    def last(self, symbol: str, most: int) -> tuple[Ticks, Records]:
        """A symbol's latest records: those in the ring, after those that were set aside and have left it."""
        number = self.ids.get(symbol, -1)
        positions, aside = self.positions(0, [number]), self._aside.get(number, b"")
        in_both = int((positions < self._aside_until).sum()) * self._entry.itemsize
        data = aside[: max(0, len(aside) - in_both)] + self._entries(positions[-most:])
        entries = np.frombuffer(bytearray(data), self._entry)[-most:]
        columns = (
            np.zeros(len(entries), np.int64),
            entries["ts"].copy(),
            entries["price"].copy(),
            np.zeros(len(entries)),
        )
        return Ticks([symbol], *columns), entries["record"].copy().view(self._record)
