"""All the families of one engine."""

from collections.abc import Generator
from functools import lru_cache, partial

import numpy as np

from stream_fts.jit import Ints, Records
from stream_fts.marks.family import Family
from stream_fts.marks.records import MARK
from stream_fts.marks.settings import PREFIX, Marking
from stream_fts.runner.bank import Pending, Submit
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import Snapshot, unpack
from stream_fts.ticks import Ticks

_NONE = Ticks.from_rows([]), np.empty(0, MARK)


class Marks:
    """Marks in the order made, from the names and the sent records of several families, or of several runs.

    They are put in columns only if they are read: a backtest that writes none needs only their count.
    """

    def __init__(self, parts: list[tuple[list[str], Records]]) -> None:
        self._parts = [(names, sent) for names, sent in parts if len(sent)]
        self.count = sum(len(sent) for _, sent in parts)
        self._columns: tuple[Ticks, Records] = _NONE

    @property
    def ticks(self) -> Ticks:
        """Each one's symbol, its stamp, and the price of that symbol's last trade."""
        return self.gather()[0]

    @property
    def records(self) -> Records:
        return self.gather()[1]

    def gather(self) -> tuple[Ticks, Records]:
        """Put them in columns, which take less memory than the parts, and return those."""
        if not (parts := self._parts):
            return self._columns
        names: list[str] = []
        codes = []
        for own, sent in parts:
            numbers = sent["member"] % len(own)
            present = np.bincount(numbers) > 0
            codes.append((np.cumsum(present) + (len(names) - 1))[numbers])
            names += map(own.__getitem__, np.flatnonzero(present).tolist())
        sent = parts[0][1] if len(parts) == 1 else np.concatenate([sent for _, sent in parts])
        order = slice(None) if len(parts) == 1 else np.argsort(sent["row"], kind="stable")
        columns = np.concatenate(codes), sent["ts"].copy(), sent["price"].copy(), np.zeros(len(sent))
        self._parts, self._columns = [], (Ticks(names, *columns)[order], sent["said"][order])
        return self._columns


class Marker:
    """Sends each tick to its family, which is made, or taken from `seeds`, when its first tick comes."""

    def __init__(
        self, settings: Settings, marking: Marking, capacity: int, submit: Submit | None, seeds: dict[str, bytes]
    ) -> None:
        self.marking, self.families = marking, dict[str, Family]()
        self.silenced: set[str] = set()
        self.changed: set[str] = set()
        self.family_of = lru_cache(4 * capacity)(marking.family_of)
        self._new = partial(Family, settings=settings, marking=marking, capacity=capacity, submit=submit)
        self._seeds = seeds

    def advance(
        self, ticks: Ticks, forecasts: Records, rows: Ints, stood: Records
    ) -> Generator[Pending, None, list[tuple[list[str], Records]]]:
        """Take in these rows, whose forecasts are made. Return what `Marks` takes."""
        homes, parts = list(map(self.family_of, ticks.names)), []
        for name in sorted(set(homes) - self.silenced):
            own = rows[ticks.of_symbols([home == name for home in homes])[rows]] if self.marking.families else rows
            if len(own):
                self.changed.add(name)
                parts.append((yield from self._family(name).advance(ticks, forecasts, own, stood)))
        return parts

    def _family(self, name: str) -> Family:
        if name not in self.families:
            if PREFIX + name in self._seeds:
                self.restore(unpack(self._seeds[PREFIX + name]))
            else:
                self.families[name] = self._new(name)
        return self.families[name]

    def restore(self, snapshot: Snapshot) -> Family:
        family = self._new(snapshot.symbol.removeprefix(PREFIX))
        family.restore(snapshot)
        self.families[family.name] = family
        return family

    def silence(self, name: str) -> None:
        """Leave a family out from now on."""
        if name not in self.silenced and name in self.families:
            self.families[name].suspend()
            self.changed.add(name)
        self.silenced.add(name)

    def holding(self, symbol: str) -> Family | None:
        return next((family for family in self.families.values() if symbol in family.numbers), None)
