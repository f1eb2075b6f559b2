"""Every forecast scored against the next tick, beside the last price: in total and over a rolling window."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stream_fts.core.state import FORECAST
from stream_fts.jit import Floats, Ints, Record, Records, inner, kernel, layout
from stream_fts.marks.records import MARK

WINDOW = 1000
NO_INTERVAL = -1
NO_MARKS = np.empty(0, MARK)

TOTALS = layout(
    scored="<f8",
    squared_error="<f8",
    squared_move="<f8",
    absolute_error="<f8",
    relative_error="<f8",
    relatives="<f8",
    covered="<f8",
    intervals="<f8",
    hits="<f8",
    calls="<f8",
)
"""Sums only, so totals add up field by field. A call is a forecast of a move that met a move."""

CASE = layout(error="<f8", move="<f8", relative="<f4", covered="i1")
SCORES = layout(
    newest="<i8",
    price="<f8",
    said=FORECAST,
    totals=TOTALS,
    breaks=TOTALS,
    window=(CASE, WINDOW),
)
"""`newest` is the latest time seen; `price` and `said` are the last tick and the forecast made at it."""


@dataclass(frozen=True)
class Score:
    """How forecasts fared beside the last price.

    Skill, MAPE, coverage and hit rate are fractions. A figure that has no cases is None.
    """

    scored: int
    rmse: float | None
    mae: float | None
    mape: float | None
    last_price_rmse: float | None
    skill: float | None
    coverage: float | None
    hit_rate: float | None

    @classmethod
    def of(cls, totals: Record) -> Self:
        count, error, move, absolute, relative, relatives, covered, intervals, hits, calls = totals.item()
        return cls(
            scored=int(count),
            rmse=math.sqrt(error / count) if count else None,
            mae=absolute / count if count else None,
            mape=relative / relatives if relatives else None,
            last_price_rmse=math.sqrt(move / count) if count else None,
            skill=1 - math.sqrt(error) / math.sqrt(move) if move else None,
            coverage=covered / intervals if intervals else None,
            hit_rate=hits / calls if calls else None,
        )


def skills(squared_errors: Floats, squared_moves: Floats) -> list[float]:
    """The skill for each pair of sums, and NaN where the price never moved."""
    ratios = np.divide(squared_errors, squared_moves, out=np.full(len(squared_moves), np.nan), where=squared_moves > 0)
    values: list[float] = (1 - np.sqrt(ratios)).tolist()
    return values


@dataclass(frozen=True)
class Breaks:
    """The errors over session breaks, which are scored apart."""

    count: int
    rmse: float | None
    last_price_rmse: float | None

    @classmethod
    def of(cls, totals: Record) -> Self:
        own = Score.of(totals)
        return cls(own.scored, own.rmse, own.last_price_rmse)


@inner
def add(totals: Record, error: float, move: float, relative: float, covered: int) -> None:
    totals.scored += 1
    totals.squared_error += error * error
    totals.squared_move += move * move
    totals.absolute_error += abs(error)
    if relative >= 0:
        totals.relative_error += relative
        totals.relatives += 1
    totals.intervals += covered != NO_INTERVAL
    totals.covered += covered == 1
    if move != 0 and error != move:
        totals.calls += 1
        totals.hits += (move > 0) == (move > error)


@inner
def relative_error(error: float, price: float) -> float:
    """Negative where a price of zero leaves it undefined."""
    return abs(error / price) if abs(price) > 1e-15 else -1.0


@inner
def coverage(said: Record, price: float) -> int:
    return NO_INTERVAL if math.isnan(said.lower) else 1 * (said.lower <= price <= said.upper)


@inner
def prefer_mark(said: Record, stood: Records, row: int) -> None:
    """Put the mark that stood before a tick, if there was one, in place of the forecast."""
    if len(stood) and stood[row].seq:
        said.forecast, said.lower, said.upper = stood[row].mark, stood[row].lower, stood[row].upper


@kernel
def score(
    scores: Records, slots: Ints, prices: Floats, ts: Ints, rows: Ints, forecasts: Records, stood: Records
) -> None:
    for row in rows:
        own, price, new = scores[slots[row]], prices[row], forecasts[row]
        if new.seq == own.said.seq + 1 and new.seq > 1:
            prefer_mark(own.said, stood, row)
            error, move = price - own.said.forecast, price - own.price
            relative, covered = relative_error(error, price), coverage(own.said, price)
            if new.is_break:
                add(own.breaks, error, move, relative, covered)
            else:
                case = own.window[int(own.totals.scored) % WINDOW]
                case.error, case.move, case.relative, case.covered = error, move, relative, covered
                add(own.totals, error, move, relative, covered)
        own.newest = max(own.newest, ts[row])
        own.price, own.said = price, new


@kernel
def _sum_windows(scores: Records, slots: Ints, out: Records) -> None:
    for i in range(len(slots)):
        own = scores[slots[i]]
        for place in range(min(int(own.totals.scored), WINDOW)):
            case = own.window[place]
            add(out[i], case.error, case.move, case.relative, case.covered)


def rolling(scores: Records, slots: list[int]) -> list[Score]:
    """Summed afresh each time, so a huge error leaves nothing behind when it leaves the window."""
    out = np.zeros(len(slots), TOTALS)
    _sum_windows(scores, np.array(slots, np.int64), out)
    return [Score.of(totals) for totals in out]
