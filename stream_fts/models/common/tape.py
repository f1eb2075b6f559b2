"""The tape: what every model knows of a symbol's latest trade, such as its change, its size and the pace of trading."""

from stream_fts.jit import Record, inner, layout
from stream_fts.stats.ewma import MAX_SCALES, SCALING_MOVES, clamp, ewma, relative_grade, update_scale
from stream_fts.stats.price_grid import PRICE_GRID, forget_grid, note_change
from stream_fts.ticks import PLACEHOLDER_PRICES, ZERO_IS_FAR
from stream_fts.times import BREAK_SECONDS, SECOND, longest_gap

OUTLIER_SCALES, MAX_OUTLIER_RUN = 50.0, 2
"""A change of over this many scales is taken for a bad print, and is not learned. A bad print makes two such moves,
there and back. A longer run of them is a new scale."""
SPLIT_RATIO = 1.75
"""An opening this many times higher or lower is a split or a change of units: twofold, less a day's limit of 10%."""
NEGLIGIBLE = 1e-100
"""A change or volume below this counts as none, since its square would underflow."""
USUAL_GAP_RATE = 1 / 32
"""The gap that breaks are measured against must soon follow a change from bars to ticks, or from day to night."""
FAST_GAP_RATE, SLOW_GAP_RATE = 0.1, 0.005
"""The pace of the last 10 trades is compared with that of the last 200."""
VOLUME_RATE, MAX_VOLUMES = 0.01, 100
"""The usual volume is that of the last 100 trades. A block trade counts as at most this many usual ones."""
SLOW_ABOVE = 0.45
"""Gaps are skewed, so the middle of `slowness` lies below 0.5."""

TAPE = layout(
    seq="<i8",
    ts="<i8",
    price="<f8",
    moves="<i8",  # changes that were not zero
    outlier_run="<i8",
    move_scale="<f8",  # the typical size of a move
    change="<f8",  # winsorised; 0 across a break and for a bad print
    volume="<f8",
    usual_volume="<f8",
    usual_gap="<f8",
    slow_gap="<f8",
    fast_gap="<f8",
    same_time="<i8",  # earlier trades with this time stamp
    volume_grade="<f8",  # from 0 to 1, with 0.5 usual: how large the trade was,
    gap_grade="<f8",  # how long it took to come,
    slowness="<f8",  # and how slow trading has lately been
    is_break="?",
    stepped_back="?",
    has_scale="?",
    learnable="?",
    seq_offset="<i8",  # the ticks before the symbol was last reset, so that no `seq` is used twice
    may_be_zero="?",  # it is a calendar spread, or has been at or below zero
    split_at="<i8",  # the `seq` of the first trade after the latest split
    grid=PRICE_GRID,
)

UNLEARNED, LARGE, SLOW, LATER = 1, 2, 4, 8
"""The flags of a value: it is not to be learned; the trade was large; trading is slow; the time stamp is new."""


@inner
def _read_time(tape: Record, ts: int, mean_rate: float) -> None:
    elapsed = (ts - tape.ts) / 1e6 if tape.seq > 1 else 0.0
    gap = max(elapsed, 0.0)
    longest = longest_gap(tape.usual_gap)
    tape.is_break = tape.seq > 2 and gap > longest
    tape.stepped_back = elapsed < 0
    tape.ts = ts
    tape.same_time = 0 if gap > 0 else tape.same_time + 1
    if tape.seq == 2:
        tape.usual_gap = gap
    tape.usual_gap = ewma(tape.usual_gap, min(gap, longest), max(mean_rate, USUAL_GAP_RATE))
    gap = min(gap, BREAK_SECONDS)
    tape.slow_gap = ewma(tape.slow_gap, gap, max(mean_rate, SLOW_GAP_RATE))
    tape.fast_gap = ewma(tape.fast_gap, gap, max(mean_rate, FAST_GAP_RATE))
    tape.gap_grade, tape.slowness = relative_grade(gap, tape.slow_gap), relative_grade(tape.fast_gap, tape.slow_gap)


@inner
def _read_price(tape: Record, price: float) -> None:
    if tape.seq > 1 and not tape.moves and _stands_for_none(tape, tape.price, price):
        tape.is_break = True  # The series began with placeholders.
    if price <= 0 and (tape.moves > 0 or price not in PLACEHOLDER_PRICES):
        tape.may_be_zero = True
    is_continuous = not tape.is_break and tape.split_at != tape.seq
    change = price - tape.price if tape.seq > 1 and is_continuous else 0.0
    if tape.seq > 1:
        note_change(tape.grid, price - tape.price)
    tape.price, tape.change = price, 0.0
    tape.has_scale = tape.moves >= SCALING_MOVES
    tape.learnable = tape.has_scale and is_continuous
    if abs(change) <= NEGLIGIBLE:
        return
    tape.moves += 1
    if tape.has_scale:
        tape.outlier_run = tape.outlier_run + 1 if abs(change) > OUTLIER_SCALES * tape.move_scale else 0
        if 0 < tape.outlier_run <= MAX_OUTLIER_RUN:
            tape.learnable = False
            return
        tape.change = clamp(change, MAX_SCALES * tape.move_scale)
    tape.move_scale = update_scale(tape.move_scale, change, tape.moves)


@inner
def _read_volume(tape: Record, volume: float, mean_rate: float) -> None:
    tape.volume = min(volume, MAX_VOLUMES * tape.usual_volume) if tape.usual_volume > NEGLIGIBLE else volume
    tape.usual_volume = ewma(tape.usual_volume, tape.volume, max(mean_rate, VOLUME_RATE))
    tape.volume_grade = relative_grade(tape.volume, tape.usual_volume)


@inner
def _stands_for_none(tape: Record, price: float, beside: float) -> bool:
    if 0 < price <= 2 * beside or price not in PLACEHOLDER_PRICES or tape.may_be_zero:
        return False
    return bool(beside > ZERO_IS_FAR * (tape.move_scale if tape.moves else 1.0))


@inner
def is_placeholder(tape: Record, price: float) -> bool:
    """Whether the next price can only mean that there was no trade, as a zero does in a series far from zero."""
    return _stands_for_none(tape, price, tape.price)


@inner
def is_split(tape: Record, price: float, ts: int) -> bool:
    """Whether the next trade opens in other units, and `rescale_tape` has yet to be called.

    Each daily bar is an opening. So is the trade after a split, which thus undoes one that was a bad print.
    """
    if ts - tape.ts <= BREAK_SECONDS * SECOND and tape.split_at != tape.seq:
        return False
    low, high = min(price, tape.price), max(price, tape.price)
    is_large = low > NEGLIGIBLE and high >= SPLIT_RATIO * low and high - low > MAX_SCALES * tape.move_scale
    return bool(is_large and tape.moves >= SCALING_MOVES and not tape.may_be_zero and tape.split_at <= tape.seq)


@inner
def rescale_tape(tape: Record, price: float) -> float:
    """Convert the tape before the first trade after a split. Return the ratio of new prices to old.

    The tick size need not change by that ratio, so the new scale is only a first guess, with the weight of one move.
    """
    ratio: float = price / tape.price
    tape.move_scale, tape.moves, tape.split_at = tape.move_scale * ratio, SCALING_MOVES, tape.seq + 1
    forget_grid(tape.grid)
    return ratio


@inner
def read_trade(tape: Record, price: float, ts: int, volume: float, levels: bool) -> int:
    """Update the tape with a trade, and return its flags."""
    tape.seq += 1
    mean_rate = 1 / tape.seq
    _read_time(tape, ts, mean_rate)
    _read_price(tape, price)
    _read_volume(tape, volume, mean_rate)
    # A level needs no scale to be learned.
    unlearned = not tape.learnable if tape.has_scale or not levels else tape.is_break
    is_large, is_slow, is_later = tape.volume_grade > 0.5, tape.slowness > SLOW_ABOVE, tape.same_time == 0
    return int(UNLEARNED * unlearned + LARGE * is_large + SLOW * is_slow + LATER * is_later)
