"""The tape: what models know of a symbol's latest trade, such as its change, its size and its place in a quote."""

from typing import TypeAlias

from stream_fts.jit import Floats, Record, inner, layout
from stream_fts.stats.bands import PRICE_GRID, forget_grid, note_change
from stream_fts.stats.ewma import MAX_SCALES, SCALING_MOVES, clamp, ewma, relative_grade, update_scale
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


QuoteFields: TypeAlias = tuple[float, float, float, float]
"""The bid, the ask and their sizes. What is unknown is NaN."""
NO_QUOTE: QuoteFields = (float("nan"),) * 4

UNQUOTED, BELOW, AT_BID, INSIDE, AT_ASK, ABOVE = range(6)
LOCATIONS = 6
LOCATION_SHIFT = 4
"""The location is kept in a value's flags, above those of the tape."""

STALE_MICROS, STALE_TRADES = 1_000_000, 50
"""Quotes lag trades a little. When trades have printed outside one for longer than either, its feed has stopped."""
STUB_SPREADS = 8.0
"""A quote this many usual spreads wide is a stub quote, and says nothing of the price."""
SPREAD_RATE = 1 / 32
"""The usual spread must soon follow a change between day and night."""

BOOK = layout(
    bid="<f8",
    ask="<f8",
    bid_size="<f8",
    ask_size="<f8",
    trades="<i8",
    traded="<f8",
    usual_spread="<f8",
    outside="<i8",
    outside_since="<i8",
    stale="?",
    location="<i8",
)
"""`trades` and `traded` count the trades and the volume since the quote last changed. An unknown size is 0."""


@inner
def quote_at(quotes: Floats, row: int) -> QuoteFields:
    return (quotes[row, 0], quotes[row, 1], quotes[row, 2], quotes[row, 3]) if len(quotes) else NO_QUOTE


@inner
def is_two_sided(quote: QuoteFields) -> bool:
    """A side quoted at zero is a side with no quote."""
    return quote[0] <= quote[1] and quote[0] != 0 and quote[1] != 0


@inner
def _update_book(book: Record, quote: QuoteFields, volume: float) -> None:
    bid, ask, bid_size, ask_size = quote
    if not (bid_size > 0 and ask_size > 0):
        bid_size = ask_size = 0.0
    moved = bid != book.bid or ask != book.ask
    if moved or bid_size != book.bid_size or ask_size != book.ask_size:
        book.bid, book.ask, book.bid_size, book.ask_size = bid, ask, bid_size, ask_size
        book.trades, book.traded = 0, 0.0
    book.trades, book.traded, book.stale = book.trades + 1, book.traded + volume, book.stale and not moved


@inner
def is_stub(book: Record, spread: float) -> bool:
    """Update the usual spread, and say whether this one is far wider."""
    widest: float = STUB_SPREADS * book.usual_spread if book.usual_spread > 0 else spread
    book.usual_spread = ewma(book.usual_spread, min(spread, widest), SPREAD_RATE if book.usual_spread > 0 else 1.0)
    return spread > widest


@inner
def _locate(price: float, bid: float, ask: float) -> int:
    """The quote is cut in thirds: at the bid, inside, and at the ask."""
    if price < bid or price > ask:
        return BELOW if price < bid else ABOVE
    third = (ask - bid) / 3
    return AT_BID if price < bid + third else AT_ASK if price > ask - third else INSIDE


@inner
def read_quote(book: Record, tape: Record, quote: QuoteFields) -> int:
    """Update the book with the quote of the trade that the tape has just read, and return its part of the flags."""
    book.location = UNQUOTED
    if not is_two_sided(quote):
        return 0
    _update_book(book, quote, tape.volume)
    beyond = max(book.bid - tape.price, tape.price - book.ask)
    book.outside = book.outside + 1 if beyond > 0 else 0
    if book.outside <= 1:
        book.outside_since = tape.ts
    book.stale = book.stale or book.outside > STALE_TRADES or tape.ts - book.outside_since > STALE_MICROS
    if not (is_stub(book, book.ask - book.bid) or book.stale or beyond > MAX_SCALES * tape.move_scale):
        book.location = _locate(tape.price, book.bid, book.ask)
    return int(book.location << LOCATION_SHIFT)
