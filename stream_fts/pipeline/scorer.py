"""The one scorer: each forecast against the trade that follows it, beside the last price.

It gives each trade's error, and keeps each symbol's totals and rolling window. Whatever else shows a score, from a
backtest's summary to the dashboard's charts, only adds up those errors.
"""

import numpy as np

from stream_fts.jit import Floats, Ints, Record, Records, inner, kernel, layout, reserve
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.stage import NO_PATHS, Columns
from stream_fts.stats.accuracy import NO_INTERVAL, TOTALS, Score, add_error, relative_error
from stream_fts.ticks import Ticks
from stream_fts.times import DAY, MINUTE

WINDOW = 1000
"""The trades of a rolling score."""
UNSCORED, SCORED, ACROSS_BREAK = range(3)
"""Whether there was a forecast of a trade. One across a session break is scored apart."""

ERROR = layout(error="<f8", move="<f8", covered="i1", status="i1")
"""`error` is the price less its forecast, and `move` is the last price's error. `covered` is 0, 1 or NO_INTERVAL."""
_WINDOW_ENTRY = layout(error="<f8", move="<f8", relative="<f4", covered="i1")
SCORES = layout(
    newest="<i8",  # the latest time that was believed,
    doubted_since="<i8",  # and the first of a run that was not: see `is_believed`
    ts="<i8",
    price="<f8",  # the last trade,
    pending=FORECAST,  # and the forecast made at it
    totals=TOTALS,
    breaks=TOTALS,
    window=(_WINDOW_ENTRY, WINDOW),
)

EXPIRY = 14 * DAY
"""When the engine is full, a symbol that has been silent for longer, in market time, gives way to a new one.
No exchange holiday lasts this long."""
LONGEST_JUMP, PROOF = 2 * EXPIRY, 5 * MINUTE
"""A stamp that is further ahead of all before it is most likely wrong. It is believed once such stamps have run on for
so long, with no other between."""


@inner
def is_believed(scores: Record, newest: int, ts: int) -> bool:
    """Whether market time has gone from `newest` to this stamp. A symbol's `scores` keep the doubt."""
    if ts - newest <= LONGEST_JUMP or (scores.doubted_since != 0 and ts - scores.doubted_since >= PROOF):
        scores.doubted_since = 0
        return True
    scores.doubted_since = min(ts, scores.doubted_since) if scores.doubted_since else ts
    return False


def losses(errors: Records, mark_errors: Records) -> list[Floats]:
    """For each trade: 1, and the squared errors of its forecast, the last price and its mark. All are 0 if unscored."""
    columns = 1.0, errors["error"] ** 2, errors["move"] ** 2, mark_errors["error"] ** 2
    return [np.where(errors["status"] == SCORED, column, 0.0) for column in columns]


class Scorer:
    """The scores of up to `capacity` series of forecasts, each in a numbered slot."""

    def __init__(self, capacity: int, horizon: int = 1) -> None:
        self.records, self.horizon = reserve(SCORES, capacity), horizon
        # For later steps: a ring of the last prices, each with its path, and how many of them follow the last break.
        self._rings = reserve(np.dtype((np.float64, (horizon, 1 + horizon))), capacity)
        self._runs = reserve(np.dtype(np.int64), capacity)

    def score(
        self,
        columns: Columns,
        rows: Ints,
        forecasts: Records,
        errors: Records,
        paths: Floats = NO_PATHS,
    ) -> int:
        """Write the `errors` of these rows. Return how many were left out, as zeros that meant no trade."""
        return _score(self.records, self._rings, self._runs, *columns[:3], rows, forecasts, paths, errors)

    def score_all(self, slots: Ints, ticks: Ticks, forecasts: Records, paths: Floats = NO_PATHS) -> Records:
        """Return the errors of forecasts that were made elsewhere, one at each of these trades."""
        errors, price, ts = np.zeros((len(ticks), self.horizon), ERROR), np.array(ticks.price), np.array(ticks.ts)
        self.score(Columns(slots, price, ts, ticks.volume), np.arange(len(ticks)), np.array(forecasts), errors, paths)
        return errors

    def rolling(self, slots: list[int]) -> list[Score]:
        """They are summed anew each time, so that a huge error leaves nothing behind when it leaves the window."""
        sums = np.zeros(len(slots), TOTALS)
        _sum_windows(self.records, np.array(slots, np.int64), sums)
        return [Score.of(totals) for totals in sums]


@inner
def _score_next_trade(scores: Record, price: float, is_break: bool, result: Record) -> None:
    pending = scores.pending
    result.error, result.move = price - pending.forecast, price - scores.price
    result.covered = NO_INTERVAL if np.isnan(pending.lower) else 1 * (pending.lower <= price <= pending.upper)
    result.status = ACROSS_BREAK if is_break else SCORED
    relative = relative_error(result.error, price)
    if not is_break:
        entry = scores.window[int(scores.totals.scored) % WINDOW]
        entry.error, entry.move, entry.relative, entry.covered = result.error, result.move, relative, result.covered
    add_error(scores.breaks if is_break else scores.totals, result.error, result.move, relative, result.covered)


@inner
def _take_trade(scores: Record, price: float, ts: int, new: Record, result: Record) -> bool:
    """Score the pending forecast, if it was of this trade, and say whether it was. `new` is pending from then on."""
    follows: bool = new.seq == scores.pending.seq + 1 and new.seq > 1
    if follows:
        _score_next_trade(scores, price, new.is_break, result)
    if is_believed(scores, scores.newest, ts):
        scores.newest = max(scores.newest, ts)
    scores.ts, scores.price, scores.pending = ts, price, new
    return follows


@inner
def _score_later_steps(ring: Floats, run: int, seq: int, price: float, path: Floats, results: Records) -> None:
    horizon = len(ring)
    for step in range(2, min(horizon, run) + 1):
        earlier, result = ring[(seq - step) % horizon], results[step - 1]
        result.error, result.move = price - earlier[step], price - earlier[0]
        result.covered, result.status = NO_INTERVAL, SCORED
    ring[seq % horizon, 0] = price
    for step in range(horizon):
        ring[seq % horizon, step + 1] = path[step]


@kernel
def _score(
    records: Records,
    rings: Floats,
    runs: Ints,
    slots: Ints,
    prices: Floats,
    ts: Ints,
    rows: Ints,
    forecasts: Records,
    paths: Floats,
    errors: Records,
) -> int:
    left_out = 0
    for row in rows:
        slot, new = slots[row], forecasts[row]
        if new.no_trade:
            left_out += 1
            continue
        follows = _take_trade(records[slot], prices[row], ts[row], new, errors[row, 0])
        if len(paths):
            run = runs[slot] if follows and not new.is_break else 0
            _score_later_steps(rings[slot], run, new.seq, prices[row], paths[row], errors[row])
            runs[slot] = run + 1
    return left_out


@inner
def _stand_in(scores: Record, mark: Record) -> None:
    """Put a mark, if there is one, in place of the pending forecast, and blank it for the next batch."""
    if mark.seq:
        pending = scores.pending
        pending.forecast, pending.lower, pending.upper, mark.seq = mark.mark, mark.lower, mark.upper, 0


@kernel
def score_marks(
    by_stamp: Records,
    timely: Records,
    slots: Ints,
    prices: Floats,
    ts: Ints,
    rows: Ints,
    forecasts: Records,
    standing: Records,
    errors: Records,
) -> None:
    """Score both kinds of STANDING mark for the trades among these rows. `errors` are left as those of the first."""
    for row in rows:
        if slots[row] >= 0:
            for scores, mark in (
                (timely[slots[row]], standing[row].timely),
                (by_stamp[slots[row]], standing[row].by_stamp),
            ):
                _stand_in(scores, mark)
                _take_trade(scores, prices[row], ts[row], forecasts[row], errors[row, 0])


@kernel
def _sum_windows(records: Records, slots: Ints, sums: Records) -> None:
    for i in range(len(slots)):
        scores = records[slots[i]]
        for index in range(min(int(scores.totals.scored), WINDOW)):
            entry = scores.window[index]
            add_error(sums[i], entry.error, entry.move, entry.relative, entry.covered)
