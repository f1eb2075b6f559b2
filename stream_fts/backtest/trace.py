"""What the report draws of one symbol, in a size that does not grow with its ticks."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stream_fts.jit import Floats, Ints, Records
from stream_fts.pipeline.output import Output, TicksWithRecords, concatenated
from stream_fts.pipeline.scorer import squared_errors
from stream_fts.stats.accuracy import accuracy_curves
from stream_fts.ticks import Ticks, rows_by_code
from stream_fts.web import clock
from stream_fts.web.bands import chart, shown_rows

MAX_BUCKETS = 240
DETAIL, MARKS = 300, 600
"""How many of the last trades, and of the last marks, are drawn one by one."""
BINS, LEAST_IN_BIN = 10, 20
"""The bins of the calibration chart, and the forecasts that one needs to be drawn."""
MAX_ADOPTIONS = 200


class Trace:
    """One symbol's run in outline: buckets of ticks, merged in pairs when there are too many, and the last in full."""

    def __init__(self, ahead: tuple[float, ...] = ()) -> None:
        self._ahead, self._bands = ahead, np.zeros((0, 2 + 3 * len(ahead)))  # ts, price and the bands
        self.adoptions: list[int] = []
        self._width, self._count = 1, 0
        self._ends = np.zeros((0, 3))  # seq, ts and price of each bucket's last tick
        self._losses = np.zeros((0, 3))  # squared errors, ours and the last price's, and their count
        self._recent = np.zeros((0, 8))  # seq, ts, price, forecast, lower, upper, p_up and p_down
        self._last: list[TicksWithRecords] = []
        self._marks = np.zeros((0, 5))  # ts, price, mark, lower and upper
        self._calibration = np.zeros((2, 3, BINS))  # for up and down: count, sum of probabilities, events

    def add(self, ticks: Ticks, forecasts: Records) -> None:
        """Take in more of the symbol's trades."""
        columns = (forecasts[name] for name in ("forecast", "lower", "upper", "p_up", "p_down"))
        new = np.column_stack([forecasts["seq"], ticks.ts, ticks.price, *columns])
        # The last trade so far goes first, since its forecast is of the first new one.
        trades, forecasts = concatenated([*self._last, (ticks, forecasts)])
        losses = squared_errors(trades, forecasts)
        self._bucket(new[:, :3], losses[len(self._last) :])
        scored = losses[1:, 2] > 0
        self._calibrate(forecasts[:-1][scored], np.diff(trades.price)[scored])
        self._recent = np.concatenate([self._recent, new[-DETAIL:]])[-DETAIL:]
        self._last = [(trades[np.array([-1])], forecasts[-1:].copy())]

    def add_bands(self, ticks: Ticks, bands: Floats) -> None:
        rows = np.concatenate([self._bands, np.column_stack([ticks.ts, ticks.price, bands])])
        self._bands = rows[shown_rows(rows[:, 0].astype(np.int64), max(self._ahead))]

    def add_marks(self, ts: Ints, price: Floats, marks: Records) -> None:
        new = np.column_stack([ts, price, *(marks[name] for name in ("mark", "lower", "upper"))])
        self._marks = np.concatenate([self._marks, new])[-MARKS:]

    def _bucket(self, ends: Floats, losses: Floats) -> None:
        positions = np.concatenate([np.arange(len(self._ends)) * self._width, self._count + np.arange(len(ends))])
        self._count += len(ends)
        while self._count > MAX_BUCKETS * self._width:
            self._width *= 2
        starts = np.flatnonzero(np.diff(positions // self._width, prepend=-1))
        self._ends = np.concatenate([self._ends, ends])[np.append(starts[1:], len(positions)) - 1]
        self._losses = np.add.reduceat(np.concatenate([self._losses, losses]), starts)

    def _calibrate(self, forecasts: Records, moves: Floats) -> None:
        forecasts, moves = forecasts[forecasts["warm"]], moves[forecasts["warm"]]
        for sums, name, events in zip(self._calibration, ("p_up", "p_down"), (moves > 0, moves < 0), strict=True):
            bins = np.minimum((forecasts[name] * BINS).astype(int), BINS - 1)
            sums += [np.bincount(bins, weights, BINS) for weights in (None, forecasts[name], events)]

    def charts(self, zone: str) -> dict[str, Any]:
        """Skill and RMSE are over a sliding twelfth of the run."""
        window = np.ones(MAX_BUCKETS // 12)
        ours, last, count = (np.convolve(column, window)[: len(column)] for column in self._losses.T)
        calibration = {}
        for name, (counts, probabilities, events) in zip(("up", "down"), self._calibration, strict=True):
            used = counts >= LEAST_IN_BIN
            calibration[name] = {
                "predicted": (probabilities[used] / counts[used]).tolist(),
                "observed": (events[used] / counts[used]).tolist(),
            }
        overview = _columns(self._ends, zone, "seq", "ts", "price")
        ts = self._bands[:, 0].astype(np.int64)
        return {
            "recent": _columns(self._recent, zone, "seq", "ts", "price", "forecast", "lower", "upper"),
            "marks": _columns(self._marks, zone, "ts", "price", "mark", "lower", "upper"),
            "overview": overview,
            "ahead": chart(ts, self._bands[:, 1], self._bands[:, 2:], self._ahead, zone) if self._ahead else None,
            "skill": {"seq": overview["seq"], "ts": overview["ts"]} | accuracy_curves(ours, last, count),
            "repartitions": self.adoptions[:: len(self.adoptions) // MAX_ADOPTIONS + 1],
            "calibration": calibration,
        }


def _columns(rows: Floats, zone: str, *names: str) -> dict[str, list[float]]:
    columns = dict(zip(names, rows.T.tolist(), strict=False))
    return columns | {"ts": clock.wall(columns["ts"], zone)}


class Traces:
    """A sink for the report: the traces of all symbols, or `only` of these, and the minutes in which any traded."""

    def __init__(self, only: Collection[str] | None = None, ahead: tuple[float, ...] = ()) -> None:
        self._ahead = ahead
        self.of: dict[str, Trace] = {}
        self.minutes: Ints = np.zeros(0, np.int64)
        self._only = only

    def __call__(self, output: Output) -> None:
        ticks = output.ticks
        self.minutes = np.union1d(self.minutes, clock.minutes_of(ticks.ts))
        for trace, rows in self._rows(ticks):
            trace.add(replace(ticks[rows], names=[]), output.forecasts[rows])
            if output.bands is not None:
                trace.add_bands(ticks[rows], output.bands.view(np.float64).reshape(len(ticks), -1)[rows])
        if marks := output.marks:
            for trace, rows in self._rows(marks.ticks):
                last = rows[-MARKS:]
                trace.add_marks(marks.ticks.ts[last], marks.ticks.price[last], marks.records[last])
        for symbol, seq, outcome in output.repartitions:
            if outcome == "adopted" and symbol in self.of:
                self.of[symbol].adoptions.append(seq)

    def _rows(self, ticks: Ticks) -> Iterator[tuple[Trace, Ints]]:
        for rows in rows_by_code(ticks.codes) if len(ticks) else ():
            symbol = ticks.names[ticks.codes[rows[0]]]
            if self._only is None or symbol in self._only:
                yield self.of.get(symbol) or self.of.setdefault(symbol, Trace(self._ahead)), rows
