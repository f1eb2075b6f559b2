"""An engine's families. Each has its members by name, its fits in the background and its snapshot."""

import json
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.jit import Ints, Layout, Records, clear, layout, reserve
from stream_fts.marks import rounds
from stream_fts.marks.records import FAMILY, FIT_WINDOW, MARK, MEMBER, NOBODY, PRODUCT, QUEUE, SENT, SESSION, WATERMARK
from stream_fts.marks.rules import FitJob, adopt_peaks
from stream_fts.marks.settings import EVERY_FAMILY, Marking, contract_of
from stream_fts.models.common.stage import NO_QUOTES, Job, Pending, Steps, Submit, run_now
from stream_fts.models.settings import Settings
from stream_fts.state.snapshot import Snapshot, pack, unpack
from stream_fts.stats.accuracy import TOTALS, Score
from stream_fts.ticks import CLOCK, Ticks, is_clock

_NONE_SENT = np.empty(0, SENT)


class Sent(NamedTuple):
    """What a family made of some rows. `marks` are `SENT` records, whose members index `names`."""

    family: str
    names: list[str]
    marks: Records
    had_ticks: bool
    """Whether any of the rows was a trade or a quote."""
    corrections: int
    """How often its clock was set back, or doubted a clock message."""


class Family:
    """Symbols that inform each other. When it is full, a new member replaces the longest silent."""

    def __init__(self, name: str, settings: Settings, marking: Marking, capacity: int, submit: Submit | None) -> None:
        self.name, self._settings, self._marking, self._submit = name, settings, marking, submit or run_now
        self.names = [""]
        self.numbers: dict[str, int] = {}
        self._records = np.zeros(1, FAMILY)
        # The spare records keep a member whose message still waits from being the longest silent.
        self.members = reserve(MEMBER, capacity + 2 * QUEUE)
        self._products = reserve(PRODUCT, len(self.members))
        self._product_numbers: dict[str, int] = {}
        self._months: Counter[str] = Counter()
        self._spare_products: list[int] = []
        self._pending: Pending | None = None
        self._out = _NONE_SENT
        """Where the kernel writes the marks of a batch. It grows as needed."""
        self.record, self._corrections = self._records[0], self._records["clock"]["corrections"]
        self.record["level"] = self.record["level_before"] = self.record["listing"] = 1
        self.record["fits_left"] = marking.fits
        self._apply_settings()

    @classmethod
    def opened(cls, snapshot: Snapshot) -> Self:
        """A stored family by itself, so that it can be edited and stored again."""
        marking = Marking(every=int(snapshot.parts["family"]["every"][0]))
        family = cls(
            snapshot.name, Settings.stored(snapshot.settings), marking, snapshot.parts["roster"]["members"].size, None
        )
        family.restore(snapshot)
        return family

    def _apply_settings(self) -> None:
        every, clock = self._marking.every, self.record["clock"]
        if self.record["every"] != every:
            clock["next_round"] = ((clock["now"] + clock["round_lead"]) // every + 1) * every
        self.record["every"], self.record["coverage"] = every, self._settings.coverage

    def advance(self, ticks: Ticks, forecasts: Records, rows: Ints, standing: Records) -> Steps[Sent]:
        """Learn from these rows, yielding each fit that must be waited for."""
        numbers = np.array(
            [self.numbers.get(name) or (WATERMARK if is_clock(name) else NOBODY) for name in ticks.names], np.int64
        )
        quotes, had_ticks = NO_QUOTES, True
        if ticks.quotes is not None:
            quotes = np.ascontiguousarray(ticks.quotes)
            had_ticks = bool((numbers[ticks.codes[rows]] != WATERMARK).any())
        arrays = self._records, self.members, self._products, numbers, ticks.codes, ticks.ts, ticks.price, quotes
        evicted: list[str] = []
        position, sent, corrections = 0, 0, self._corrections.item()
        while True:
            out = self._out
            position, sent, status = rounds.advance(*arrays, forecasts, rows, position, standing, out, sent)
            if status == rounds.DONE:
                corrections = self._corrections.item() - corrections
                if not sent:
                    return Sent(self.name, [], _NONE_SENT, had_ticks, corrections)
                marks = np.frombuffer(out[:sent].tobytes(), SENT)  # As bytes, numpy copies them in one move.
                return Sent(self.name, self.names + evicted[::-1], marks, had_ticks, corrections)
            if status == rounds.FULL:
                self._out = np.concatenate([out, np.empty(len(out) + len(rows) + len(self.names), SENT)])
            elif status == rounds.NEW_SYMBOL:
                if len(self.names) == len(self.members):
                    number = int(self.members["last_message"][1:].argmin()) + 1
                    evicted.append(self._evict(number))
                    numbers[numbers == number], sent_members = NOBODY, out["member"][:sent]
                    sent_members[sent_members == number] = -len(evicted)
                code = ticks.codes[rows[position]]
                numbers[code] = self._add_member(ticks.names[code], int(ticks.ts[rows[position]]))
            elif status == rounds.FIT_STARTS:
                self._records["rules_at_job"] = self._records["rules"]
                self._pending = self._submit(self._fit())
            else:
                yield from self._finish_fit()

    def _add_member(self, symbol: str, stamp: int) -> int:
        if len(self.names) < len(self.members):
            self.names.append("")
            self._spare_products.append(len(self.names) - 1)
        number = len(self.names) - 1 if not self.names[-1] else self.names.index("", 1)
        product, self.members["delivery"][number], self.members["is_continuous"][number] = contract_of(symbol, stamp)
        if product not in self._product_numbers:
            self._product_numbers[product] = self._spare_products.pop()
        self.names[number], self.numbers[symbol] = symbol, number
        self.members["product"][number] = self._product_numbers[product]
        self._months[product] += 1
        return number

    def _evict(self, number: int) -> str:
        symbol, self.names[number] = self.names[number], ""
        del self.numbers[symbol]
        self._months[product := contract_of(symbol).product] -= 1
        if not self._months[product]:
            del self._months[product]
            self._spare_products.append(self._product_numbers.pop(product))
            clear(self._products, self._spare_products[-1])
        self.forget(number)
        return symbol

    def forget(self, number: int) -> None:
        """Blank a member, and all that others know of it. It keeps its place in the lists that run through it."""
        member = self.members[number : number + 1]
        kept = {name: member[name].copy() for name in ("product", "delivery", "is_continuous", "listed", "next_listed")}
        clear(self.members, number)
        for name, value in kept.items():
            member[name] = value
        references = self.members["references"]["number"][: len(self.names)]
        for ranking in (
            self._products["busiest"][: len(self.names)],
            self.record["busiest"],
            self.record["by_price"],
            self._records["last_expired"],
            references,
        ):
            ranking[ranking == number] = NOBODY

    def _fit(self) -> Job:
        at, window = int(self.record["job_at"]), self.record["window"]
        samples = window[np.arange(max(0, at - FIT_WINDOW), at) % len(window)]
        return FitJob([self._settings.seed, at], samples, self._records["rules_at_job"].copy()).run

    def _finish_fit(self) -> Steps[None]:
        # A restored family has no fit under way: its window holds enough to run it again.
        pending, self._pending = self._pending or self._submit(self._fit()), None
        if not pending.done():
            yield pending
        self.record["job_at"] = 0
        if (peaks := pending.result()) is not None:
            adopt_peaks(self._records["rules"], peaks[None])

    def snapshot(self) -> bytes:
        count, names = len(self.names), np.frombuffer(json.dumps(self.names).encode(), np.uint8)
        table = np.zeros(1, _member_table(count, len(names)))
        table["products"], table["sessions"] = self._products["busiest"][:count], self._products["session"][:count]
        table["members"][0].view(np.uint8)[:], table["names"] = self.members[:count].view(np.uint8), names
        table["members"]["openings"] = 0  # They are the scores of one run.
        record = np.frombuffer(bytearray(self._records.tobytes()), FAMILY)
        record["clock"]["queue"]["row"] = 0  # A place in a batch that is over.
        return pack(self.name, self._settings.chosen(), {"family": record[0], "roster": table[0]}, is_family=True)

    def restore(self, snapshot: Snapshot) -> None:
        stored = snapshot.parts["roster"]
        self.names = json.loads(stored["names"][0].tobytes())
        if (count := len(self.names)) > len(self.members):
            raise UsageError(f"the family {self.name} has {count - 1:,} symbols: raise --max-symbols")
        snapshot.fill("family", self._records)
        snapshot.fill("roster", table := np.zeros(1, _member_table(count, stored["names"].size)))
        self.members[:count] = table["members"][0]
        self._products["busiest"][:count], self._products["session"][:count] = (
            table["products"][0],
            table["sessions"][0],
        )
        if "sessions" not in (stored.dtype.names or ()):
            self._infer_sessions()
        self.numbers = {symbol: number for number, symbol in enumerate(self.names) if number}
        products = [contract_of(symbol).product for symbol in self.names[1:]]
        self._months = Counter(products)
        self._product_numbers = dict(zip(products, self.members["product"][1:count].tolist(), strict=True))
        self._spare_products = sorted(set(range(1, count)) - set(self._product_numbers.values()))
        self._apply_settings()

    def _infer_sessions(self) -> None:
        """Releases up to 0.3 stored nothing of products' sessions, nor what the names say."""
        sessions, now = self._products["session"], int(self.record["clock"]["now"])
        for number in np.argsort(self.members["traded"][: len(self.names)], kind="stable").tolist():
            member, session = self.members[number], sessions[self.members["product"][number]]
            _, member["delivery"], member["is_continuous"] = contract_of(self.names[number], now)
            session["heard_at"], session["family_session"] = member["traded"], member["session"]
            session["stamp"], session["stamps"], member["product_stamps"] = now, 1, 1

    def suspend(self) -> None:
        """Call it when the family has missed ticks. No member then gets a mark until its next trade."""
        self.members["anchored"][: len(self.names)] = False
        self.record["first_listed"] = self.record["clock"]["waiting"] = 0
        self.record["listing"] += 1


def _member_table(members: int, name_bytes: int) -> Layout:
    return layout(
        members=(MEMBER, (members,)),
        products=("<i8", (members, 2)),
        sessions=(SESSION, (members,)),
        names=("u1", (name_bytes,)),
    )


MarkRow: TypeAlias = tuple[str, int, float, tuple[int, float, float, float]]
"""A mark's symbol, stamp and last price, and the fields of its MARK."""
_NONE = Ticks.from_rows([]), np.empty(0, MARK)


class Marks:
    """Marks in the order made, from several families, or of several runs.

    They are put in columns only if they are read: a backtest that writes none needs only their count.
    """

    def __init__(self, parts: list[Sent]) -> None:
        self._parts: list[tuple[list[str], Records]] = []
        self.families: list[tuple[str, bool, int, int]] = []
        """As in `Sent`, with the count of each one's marks."""
        self.count, self._columns = 0, _NONE
        for family, names, marks, had_ticks, corrections in parts:
            self._parts += [(names, marks)] if len(marks) else []
            self.families.append((family, had_ticks, len(marks), corrections))
            self.count += len(marks)

    def rows(self) -> list[MarkRow]:
        """Family by family. For a few this takes far less time than `columns`, in whose place it is called."""
        return [
            (names[member], ts, price, mark)
            for names, sent in self._parts
            for member, _, ts, price, mark in sent.tolist()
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

    def restore(self, snapshot: Snapshot) -> None:
        (family := self._new(snapshot.name)).restore(snapshot)
        self.by_name[family.name] = family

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
