"""The engine: all the state of a pipeline, and the step that forecasts, marks and scores a batch of ticks."""

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, Literal, TypeAlias

import numpy as np

from stream_fts.errors import DataError, UsageError
from stream_fts.jit import Floats, Ints, Record, Records, clear
from stream_fts.limits import MAX_SYMBOLS
from stream_fts.marks.families import Families
from stream_fts.marks.records import MARK, STANDING
from stream_fts.marks.settings import Marking
from stream_fts.models.ahead.store import AheadScore
from stream_fts.models.common.stage import Steps, Submit, finish, run_now
from stream_fts.models.explanations.forecast import FeatureScore, ForecastExplanation, explain, score_features
from stream_fts.models.forecasters import Forecasters
from stream_fts.models.settings import Settings
from stream_fts.pipeline.batch import (
    NO_ROWS,
    QUOTE,
    REFUSED,
    Output,
    Repartition,
    TicksWithRecords,
    Workspace,
    concatenated,
    with_bands,
)
from stream_fts.pipeline.deduplication import Deduplicator, tags_in
from stream_fts.pipeline.edits import suspended
from stream_fts.pipeline.scorer import EXPIRY, Scorer, is_believed, score_marks
from stream_fts.pipeline.threads import Workers
from stream_fts.state.snapshot import Snapshot, Snapshots, pack, unpack
from stream_fts.stats.accuracy import Score
from stream_fts.ticks import Ticks, is_spread
from stream_fts.times import wall_micros

Scored: TypeAlias = Literal["scores", "mark_scores", "timely_mark_scores"]
"""What is scored, by its part of a snapshot: forecasts, and each kind of `STANDING` mark."""
_OF_MARKS: tuple[Scored, ...] = ("mark_scores", "timely_mark_scores")
CACHED_SYMBOLS = 1000
"""About as many states as fit a processor's last cache."""

_FINISHED = run_now(lambda: None)
_ONE_ROW = np.arange(1)
"""The rows of a batch of one tick, for which making an array would take a fiftieth of the time."""


class Slots(dict[str, int]):
    """The slot of each symbol that is held."""

    def __init__(self, capacity: int) -> None:
        self.symbol_at: dict[int, str] = {}
        self.free = list(reversed(range(capacity)))

    def assign(self, symbol: str) -> int:
        slot = self[symbol] = self.free.pop()
        self.symbol_at[slot] = symbol
        return slot

    def release(self, symbol: str) -> int:
        self.free.append(slot := self.pop(symbol))
        del self.symbol_at[slot]
        return slot

    def stalest(self, scores: Records) -> tuple[str, int]:
        """The symbol that has been silent longest, and the time after which it may expire. All slots are taken.

        Ties go by name, because slots depend on the order in which symbols were restored.
        """
        oldest = (heard := np.maximum(scores["newest"], scores["ts"])).min()
        return min(self.symbol_at[slot] for slot in np.flatnonzero(heard == oldest).tolist()), int(oldest) + EXPIRY


class Engine:
    """A model and its scores for each of up to `capacity` symbols, and with `marking`, their families.

    The same ticks give the same output, however they are batched and wherever jobs run. With `submit`, jobs run in the
    background. A snapshot of `warm_start` is used if and when its symbol or family comes and has no state.
    """

    def __init__(
        self,
        settings: Settings,
        capacity: int = MAX_SYMBOLS,
        submit: Submit | None = None,
        warm_start: Snapshots | None = None,
        marking: Marking | None = None,
        horizon: int = 1,
    ) -> None:
        self.settings, self.capacity, self.warm_start = settings, capacity, warm_start or Snapshots()
        self.slots = Slots(capacity)
        self.families = Families(settings, marking, capacity, submit, self.warm_start.families) if marking else None
        self.deduplicator = Deduplicator(partial(_stored_tags, self.warm_start, self.slots))
        self.scorer = Scorer(capacity, horizon)
        self._scorers: dict[Scored, Scorer] = {"scores": self.scorer}
        self._scorers |= {part: Scorer(capacity) for part in _OF_MARKS if marking}
        self._standing, self._marking = np.zeros(0, STANDING), _FINISHED
        self._on_view: dict[str, int] = {}
        """The symbols that were opened only to be looked at, each with the count of its ticks by then."""
        self.forecasters = Forecasters(settings, capacity, submit)
        self._models = self.forecasters.models

    # Forecasting

    def steps(self, ticks: Ticks, workers: Workers | None = None) -> Steps[Workspace]:
        """Forecast and mark a batch.

        A family's marks are one sequence, and cannot be shared out. So workers make them one batch after another, and
        go on after this returns, while the caller forecasts the next.
        """
        if self._on_view and not self.has_room_for(ticks.names):
            self._close_those_on_view(ticks)
        known, families = [self.slots.get(name, REFUSED) for name in ticks.names], self.families
        slots = np.array(known, np.int64)[ticks.codes]
        work = Workspace(ticks, slots, self.scorer.horizon, self.settings, with_marks=families is not None)
        for rows in self._runs(work) if REFUSED in known else [_ONE_ROW if len(slots) == 1 else np.arange(len(slots))]:
            if workers and not families:
                workers.by_symbol(lambda share: finish(self._forecast(work, share)), work.slots, work.trades(rows))
            else:
                yield from self._forecast(work, work.trades(rows))
            if workers and families:
                # These steps first wait for the marks before, and fail if those did.
                marking = (job for job in chain([self._marking], self._mark(families, work, rows)))
                work.marking = self._marking = workers.pool.submit(finish, marking)
            elif families:
                yield from self._mark(families, work, rows)
            while self._models.finished:
                slot, seq, outcome = self._models.finished.pop(0)
                work.repartitions.append(Repartition(self.slots.symbol_at[slot], seq, outcome))
            if work.expired:
                yield _FINISHED  # Thousands may expire in one batch, and the caller may have other duties.
        return work

    def process(self, ticks: Ticks, workers: Workers | None = None) -> Output:
        return finish(self.steps(ticks, workers)).output()

    def _forecast(self, work: Workspace, trades: Ints) -> Steps[None]:
        """Forecast and score these rows."""
        if len(work.ticks.names) > CACHED_SYMBOLS:
            # One symbol after another, so that each state is fetched from memory once. 16 bits sort by radix.
            trades = trades[np.argsort(work.slots[trades].astype(np.uint16), kind="stable")]
        yield from self.forecasters.advance(work.columns, trades, work.forecasts, work.paths)
        if self.forecasters.ahead and work.bands is not None:
            self.forecasters.ahead.advance(work.columns, trades, work.forecasts, work.bands)
        if self.scorer.score(work.columns, trades, work.forecasts, work.errors, work.paths):
            work.note_zeros(trades)

    def _mark(self, families: Families, work: Workspace, rows: Ints) -> Steps[None]:
        """Show the families these rows, but for the zeros that meant no trade, and score the marks that stood."""
        if len(self._standing) < len(work.slots):
            self._standing = np.zeros(len(work.slots), STANDING)
        rows = work.without_zeros(rows)
        work.marks += yield from families.advance(work.ticks, work.forecasts, rows, self._standing)
        score_marks(
            self._scorers["mark_scores"].records,
            self._scorers["timely_mark_scores"].records,
            *work.columns[:3],
            rows,
            work.forecasts,
            self._standing,
            work.mark_errors,
        )

    # Slots

    def has_room_for(self, names: list[str]) -> bool:
        """Whether a batch of these symbols is sure to be taken whole, with none expiring."""
        return len(self.slots) + len(names) <= self.capacity

    def _runs(self, work: Workspace) -> Iterator[Ints]:
        """Give trades their slots, and yield runs of the rows that are accepted. Each is forecast before the next.

        There is one run unless the engine is full. Then a run ends wherever a symbol may have expired, since only the
        ticks before that row can tell.
        """
        start, count = 0, len(work.ticks)
        while start < count:
            if not len(left_out := self._assign_slots(work, start)):
                yield np.arange(start, count)
                return
            work.has_refusals = True
            earliest = self.scorer.records["newest"].min() + EXPIRY
            end = int(left_out[work.ticks.ts[left_out] > earliest].min(initial=count))
            if end > start:
                yield start + np.flatnonzero(work.slots[start:end] != REFUSED)
                start = end
            elif not self._make_room(work, int(work.ticks.ts[start])):
                start += 1

    def _make_room(self, work: Workspace, ts: int) -> bool:
        """Drop the stalest symbol, if it has expired by this stamp and that is believed."""
        stalest, expires = self.slots.stalest(self.scorer.records)
        if ts <= expires:
            return False
        work.challenged.append(stalest)
        scores = self.scorer.records.view(np.recarray)
        if is_expired := is_believed(scores[self.slots[stalest]], scores["newest"].max(), ts):
            work.expired.append(stalest)
            self._close(stalest)
        return is_expired

    def _assign_slots(self, work: Workspace, start: int) -> Ints:
        """Give slots to the rows from `start`, opening new symbols while there is room. Return the rows left out."""
        ticks, free = work.ticks, self.slots.free
        while True:
            known = [self.slots.get(name, REFUSED) for name in ticks.names]
            work.slots[start:] = np.array(known, np.int64)[ticks.codes[start:]]
            if len(work.quote_rows):
                work.slots[work.quote_rows] = QUOTE
            new = start + np.flatnonzero(work.slots[start:] == REFUSED) if REFUSED in known else NO_ROWS
            if not len(new) or not free:
                return new
            candidates = new if len(free) > 1 else new[:1]
            firsts = np.sort(candidates[np.unique(ticks.codes[candidates], return_index=True)[1]])
            for row in firsts[: len(free)].tolist():
                self._open(ticks.names[ticks.codes[row]], int(ticks.ts[row]))

    def _open(self, symbol: str, ts: int) -> None:
        if symbol in self.warm_start.symbols:
            self._restore_symbol(unpack(self.warm_start.symbols[symbol]))
        else:
            self.forecasters.open(self.slots.assign(symbol))
            self.scores(symbol)["newest"] = ts
        self.scores(symbol)["ts"] = ts
        self.state(symbol)["tape"]["may_be_zero"] |= is_spread(symbol)

    def _close(self, symbol: str) -> None:
        self._marking.result()  # Until then, the scores of its marks may still be written to its slot.
        self.forecasters.close(slot := self.slots.release(symbol))
        for scorer in self._scorers.values():
            clear(scorer.records, slot)

    # Snapshots

    def snapshot(self, symbol: str) -> bytes:
        parts = self.forecasters.parts(self.slots[symbol]) | {
            str(part): self.scores(symbol, part) for part in self._scorers
        }
        return pack(symbol, self.settings.chosen(), parts | self.deduplicator.parts(symbol))

    def snapshots(self) -> Snapshots:
        """The snapshots of all that it holds, and of what is still only in `warm_start`."""
        families = {name: family.snapshot() for name, family in self.families.by_name.items()} if self.families else {}
        return self.stored_snapshots() | Snapshots({symbol: self.snapshot(symbol) for symbol in self.slots}, families)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the snapshots, and not the room that is reserved for more."""
        marking, families = (self.families.marking, self.families.by_name.values()) if self.families else (None, ())
        held = [*map(self.snapshot, self.slots), *(family.snapshot() for family in families)]
        return Engine, (self.settings, self.capacity, None, self.warm_start, marking, self.scorer.horizon), held

    def __setstate__(self, held: list[bytes]) -> None:
        for snapshot in held:
            self.restore(snapshot)

    def stored_snapshots(self) -> Snapshots:
        """The warm start as it is to be saved again. Without marks, its families have missed ticks."""
        missed = {} if self.families else self.warm_start.families
        return self.warm_start | Snapshots({}, {name: suspended(snapshot) for name, snapshot in missed.items()})

    def restore(self, data: bytes) -> str:
        """Take in a symbol or a family from its snapshot, and return its name."""
        snapshot = unpack(data)
        if (stored := Settings.stored(snapshot.settings)) != self.settings:
            raise UsageError(f"the settings differ from the stored ones: {self.settings.differences(stored)}")
        if not snapshot.is_family:
            self._restore_symbol(snapshot)
            self.deduplicator.restore(snapshot.name, tags_in(snapshot))
        elif self.families:
            self.families.restore(snapshot)
        return snapshot.name

    def open_warm_start(self) -> None:
        """Restore the rest of it now, so that it can be looked at before its ticks come. That changes no output."""
        wanted = set(self.families.marking.names) - self.families.by_name.keys() if self.families else set()
        held = set(self.slots)
        for name, is_family, snapshot in self.warm_start.entries():
            if name in wanted if is_family else self.slots.free and name not in held:
                self.restore(snapshot)
        self._on_view = {symbol: count for symbol, count in self.counts().items() if symbol not in held}

    def _close_those_on_view(self, ticks: Ticks) -> None:
        """If these ticks need their slots. Those that have had no tick lose nothing: they are in the warm start."""
        if len(set(ticks.traded()) - self.slots.keys()) <= len(self.slots.free):
            return
        for symbol, _ in self._on_view.items() & self.counts().items():
            self._close(symbol)
        self._on_view = {}

    def _restore_symbol(self, snapshot: Snapshot) -> None:
        if (symbol := snapshot.name) in self.slots:
            self._close(symbol)
        if not self.slots.free:
            raise UsageError(f"the state holds more than {len(self.slots)} symbols: raise --max-symbols")
        slot = self.slots.assign(symbol)
        try:
            self.forecasters.restore(slot, snapshot)
            self.state(symbol)["tape"]["may_be_zero"] |= is_spread(symbol)
            for part, scorer in self._scorers.items():
                if part in snapshot.parts or scorer is self.scorer:
                    snapshot.fill(part, scorer.records[slot : slot + 1])
            self.scores(symbol)["ts"] = self.last_trade_time(symbol)  # Release 0.2 stored it only in the state.
        except DataError:
            self._close(symbol)
            raise

    # Reading

    def state(self, symbol: str) -> Record:
        return self._models.states[self.slots[symbol]]

    def scores(self, symbol: str, scored: Scored = "scores") -> Record:
        return self._scorers[scored].records[self.slots[symbol]]

    def rolling(self, symbols: list[str], scored: Scored = "scores") -> list[Score]:
        return self._scorers[scored].rolling([self.slots[symbol] for symbol in symbols])

    def explain(self, symbol: str, most_rules: int | None = 10) -> ForecastExplanation:
        return explain(self.forecasters, self.slots[symbol], most_rules)

    def feature_scores(self, symbol: str) -> list[FeatureScore]:
        """Since the symbol first had these features."""
        if not self.forecasters.features or symbol not in self.slots:
            return []
        return score_features(self.forecasters.features.states[self.slots[symbol]], self.settings.features)

    def ahead_scores(self, symbol: str, *, recent: bool = False) -> list[AheadScore]:
        ahead = self.forecasters.ahead
        return ahead.scores(self.slots[symbol], recent=recent) if ahead and symbol in self.slots else []

    def counts(self) -> dict[str, int]:
        """The number of accepted ticks of each symbol. One that was reset is left out until its next."""
        counts = self.scorer.records["pending"]["seq"][list(self.slots.values())]
        return {symbol: count for symbol, count in zip(self.slots, counts.tolist(), strict=True) if count}

    def last_trade_time(self, symbol: str) -> int:
        return int(self.state(symbol)["tape"]["ts"])

    def last_forecasts(self, symbols: Collection[str]) -> TicksWithRecords:
        """The last forecast of each of these symbols that has one."""
        held = [symbol for symbol in symbols if symbol in self.slots]
        slots, scores = [self.slots[symbol] for symbol in held], self.scorer.records
        ahead = self.forecasters.ahead
        messages = with_bands(scores["pending"][slots], ahead.latest(slots) if ahead else None)
        return _with_ticks(held, scores["ts"][slots], scores["price"][slots], messages)

    def last_marks(self, symbols: Collection[str]) -> TicksWithRecords:
        """The last mark of each of these that has one.

        A later trade does not remove it: its `seq` says which it followed.
        """
        parts = []
        for family in self.families.by_name.values() if self.families else ():
            held = [symbol for symbol in symbols if symbol in family.numbers and symbol in self.slots]
            sent = family.members["last_sent"][[family.numbers[symbol] for symbol in held]]
            parts.append(_with_ticks(held, sent["ts"], sent["price"], sent["mark"]))
        return concatenated(parts) if parts else (Ticks.from_rows([]), np.empty(0, MARK))

    def last_values(self, symbol: str, zone: str) -> dict[str, Any]:
        """A symbol's last forecast and mark, for a page. `time` is in milliseconds on the zone's wall clock."""
        values = {}
        for kind, last in (("forecast", self.last_forecasts), ("mark", self.last_marks)):
            ticks, records = last([symbol])
            for time, price, record in zip(
                wall_micros(ticks.ts, zone).tolist(), ticks.price, records.tolist(), strict=True
            ):
                fields = zip(records.dtype.names or (), record, strict=True)
                values[kind] = dict(fields, time=time // 1000, price=float(price))
        return values


def _stored_tags(warm_start: Snapshots, held: Slots, symbol: str) -> Iterable[int]:
    """Not a method of the engine, because a reference cycle would keep a dropped one in memory."""
    return tags_in(unpack(warm_start.symbols[symbol])) if symbol in warm_start.symbols and symbol not in held else ()


def _with_ticks(symbols: list[str], ts: Ints, price: Floats, records: Records) -> TicksWithRecords:
    rows = np.flatnonzero(records["seq"])
    return Ticks(symbols, rows, ts[rows], price[rows], np.zeros(len(rows))), records[rows]
