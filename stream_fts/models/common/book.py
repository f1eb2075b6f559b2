"""The top of the book: where a trade fell in the quote that came with it, if that quote can be believed."""

from typing import TypeAlias

from stream_fts.jit import Floats, Record, inner, layout
from stream_fts.stats.ewma import MAX_SCALES, ewma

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
