"""Ticks in, forecasts out."""

from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np

from stream_fts.engine.batch import NO_ROWS, QUOTE, REFUSED, Batch, Forecasts, Repartition
from stream_fts.engine.overlap import Overlap, find_overlap
from stream_fts.engine.scores import NO_MARKS, SCORES, Score, rolling, score
from stream_fts.engine.threads import spread
from stream_fts.engine.twins import Twins
from stream_fts.errors import DataError, UsageError
from stream_fts.jit import Ints, Record
from stream_fts.limits import MAX_SYMBOLS
from stream_fts.marks.marker import Marker
from stream_fts.marks.settings import PREFIX, Marking
from stream_fts.runner.bank import Bank, Pending, Submit, reserve
from stream_fts.runner.settings import Settings
from stream_fts.runner.snapshot import Snapshot, pack, unpack
from stream_fts.ticks import DAY, Ticks, is_spread

EXPIRY = 14 * DAY
"""When the engine is full, a symbol silent for longer than this, in market time, gives way to a new one."""

CACHED_SYMBOLS = 1000
"""About as many as fit a processor's last cache."""

_FINISHED: Pending = Future()
_FINISHED.set_result(None)


class Engine:
    """A model and its scores for each of up to `max_symbols` symbols.

    The same ticks give the same forecasts, however they are batched and wherever jobs run.
    `seeds` are snapshots by name. Each is used if and when its symbol or family comes and has no state.
    """

    def __init__(
        self,
        settings: Settings,
        max_symbols: int = MAX_SYMBOLS,
        submit: Submit | None = None,
        seeds: dict[str, bytes] | None = None,
        marking: Marking | None = None,
    ) -> None:
        self.settings = settings
        self.capacity = max_symbols
        self.slots: dict[str, int] = {}
        self.seeds = seeds or {}
        self.marker = Marker(settings, marking, max_symbols, submit, self.seeds) if marking else None
        self.twins = Twins(partial(_tags_of_seed, self.seeds, self.slots))
        self._bank = Bank(settings, max_symbols, submit)
        self._scores = reserve(SCORES, max_symbols)
        self._mark_scores = reserve(SCORES, max_symbols)
        self._symbols: dict[int, str] = {}
        self._free = list(reversed(range(max_symbols)))

    def steps(self, ticks: Ticks) -> Generator[Pending, None, Forecasts]:
        """Forecast a batch. The caller waits for each job that is yielded, in its own way."""
        batch = Batch(ticks, horizon=1, marking=bool(self.marker))
        for run, trades in self._admit(batch):
            yield from self._bank.advance(batch.columns, trades, batch.records)
            self._score(batch, trades)
            yield from self._mark(batch, run, trades)
            if batch.expired:
                yield _FINISHED  # Thousands may expire in one batch, and the caller may have other duties.
        return batch.result()

    def process(self, ticks: Ticks, horizon: int = 1, pool: Executor | None = None, shards: int = 1) -> Forecasts:
        """Forecast a batch and wait for it. With a pool, its symbols are spread over `shards` threads."""
        batch = Batch(ticks, horizon, marking=bool(self.marker))

        def forecast(rows: Ints) -> None:
            if len(ticks.names) > CACHED_SYMBOLS:
                # One symbol after another, so that each state is fetched from memory once. 16 bits sort by radix.
                rows = rows[np.argsort(batch.columns.slots[rows].astype(np.uint16), kind="stable")]
            self._bank.advance_now(batch.columns, rows, batch.records, batch.paths)
            self._score(batch, rows)

        for run, trades in self._admit(batch):
            for part in spread(forecast, batch.columns.slots, run, trades, pool, shards, in_line=bool(self.marker)):
                for pending in self._mark(batch, *part):
                    pending.result()
        return batch.result()

    def overlap(self, ticks: Ticks) -> Overlap | None:
        """The ticks that the seeds of symbols not yet held have learned."""
        if not self.seeds:
            return None
        return find_overlap(ticks, lambda symbol: None if symbol in self.slots else self.learned_until(symbol))

    def learned_until(self, symbol: str) -> int | None:
        """The time of the symbol's last trade, here or in its seed."""
        if symbol in self.slots:
            return int(self.state(symbol)["tape"]["ts"])
        return int(unpack(self.seeds[symbol]).parts["state"]["tape"]["ts"][0]) if symbol in self.seeds else None

    def snapshot(self, symbol: str) -> bytes:
        slot = self.slots[symbol]
        parts = ({"mark_scores": self._mark_scores[slot]} if self.marker else {}) | self.twins.parts(symbol)
        return pack(symbol, self.settings, state=self._bank.states[slot], scores=self._scores[slot], **parts)

    def held(self) -> dict[str, bytes]:
        """The snapshots of the symbols and families that it holds."""
        families = self.marker.families if self.marker else {}
        held = {symbol: self.snapshot(symbol) for symbol in self.slots}
        return held | {PREFIX + name: family.snapshot() for name, family in families.items()}

    def snapshots(self) -> list[bytes]:
        """Of all that it holds, and of what is only in `seeds`."""
        held = self.held()
        return [*held.values(), *(self._pass_on(name) for name in self.seeds if name not in held)]

    def _pass_on(self, name: str) -> bytes:
        """A family that has missed its symbols' ticks keeps its learning, and not their last trades."""
        if self.marker or not name.startswith(PREFIX):
            return self.seeds[name]
        family = Marker(self.settings, Marking(), self.capacity, None, {}).restore(unpack(self.seeds[name]))
        family.suspend()
        return family.snapshot()

    def restore(self, data: bytes) -> str:
        """Take in a symbol or a family from its snapshot, and return its name."""
        snapshot = unpack(data)
        name, stored = snapshot.symbol, snapshot.settings
        if stored != self.settings:
            raise UsageError(f"the settings differ from the stored ones: {self.settings.differences(stored)}")
        if not name.startswith(PREFIX):
            self._restore_symbol(snapshot)
            self.twins.restore(name, _tags(snapshot))
        elif self.marker:
            self.marker.restore(snapshot)
        return name

    def _restore_symbol(self, snapshot: Snapshot) -> None:
        if snapshot.symbol in self.slots:
            self._close(snapshot.symbol)
        if not self._free:
            raise UsageError(f"the state holds more than {len(self.slots)} symbols: raise --max-symbols")
        slot = self._take_slot(snapshot.symbol)
        try:
            self._bank.restore(slot, snapshot)
            self._bank.states[slot]["tape"]["signed"] |= is_spread(snapshot.symbol)
            snapshot.fill("scores", self._scores[slot : slot + 1])
            if self.marker and "mark_scores" in snapshot.parts:
                snapshot.fill("mark_scores", self._mark_scores[slot : slot + 1])
        except DataError:
            self._close(snapshot.symbol)
            raise

    def state(self, symbol: str) -> Record:
        return self._bank.states[self.slots[symbol]]

    def scores(self, symbol: str) -> Record:
        return self._scores[self.slots[symbol]]

    def latest(self, symbol: str) -> dict[str, float]:
        own = self.scores(symbol)
        said, ts = own["said"], int(self.state(symbol)["tape"]["ts"])
        return {"price": float(own["price"]), "forecast": float(said["forecast"]), "ticks": int(said["seq"]), "ts": ts}

    def counts(self) -> dict[str, int]:
        """The number of accepted ticks of each symbol. One that was reset is left out until its next."""
        counts = self._scores["said"]["seq"][list(self.slots.values())]
        return {symbol: count for symbol, count in zip(self.slots, counts.tolist(), strict=True) if count}

    def rolling(self, symbols: list[str], *, marks: bool = False) -> list[Score]:
        return rolling(self._mark_scores if marks else self._scores, [self.slots[symbol] for symbol in symbols])

    def mark(self, symbol: str) -> float:
        """What stands for the symbol's next trade: its last mark, or else its forecast."""
        family, said = self.marker.holding(symbol) if self.marker else None, self.scores(symbol)["said"]
        standing = family.members["standing"][family.numbers[symbol]] if family else None
        return float(said["forecast"] if standing is None or standing["seq"] != said["seq"] else standing["mark"])

    def mark_scores(self, symbol: str) -> Record:
        return self._mark_scores[self.slots[symbol]]

    def _score(self, batch: Batch, rows: Ints) -> None:
        slots, price, ts, *_ = batch.columns
        score(self._scores, slots, price, ts, batch.traded(rows), batch.records, NO_MARKS)

    def _mark(self, batch: Batch, run: Ints, trades: Ints) -> Iterator[Pending]:
        if self.marker and batch.marks is not None:
            slots, price, ts, *_ = batch.columns
            batch.marks += yield from self.marker.advance(batch.ticks, batch.records, batch.traded(run), batch.stood)
            score(self._mark_scores, slots, price, ts, batch.traded(trades), batch.records, batch.stood)

    def _admit(self, batch: Batch) -> Iterator[tuple[Ints, Ints]]:
        """Give trades their slots, and yield runs of rows: all that are accepted, and the trades among them.

        Each run is forecast before the next. There is one unless the engine is full. Then a run ends wherever a
        symbol may have expired, since only the ticks before that row can tell.
        """
        start, slots = 0, batch.columns.slots
        while start < len(slots):
            strangers = self._seat(batch, start)
            end = self._first_that_evicts(batch.ticks, strangers) if len(strangers) else len(slots)
            if end == start:
                self._evict(batch)
                continue
            run = np.arange(start, end)
            run = run[slots[run] != REFUSED] if len(strangers) else run
            yield run, run[slots[run] >= 0] if len(batch.quote_rows) else run
            self._report_repartitions(batch)
            start = end

    def _seat(self, batch: Batch, start: int) -> Ints:
        """Give the rows from `start` their slots, opening new symbols while there is room. Return the rows left."""
        ticks, slots = batch.ticks, batch.columns.slots
        while True:
            known = [self.slots.get(name, REFUSED) for name in ticks.names]
            slots[start:] = np.array(known, np.int64)[ticks.codes[start:]]
            if len(batch.quote_rows):
                slots[batch.quote_rows] = QUOTE
            strangers = start + np.flatnonzero(slots[start:] == REFUSED) if REFUSED in known else NO_ROWS
            if not len(strangers) or not self._free:
                return strangers
            candidates = strangers if len(self._free) > 1 else strangers[:1]
            firsts = np.sort(candidates[np.unique(ticks.codes[candidates], return_index=True)[1]])
            for row in firsts[: len(self._free)].tolist():
                self._open(ticks.names[ticks.codes[row]], int(ticks.ts[row]))

    def _first_that_evicts(self, ticks: Ticks, strangers: Ints) -> int:
        """The first row without a slot that comes long enough after the stalest symbol, or else the end."""
        return int(strangers[ticks.ts[strangers] - self._stalest()[1] > EXPIRY].min(initial=len(ticks)))

    def _evict(self, batch: Batch) -> None:
        batch.expired.append(self._stalest()[0])
        self._close(batch.expired[-1])

    def _report_repartitions(self, batch: Batch) -> None:
        for slot, seq, outcome in self._bank.finished:
            batch.repartitions.append(Repartition(self._symbols[slot], seq, outcome))
        self._bank.finished.clear()

    def _stalest(self) -> tuple[str, int]:
        """Ties go by name, because slots depend on the order in which symbols were restored."""
        newest = self._scores["newest"]
        oldest = newest.min()
        return min(self._symbols[slot] for slot in np.flatnonzero(newest == oldest).tolist()), int(oldest)

    def _take_slot(self, symbol: str) -> int:
        slot = self.slots[symbol] = self._free.pop()
        self._symbols[slot] = symbol
        return slot

    def _open(self, symbol: str, ts: int) -> None:
        if symbol in self.seeds:
            self._restore_symbol(unpack(self.seeds[symbol]))
            ts = max(ts, self.scores(symbol)["newest"])
        else:
            self._bank.open(self._take_slot(symbol))
        self.scores(symbol)["newest"] = ts
        self.state(symbol)["tape"]["signed"] |= is_spread(symbol)

    def _close(self, symbol: str) -> None:
        slot = self.slots.pop(symbol)
        del self._symbols[slot]
        self._bank.close(slot)
        for scores in (self._scores, self._mark_scores):
            scores[slot : slot + 1].view(np.uint8)[:] = 0
        self._free.append(slot)


def _tags(snapshot: Snapshot) -> Iterable[int]:
    return snapshot.parts["twins"]["tags"][0].tolist() if "twins" in snapshot.parts else ()


def _tags_of_seed(seeds: dict[str, bytes], held: dict[str, int], symbol: str) -> Iterable[int]:
    return _tags(unpack(seeds[symbol])) if symbol in seeds and symbol not in held else ()
