"""All the families of one engine."""

from functools import lru_cache, partial

import numpy as np

from stream_fts.jit import Ints, Records
from stream_fts.marks.family import Family
from stream_fts.marks.records import MARK
from stream_fts.marks.settings import Marking
from stream_fts.models.common.jobs import Steps, Submit
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import Snapshot, unpack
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
        return self.columns()[0]

    @property
    def records(self) -> Records:
        return self.columns()[1]

    def columns(self) -> tuple[Ticks, Records]:
        """Put them in columns, which take less memory than the parts, and return those."""
        if not (parts := self._parts):
            return self._columns
        names: list[str] = []
        codes = []
        for members, sent in parts:
            numbers = sent["member"] % len(members)
            present = np.bincount(numbers) > 0
            codes.append((np.cumsum(present) + (len(names) - 1))[numbers])
            names += map(members.__getitem__, np.flatnonzero(present).tolist())
        sent = parts[0][1] if len(parts) == 1 else np.concatenate([sent for _, sent in parts])
        order = slice(None) if len(parts) == 1 else np.argsort(sent["row"], kind="stable")
        columns = np.concatenate(codes), sent["ts"].copy(), sent["price"].copy(), np.zeros(len(sent))
        self._parts, self._columns = [], (Ticks(names, *columns)[order], sent["mark"][order])
        return self._columns


class Families:
    """Routes each tick to its family. That is made, or restored from `warm_start`, when its first tick comes."""

    def __init__(
        self, settings: Settings, marking: Marking, capacity: int, submit: Submit | None, warm_start: dict[str, bytes]
    ) -> None:
        self.marking, self.by_name = marking, dict[str, Family]()
        self.excluded: set[str] = set()
        self.changed: set[str] = set()
        self.family_of = lru_cache(4 * capacity)(marking.family_of)
        self._new = partial(Family, settings=settings, marking=marking, capacity=capacity, submit=submit)
        self._warm_start = warm_start

    def advance(
        self, ticks: Ticks, forecasts: Records, rows: Ints, standing_marks: Records
    ) -> Steps[list[tuple[list[str], Records]]]:
        """Learn from these rows, whose forecasts are made. Return what `Marks` takes."""
        family_names, parts = list(map(self.family_of, ticks.names)), []
        for name in sorted(set(family_names) - self.excluded):
            rows_of_family = (
                rows[ticks.of_symbols([home == name for home in family_names])[rows]] if self.marking.families else rows
            )
            if len(rows_of_family):
                self.changed.add(name)
                parts.append((yield from self._family(name).advance(ticks, forecasts, rows_of_family, standing_marks)))
        return parts

    def _family(self, name: str) -> Family:
        if name not in self.by_name:
            if name in self._warm_start:
                self.restore(unpack(self._warm_start[name]))
            else:
                self.by_name[name] = self._new(name)
        return self.by_name[name]

    def restore(self, snapshot: Snapshot) -> Family:
        family = self._new(snapshot.name)
        family.restore(snapshot)
        self.by_name[family.name] = family
        return family

    def exclude(self, name: str) -> None:
        """Make no more marks for a family."""
        if name not in self.excluded and name in self.by_name:
            self.by_name[name].suspend()
            self.changed.add(name)
        self.excluded.add(name)

    def holding(self, symbol: str) -> Family | None:
        return next((family for family in self.by_name.values() if symbol in family.numbers), None)
