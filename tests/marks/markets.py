"""Small markets in which it is known who follows whom."""

from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.market import by_symbol, steps, with_marks
from stream_fts.backtest.frames import forecast_frame, mark_frame
from stream_fts.marks.settings import Marking
from stream_fts.models.settings import Settings
from stream_fts.pipeline.engine import Engine
from stream_fts.ticks import CLOCK, Ticks
from stream_fts.times import SECOND
from tests.support import START

MONTHS = {"TX202501": ("a", 2.0), "TX202502": ("a", 0.05), "TX202503": ("a", 0.02)}


def related(symbols=MONTHS, seconds=8000, seed=0):
    """`symbols` gives each its driver and its trades a second, and may add the span in which it trades.

    Stamps are whole seconds, with a second's trades sorted by symbol.
    """
    random, walks, parts = np.random.default_rng(seed), {}, []
    for code, (driver, rate, *span) in enumerate(symbols.values()):
        if driver not in walks:
            walks[driver] = 9000 * 1.3 ** len(walks) * (1 + random.normal(0, 1e-4, seconds).cumsum())
        first, last = span or (0, seconds)
        at = np.sort(random.integers(first, last, int(rate * (last - first))))
        parts.append(
            (np.full(len(at), code), at, np.rint(walks[driver][at] + 7 * code + random.normal(0, 0.6, len(at))))
        )
    codes, at, price = map(np.concatenate, zip(*parts, strict=True))
    return Ticks(list(symbols), codes, START + at * SECOND, price, np.ones(len(at)))[np.argsort(at, kind="stable")]


def with_quotes(ticks, symbol, leader):
    """A quote of `symbol` in place of each trade of `leader`, 4 wide."""
    rows, basis = ticks.codes == ticks.names.index(leader), 7 * (ticks.names.index(symbol) - ticks.names.index(leader))
    quotes = np.where(rows[:, None], (ticks.price + basis)[:, None] * [1, 1, 0, 0] + [-2, 2, 1, 1], np.nan)
    codes, price = np.where(rows, ticks.names.index(symbol), ticks.codes), np.where(rows, np.nan, ticks.price)
    return replace(ticks, codes=codes, price=price, volume=ticks.volume * ~rows, quotes=quotes)


def with_clocks(ticks, seconds, behind=0):
    """A clock message every so many seconds, each saying a time so far `behind` that at which it comes."""
    at = np.arange(ticks.ts[0] + int(seconds * SECOND), ticks.ts[-1] + 1, int(seconds * SECOND))
    rows = np.searchsorted(ticks.ts, at)
    quotes = np.full((len(ticks), 4), np.nan) if ticks.quotes is None else ticks.quotes
    columns = (
        (ticks.codes, len(ticks.names)),
        (ticks.ts, at - int(behind * SECOND)),
        (ticks.price, np.nan),
        (ticks.volume, 0),
        (quotes, np.nan),
    )
    return Ticks([*ticks.names, CLOCK], *(np.insert(column, rows, new, axis=0) for column, new in columns))


def marking_engine(submit=None, max_symbols=50, **marking):
    return Engine(Settings.of(), max_symbols, submit, marking=Marking(**marking))


def marks_of(results):
    return pl.concat(mark_frame(result.marks) for result in results)


def marks(ticks, **marking):
    return marks_of([marking_engine(**marking).process(ticks)])


def scored(ticks, **marking):
    """Each trade, with the forecast and the mark that stood before it."""
    result = marking_engine(**marking).process(ticks)
    return with_marks(steps(forecast_frame(result.ticks, result.forecasts, "fts")), marks_of([result]))


def skills(trades, said="mark"):
    return dict(by_symbol(trades, said, least=1)["symbol", "skill"].rows())


def at_second(second):
    return pl.lit(START + second * SECOND).cast(pl.Datetime("us", "UTC"))
