"""All the families of one engine."""

from collections.abc import Iterable
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from stream_fts.jit import Ints, Records
from stream_fts.marks.family import Family, Sent
from stream_fts.marks.records import MARK
from stream_fts.marks.settings import EVERY_FAMILY, Marking
from stream_fts.models.common.stage import Steps, Submit
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import Snapshot, unpack
from stream_fts.stats.accuracy import TOTALS, Score
from stream_fts.ticks import CLOCK, Ticks

MarkRow: TypeAlias = tuple[str, int, float, tuple[int, float, float, float]]
"""A mark's symbol, stamp and last price, and the fields of its MARK."""
_NONE = Ticks.from_rows([]), np.empty(0, MARK)


class Marks:
    """Marks in the order made, from several families, or of several runs.

    They are put in columns only if they are read: a backtest that writes none needs only their count.
    """

    def __init__(self, parts: list[Sent]) -> None:
        self._parts: list[tuple[list[str], Records]] = []
        self.families_with_ticks: list[str] = []
        self.families_with_marks: list[str] = []
        self.families_corrected: list[str] = []
        """Once for each wrong time that it has found."""
        self.count = 0
        for family, names, sent, had_ticks, corrections in parts:
            self.families_corrected += [family] * corrections
            self.families_with_ticks += [family] * had_ticks
            if len(sent):
                self._parts.append((names, sent))
                self.families_with_marks.append(family)
                self.count += len(sent)
        self._columns: tuple[Ticks, Records] = _NONE

    def rows(self) -> list[MarkRow]:
        """Family by family. For a few this takes far less time than `columns`, in whose place it is called."""
        parts = self._parts
        return [
            (names[member], ts, price, mark) for names, sent in parts for member, _, ts, price, mark in sent.tolist()
        ]

    def columns(self) -> tuple[Ticks, Records]:
        """Each one's symbol, stamp and last price, and its MARK. These replace the parts, which take more memory."""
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
        """Those that live on another partition. Their symbols here are strays, and get no marks."""
        self.holds_all = True
        """False on a Kafka partition, where a family of the warm start may belong to another."""
        self.changed: set[str] = set()
        self.family_of = lru_cache(4 * capacity)(marking.family_of)
        self._new = partial(Family, settings=settings, marking=marking, capacity=capacity, submit=submit)
        self._warm_start, self._names = warm_start, sorted(marking.names)

    def advance(self, ticks: Ticks, forecasts: Records, rows: Ints, standing: Records) -> Steps[list[Sent]]:
        """Learn from these rows, whose forecasts are made."""
        family_names, parts = list(map(self.family_of, ticks.names)), []
        named = set(family_names)
        for name in self._names:
            if name in self.excluded or not (name in named or EVERY_FAMILY in named):
                continue
            own = rows
            if len(named) > 1 and self.marking.families:
                own = rows[ticks.of_symbols([family in (name, EVERY_FAMILY) for family in family_names])[rows]]
            if name not in self.by_name and len(clocks := ticks.clock_rows()):
                own = self._from_first_to_open(name, ticks, own, clocks)
            if len(own):
                self.changed.add(name)
                parts.append((yield from self._family(name).advance(ticks, forecasts, own, standing)))
        return parts

    def concerned(self, names: Iterable[str]) -> set[str]:
        """The families that rows of these names may advance."""
        families = set(map(self.family_of, names))
        return (set(self.marking.names) if EVERY_FAMILY in families else families) - self.excluded

    def _from_first_to_open(self, name: str, ticks: Ticks, rows: Ints, clocks: Ints) -> Ints:
        """A tick opens a family. A clock opens only one that is stored, and known to belong here."""
        opens = ~np.isin(rows, clocks)
        if name in self._warm_start:
            opens |= self.holds_all or ticks.of_symbols([own == CLOCK + name for own in ticks.names])[rows]
        return rows[np.logical_or.accumulate(opens)]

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

    def exclude(self, names: set[str]) -> None:
        """Stop marking these families, and no others.

        What was learned of them here came from strays, and is dropped.
        """
        self.excluded = names
        for name in names & self.by_name.keys():
            del self.by_name[name]
            self.changed.add(name)

    def openings(self, symbols: Iterable[str]) -> Score:
        """How the marks of these symbols fared at their first trades of sessions."""
        held = ((family, symbol) for symbol in symbols if (family := self.holding(symbol)))
        sums = np.array([family.members["openings"][family.numbers[symbol]] for family, symbol in held], TOTALS)
        return Score.of(np.array(tuple(sums[name].sum() for name in TOTALS.names or ()), TOTALS))

    def holding(self, symbol: str) -> Family | None:
        return next((family for family in self.by_name.values() if symbol in family.numbers), None)
