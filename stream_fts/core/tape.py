"""What every method knows of the latest tick: its change, its scale, its size and the pace of trading."""

from stream_fts.jit import Record, inner, layout
from stream_fts.ticks import ZERO_IS_FAR

BREAK_SECONDS = 1800.0
BREAK_RATIO = 20.0
"""A break is also this many times the usual spacing, so that a weekend between daily bars is none."""

GUARD = 12.0
"""A change is learned as at most this many typical moves, so that one jump cannot bend a model."""

WILD, WILD_RUN = 50.0, 2
"""A change of over this many typical moves is taken for a bad print and not learned. A bad print makes two
such moves, there and back; a longer run of them is a new scale."""

SCALING_MOVES = 3
"""The smallest of the first moves sets the scale. One bad print makes two moves, so it cannot."""

NEGLIGIBLE = 1e-100

TAPE = layout(
    seq="<i8",
    ts="<i8",
    price="<f8",
    moves="<i8",
    wild_run="<i8",
    unit="<f8",
    change="<f8",
    volume="<f8",
    usual_volume="<f8",
    usual_gap="<f8",
    slow_gap="<f8",
    fast_gap="<f8",
    same_time="<i8",
    size="<f8",
    wait="<f8",
    lull="<f8",
    is_break="?",
    stepped_back="?",
    scaled="?",
    learnable="?",
    earlier="<i8",
    signed="?",
)
"""`unit` is the typical size of a move. `size`, `wait` and `lull` are grades from 0 to 1, with 0.5 usual:
how large the trade was, how long it took to come, and how slow trading has lately been. `earlier` counts
the symbol's ticks before it was last reset, so that no `seq` is used twice. A `signed` series may
be zero: it is a spread, or has been at or below zero."""

UNLEARNED, LARGE, SLOW, LATER = 1, 2, 4, 8
"""Flags kept with each value: not to be learned; a large trade; slow trading; the clock had moved."""


@inner
def clamp(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@inner
def toward(mean: float, value: float, rate: float) -> float:
    """One step of an exponential mean, flushed to zero before it turns subnormal and slow."""
    moved = mean + rate * (value - mean)
    return moved if abs(moved) > 1e-200 else 0.0


@inner
def _grade(value: float, usual: float) -> float:
    return value / (value + usual) if usual > 0 else 0.5


@inner
def _read_time(tape: Record, ts: int, start: float) -> None:
    elapsed = (ts - tape.ts) / 1e6 if tape.seq > 1 else 0.0
    gap = max(elapsed, 0.0)
    longest = max(BREAK_SECONDS, BREAK_RATIO * tape.usual_gap)
    tape.is_break = tape.seq > 2 and gap > longest
    tape.stepped_back = elapsed < 0
    tape.ts = ts
    tape.same_time = 0 if gap > 0 else tape.same_time + 1
    if tape.seq == 2:
        tape.usual_gap = gap
    tape.usual_gap = toward(tape.usual_gap, min(gap, longest), max(start, 1 / 32))
    gap = min(gap, BREAK_SECONDS)
    tape.slow_gap = toward(tape.slow_gap, gap, max(start, 0.005))
    tape.fast_gap = toward(tape.fast_gap, gap, max(start, 0.1))
    tape.wait, tape.lull = _grade(gap, tape.slow_gap), _grade(tape.fast_gap, tape.slow_gap)


@inner
def _read_price(tape: Record, price: float) -> None:
    if tape.seq > 1 and tape.price == 0 and not tape.moves and is_far_from_zero(tape, price):
        tape.is_break = True  # It began with zeros for want of a trade.
    tape.signed = tape.signed or price < 0 or (price == 0 and tape.moves > 0)
    change = price - tape.price if tape.seq > 1 and not tape.is_break else 0.0
    tape.price, tape.change = price, 0.0
    tape.scaled = tape.moves >= SCALING_MOVES
    tape.learnable = tape.scaled and not tape.is_break
    if abs(change) <= NEGLIGIBLE:
        return
    tape.moves += 1
    if not tape.scaled:
        tape.unit = min(tape.unit, abs(change)) if tape.moves > 1 else abs(change)
        return
    tape.wild_run = tape.wild_run + 1 if abs(change) > WILD * tape.unit else 0
    if 0 < tape.wild_run <= WILD_RUN:
        tape.learnable = False
        return
    tape.change = clamp(change, GUARD * tape.unit)
    tape.unit = toward(tape.unit, abs(tape.change), max(1 / (tape.moves - SCALING_MOVES + 1), 1 / 64))


@inner
def _read_volume(tape: Record, volume: float, start: float) -> None:
    tape.volume = min(volume, 100 * tape.usual_volume) if tape.usual_volume > NEGLIGIBLE else volume
    tape.usual_volume = toward(tape.usual_volume, tape.volume, max(start, 0.01))
    tape.size = _grade(tape.volume, tape.usual_volume)


@inner
def is_far_from_zero(tape: Record, price: float) -> bool:
    """Whether a zero beside this price can only mean that there was no trade."""
    return bool(not tape.signed and price > ZERO_IS_FAR * (tape.unit if tape.moves else 1.0))


@inner
def read(tape: Record, price: float, ts: int, volume: float, levels: bool) -> int:
    """Take in a tick, and return its flags."""
    tape.seq += 1
    start = 1 / tape.seq
    _read_time(tape, ts, start)
    _read_price(tape, price)
    _read_volume(tape, volume, start)
    unlearned = not tape.learnable if tape.scaled or not levels else tape.is_break
    flags: int = UNLEARNED * unlearned + LARGE * (tape.size > 0.5) + SLOW * (tape.lull > 0.45)
    return flags + (LATER if tape.same_time == 0 else 0)
