"""The latest forecasts or marks of all symbols in one ring. Readers hold only a position, so they cost no memory."""

from itertools import count

import numpy as np

from stream_fts.jit import Ints, Layout, Records
from stream_fts.ticks import Ticks

CAPACITY = 200_000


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

    def forget(self, symbol: str) -> None:
        self._names.pop(self.ids.pop(symbol, -1), None)

    def add(self, ticks: Ticks, records: Records) -> None:
        known = [self.ids.get(name, -1) for name in ticks.names]
        if -1 in known:
            for name in ticks.present():
                if name not in self.ids:
                    self.ids[name] = next(self._next_id)
                    self._names[self.ids[name]] = name
            known = [self.ids.get(name, -1) for name in ticks.names]
        first = self.written % CAPACITY
        wraps = first + len(ticks) > CAPACITY
        indices = np.arange(first, first + len(ticks)) % CAPACITY if wraps else slice(first, first + len(ticks))
        self._ids[indices], self._ts[indices] = np.array(known, np.int64)[ticks.codes], ticks.ts
        self._price[indices], self._records[indices] = ticks.price, np.ascontiguousarray(records).view(self._bytes)
        self.written += len(ticks)

    @property
    def oldest(self) -> int:
        return max(0, self.written - CAPACITY)

    def times(self) -> Ints:
        """Of all that it holds, in no order."""
        return self._ts[: self.written]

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
        return self.take(self.positions(0, [self.ids[symbol]] if symbol in self.ids else [])[-most:])
