"""What the report draws of one symbol, in a size that does not grow with its ticks."""

from typing import Any

import numpy as np

from stream_fts.engine.batch import Forecasts
from stream_fts.engine.scores import skills
from stream_fts.jit import Floats, Ints, Records
from stream_fts.ticks import rows_by_code

MAX_BUCKETS = 240
DETAIL = 300
BINS = 10
MAX_ADOPTIONS = 200


class Trace:
    """One symbol's run in outline: buckets of ticks, merged in pairs when there are too many, and the last in full."""

    def __init__(self) -> None:
        self.adoptions: list[int] = []
        self._width, self._count = 1, 0
        self._ends = np.zeros((0, 3))  # seq, ts and price of each bucket's last tick
        self._losses = np.zeros((0, 2))  # squared errors, ours and the last price's
        self._recent = np.zeros((0, 8))
        self._odds = np.zeros((2, 3, BINS))  # for up and down: cases, sum of odds, events

    def add(self, ts: Ints, price: Floats, records: Records) -> None:
        said = (records[name] for name in ("forecast", "lower", "upper", "p_up", "p_down"))
        new = np.column_stack([records["seq"], ts // 1000, price, *said])
        before = np.concatenate([self._recent[-1:] if self._count else np.full((1, 8), np.nan), new[:-1]])
        scored = ~records["is_break"] & ~np.isnan(before[:, 2])
        losses = np.where(scored[:, None], (price[:, None] - before[:, [3, 2]]) ** 2, 0.0)
        self._bucket(new[:, :3], losses)
        self._calibrate(before[scored], (price - before[:, 2])[scored])
        self._recent = np.concatenate([self._recent, new[-DETAIL:]])[-DETAIL:]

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

    def charts(self) -> dict[str, Any]:
        """Skill is over a sliding twelfth of the run."""
        window = np.ones(MAX_BUCKETS // 12)
        ours, last = (np.convolve(column, window)[: len(column)] for column in self._losses.T)
        calibration = {}
        for name, (cases, odds, events) in zip(("up", "down"), self._odds, strict=True):
            used = cases >= 20
            calibration[name] = {
                "said": (odds[used] / cases[used]).tolist(),
                "seen": (events[used] / cases[used]).tolist(),
            }
        return {
            "recent": dict(
                zip(("seq", "ts", "price", "forecast", "lower", "upper"), self._recent.T.tolist(), strict=False)
            ),
            "overview": dict(zip(("seq", "ts", "price"), self._ends.T.tolist(), strict=True)),
            "skill": {"seq": self._ends[:, 0].tolist(), "skill": skills(ours, last)},
            "repartitions": self.adoptions[:: len(self.adoptions) // MAX_ADOPTIONS + 1],
            "calibration": calibration,
        }


def follow(traces: dict[str, Trace], forecasts: Forecasts) -> None:
    ticks = forecasts.ticks
    for rows in rows_by_code(ticks.codes) if len(ticks) else ():
        trace = traces.setdefault(ticks.names[ticks.codes[rows[0]]], Trace())
        trace.add(ticks.ts[rows], ticks.price[rows], forecasts.records[rows])
    for symbol, seq, outcome in forecasts.repartitions:
        if outcome == "adopted":
            traces[symbol].adoptions.append(seq)
