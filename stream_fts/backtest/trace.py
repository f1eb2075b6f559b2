"""What the report draws of one symbol, in a size that does not grow with its ticks."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from stream_fts.engine.batch import Forecasts
from stream_fts.engine.scores import skills
from stream_fts.jit import Floats, Ints, Records
from stream_fts.ticks import Ticks, rows_by_code
from stream_fts.web import clock

MAX_BUCKETS = 240
DETAIL, MARKS = 300, 600
BINS = 10
MAX_ADOPTIONS = 200


class Trace:
    """One symbol's run in outline: buckets of ticks, merged in pairs when there are too many, and the last in full."""

    def __init__(self) -> None:
        self.adoptions: list[int] = []
        self._width, self._count = 1, 0
        self._ends = np.zeros((0, 3))  # seq, ts and price of each bucket's last tick
        self._losses = np.zeros((0, 3))  # squared errors, ours and the last price's, and their count
        self._recent = np.zeros((0, 8))
        self._marks = np.zeros((0, 5))
        self._odds = np.zeros((2, 3, BINS))  # for up and down: cases, sum of odds, events

    def add(self, ts: Ints, price: Floats, records: Records) -> None:
        said = (records[name] for name in ("forecast", "lower", "upper", "p_up", "p_down"))
        new = np.column_stack([records["seq"], ts, price, *said])
        before = np.concatenate([self._recent[-1:] if self._count else np.full((1, 8), np.nan), new[:-1]])
        scored = ~records["is_break"] & ~np.isnan(before[:, 2])
        losses = np.where(scored[:, None], (price[:, None] - before[:, [3, 2]]) ** 2, 0.0)
        losses = np.column_stack([losses, scored])
        self._bucket(new[:, :3], losses)
        self._calibrate(before[scored], (price - before[:, 2])[scored])
        self._recent = np.concatenate([self._recent, new[-DETAIL:]])[-DETAIL:]

    def add_marks(self, ts: Ints, price: Floats, records: Records) -> None:
        new = np.column_stack([ts, price, *(records[name] for name in ("mark", "lower", "upper"))])
        self._marks = np.concatenate([self._marks, new])[-MARKS:]

    def _bucket(self, ends: Floats, losses: Floats) -> None:
        places = np.concatenate([np.arange(len(self._ends)) * self._width, self._count + np.arange(len(ends))])
        self._count += len(ends)
        while self._count > MAX_BUCKETS * self._width:
            self._width *= 2
        starts = np.flatnonzero(np.diff(places // self._width, prepend=-1))
        self._ends = np.concatenate([self._ends, ends])[np.append(starts[1:], len(places)) - 1]
        self._losses = np.add.reduceat(np.concatenate([self._losses, losses]), starts)

    def _calibrate(self, said: Floats, moves: Floats) -> None:
        warm = ~np.isnan(said[:, 6])
        for sums, odds, events in zip(self._odds, said[warm, 6:].T, (moves[warm] > 0, moves[warm] < 0), strict=True):
            bins = np.minimum((odds * BINS).astype(int), BINS - 1)
            sums += [np.bincount(bins, weights, BINS) for weights in (None, odds, events)]

    def charts(self, zone: str) -> dict[str, Any]:
        """Skill and RMSE are over a sliding twelfth of the run."""
        window = np.ones(MAX_BUCKETS // 12)
        ours, last, count = (np.convolve(column, window)[: len(column)] for column in self._losses.T)
        calibration = {}
        for name, (cases, odds, events) in zip(("up", "down"), self._odds, strict=True):
            used = cases >= 20
            calibration[name] = {
                "said": (odds[used] / cases[used]).tolist(),
                "seen": (events[used] / cases[used]).tolist(),
            }
        overview = _columns(self._ends, zone, "seq", "ts", "price")
        rmse = {"rmse": ours, "last_price_rmse": last}
        return {
            "recent": _columns(self._recent, zone, "seq", "ts", "price", "forecast", "lower", "upper"),
            "marks": _columns(self._marks, zone, "ts", "price", "mark", "lower", "upper"),
            "overview": overview,
            "skill": {"seq": overview["seq"], "ts": overview["ts"], "skill": skills(ours, last)}
            | {name: np.sqrt(sums / np.where(count, count, np.nan)).tolist() for name, sums in rmse.items()},
            "repartitions": self.adoptions[:: len(self.adoptions) // MAX_ADOPTIONS + 1],
            "calibration": calibration,
        }


def _columns(rows: Floats, zone: str, *names: str) -> dict[str, list[float]]:
    columns = dict(zip(names, rows.T.tolist(), strict=False))
    return columns | {"ts": clock.wall(columns["ts"], zone)}


class Traces:
    """The traces of all symbols, or `only` of these, and the minutes in which any traded."""

    def __init__(self, only: Collection[str] | None = None) -> None:
        self.of: dict[str, Trace] = {}
        self.minutes: Ints = np.zeros(0, np.int64)
        self._only = only

    def follow(self, forecasts: Forecasts) -> None:
        ticks = forecasts.ticks
        self.minutes = np.union1d(self.minutes, clock.minutes_of(ticks.ts))
        for trace, rows in self._rows(ticks):
            trace.add(ticks.ts[rows], ticks.price[rows], forecasts.records[rows])
        if marks := forecasts.marks:
            for trace, rows in self._rows(marks.ticks):
                last = rows[-MARKS:]
                trace.add_marks(marks.ticks.ts[last], marks.ticks.price[last], marks.records[last])
        for symbol, seq, outcome in forecasts.repartitions:
            if outcome == "adopted" and symbol in self.of:
                self.of[symbol].adoptions.append(seq)

    def _rows(self, ticks: Ticks) -> Iterator[tuple[Trace, Ints]]:
        for rows in rows_by_code(ticks.codes) if len(ticks) else ():
            symbol = ticks.names[ticks.codes[rows[0]]]
            if self._only is None or symbol in self._only:
                yield self.of.get(symbol) or self.of.setdefault(symbol, Trace()), rows
