"""One family's records: its members by name, its fits in the background, and its snapshot."""

import json
from collections import Counter
from collections.abc import Generator
from functools import partial

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.jit import Floats, Ints, Layout, Records, layout
from stream_fts.marks import rounds
from stream_fts.marks.fitting import Fit, adopt
from stream_fts.marks.records import FAMILY, MEMBER, NOBODY, QUEUE, SENT, WINDOW
from stream_fts.marks.settings import PREFIX, Marking, product_of
from stream_fts.runner.bank import NO_QUOTES, Pending, Submit, reserve
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import Snapshot, pack
from stream_fts.ticks import Ticks


class Family:
    """Symbols that inform each other. When it is full, a new member takes the place of the longest silent."""

    def __init__(self, name: str, settings: Settings, marking: Marking, capacity: int, submit: Submit | None) -> None:
        self.name, self._settings, self._marking, self._submit = name, settings, marking, submit
        self.names = [""]
        self.numbers: dict[str, int] = {}
        self._records = np.zeros(1, FAMILY)
        # The spare places keep a member whose message still waits from being the longest silent.
        self.members = reserve(MEMBER, capacity + 2 * QUEUE)
        self._products: Ints = np.zeros((len(self.members), 2), np.int64)
        self._product_numbers: dict[str, int] = {}
        self._months: Counter[str] = Counter()
        self._spare_products: list[int] = []
        self._pending: Pending | None = None
        self.record = self._records[0]
        self.record["level"] = self.record["level_before"] = self.record["listing"] = 1
        self.record["fits_left"] = marking.fits
        self._apply_settings()

    def _apply_settings(self) -> None:
        every, clock = self._marking.every, self.record["clock"]
        if self.record["every"] != every:
            clock["next_round"] = (clock["now"] // every + 1) * every
        self.record["every"], self.record["coverage"] = every, self._settings.coverage

    def advance(
        self, ticks: Ticks, forecasts: Records, rows: Ints, stood: Records
    ) -> Generator[Pending, None, tuple[list[str], Records]]:
        """Take in these rows, yielding each fit that must be waited for. Return marks, and the names they index."""
        numbers = np.array([self.numbers.get(name, NOBODY) for name in ticks.names], np.int64)
        quotes = NO_QUOTES if ticks.quotes is None else np.ascontiguousarray(ticks.quotes)
        columns = ticks.codes, ticks.ts, ticks.price, quotes, forecasts, rows
        advance = partial(rounds.advance, self._records, self.members, self._products, numbers, *columns)
        out, evicted = np.empty(2 * len(rows) + len(self.names), SENT), list[str]()
        position = sent = 0
        while True:
            position, sent, status = advance(position, stood, out, sent)
            if status == rounds.DONE:
                return self.names + evicted[::-1], out[:sent]
            if status == rounds.FULL:
                out = np.concatenate([out, np.empty(len(out) + len(self.names), SENT)])
            elif status == rounds.STRANGER:
                if len(self.names) == len(self.members):
                    number = int(self.members["spoke"][1:].argmin()) + 1
                    evicted.append(self._evict(number))
                    numbers[numbers == number], own = NOBODY, out["member"][:sent]
                    own[own == number] = -len(evicted)
                code = ticks.codes[rows[position]]
                numbers[code] = self._admit(ticks.names[code])
            elif status == rounds.JOB_STARTS:
                self._pending = self._submit(self._fit()) if self._submit else None
            else:
                self._adopt((yield from self._finish_fit()))

    def _admit(self, symbol: str) -> int:
        if len(self.names) < len(self.members):
            self.names.append("")
            self._spare_products.append(len(self.names) - 1)
        number = len(self.names) - 1 if not self.names[-1] else self.names.index("", 1)
        if (product := product_of(symbol)) not in self._product_numbers:
            self._product_numbers[product] = self._spare_products.pop()
        self.names[number], self.numbers[symbol] = symbol, number
        self.members["product"][number] = self._product_numbers[product]
        self._months[product] += 1
        return number

    def _evict(self, number: int) -> str:
        symbol, self.names[number] = self.names[number], ""
        del self.numbers[symbol]
        self._months[product := product_of(symbol)] -= 1
        if not self._months[product]:
            del self._months[product]
            self._spare_products.append(self._product_numbers.pop(product))
        self.forget(number)
        return symbol

    def forget(self, number: int) -> None:
        """Blank a member, and all that others know of it. It keeps its place in the lists that run through it."""
        member = self.members[number : number + 1]
        kept = {name: member[name].copy() for name in ("product", "listed", "next_listed")}
        member.view(np.uint8)[:] = 0
        for name, value in kept.items():
            member[name] = value
        references = self.members["references"]["who"][: len(self.names)]
        for table in (self._products[: len(self.names)], self.record["busiest"], self.record["by_price"], references):
            table[table == number] = NOBODY

    def _fit(self) -> Fit:
        at, window = int(self.record["job_at"]), self.record["window"]
        cases = window[np.arange(max(0, at - WINDOW), at) % len(window)]
        return Fit([self._settings.seed, at], cases, self._records["rules_at_job"].copy())

    def _finish_fit(self) -> Generator[Pending, None, Floats | None]:
        if not self._submit:
            return self._fit().run()
        # A restored family has no fit under way: its window holds enough to run it again.
        pending, self._pending = self._pending or self._submit(self._fit()), None
        if not pending.done():
            yield pending
        return pending.result()

    def _adopt(self, peaks: Floats | None) -> None:
        self.record["job_at"] = 0
        if peaks is not None:
            adopt(self._records["rules"], peaks[None])

    def snapshot(self) -> bytes:
        count, names = len(self.names), np.frombuffer(json.dumps(self.names).encode(), np.uint8)
        roster = np.zeros(1, _roster(count, len(names)))
        roster["products"], roster["names"] = self._products[:count], names
        roster["members"][0].view(np.uint8)[:] = self.members[:count].view(np.uint8)
        record = np.frombuffer(bytearray(self._records.tobytes()), FAMILY)
        record["clock"]["queue"]["row"] = 0  # A place in a batch that is over.
        return pack(PREFIX + self.name, self._settings, family=record[0], roster=roster[0])

    def restore(self, snapshot: Snapshot) -> None:
        stored = snapshot.parts["roster"]
        self.names = json.loads(stored["names"][0].tobytes())
        if (count := len(self.names)) > len(self.members):
            raise UsageError(f"the family {self.name} has {count - 1:,} symbols: raise --max-symbols")
        snapshot.fill("family", self._records)
        snapshot.fill("roster", roster := np.zeros(1, _roster(count, stored["names"].size)))
        self.members[:count], self._products[:count] = roster["members"][0], roster["products"][0]
        self.numbers = {symbol: number for number, symbol in enumerate(self.names) if number}
        products = list(map(product_of, self.names[1:]))
        self._months = Counter(products)
        self._product_numbers = dict(zip(products, self.members["product"][1:count].tolist(), strict=True))
        self._spare_products = sorted(set(range(1, count)) - set(self._product_numbers.values()))
        self._apply_settings()

    def suspend(self) -> None:
        """After ticks that it has not seen, no member gets a mark until its next trade."""
        self.members["anchored"][: len(self.names)] = False
        self.record["first_listed"] = self.record["clock"]["waiting"] = 0
        self.record["listing"] += 1


def _roster(members: int, name_bytes: int) -> Layout:
    return layout(members=(MEMBER, (members,)), products=("<i8", (members, 2)), names=("u1", (name_bytes,)))
