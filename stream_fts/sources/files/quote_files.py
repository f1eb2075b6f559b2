"""A file of quotes beside its trades. Alone, its mids would be the series; here its rows are quotes."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from stream_fts.sources.files.read import Table
from stream_fts.times import DAY

_KIND_OF_FILE = re.compile(r"(?i)[-_. ]?(agg|book)?(trade|ticker|tick|quote|bidask|n?bbo|book|depth|成交|五檔|報價)s?")


class Traded(NamedTuple):
    """A symbol of a file of trades, and the times between which quotes count as beside them."""

    symbol: str
    start: int
    end: int


class Extent(NamedTuple):
    """A table's symbols, and the times of its first and its last tick."""

    symbols: frozenset[str]
    start: int
    end: int


def trades_beside(quotes: Extent, trades: Iterable[Extent], *, unnamed: bool) -> dict[str, list[Traded]]:
    """For each symbol that has trades within half a day. A symbol from a file's name may differ by a word."""
    traded: dict[str, list[Traded]] = {}
    for own in trades:
        start, end = own.start - DAY // 2, own.end + DAY // 2
        for name in own.symbols if start < quotes.end and quotes.start < end else ():
            traded.setdefault(_key(name, unnamed=unnamed), []).append(Traded(name, start, end))
    return {name: traded[key] for name in quotes.symbols if (key := _key(name, unnamed=unnamed)) in traded}


def _key(symbol: str, *, unnamed: bool) -> str:
    return _KIND_OF_FILE.sub("", symbol) if unnamed else symbol


def as_quotes(table: Table, traded: dict[str, list[Traded]], *, keep: bool) -> Table:
    """The rows beside trades become quotes of those, or without `keep`, are left out. Any others stay mids."""
    spans = pl.DataFrame(
        [(name, *own) for name in traded for own in traded[name]], ["of", *Traded._fields], orient="row"
    )
    rows = table.ticks.select("ts", of=pl.col("symbol").cast(pl.String)).with_row_index().sort("ts")
    found = rows.join_asof(spans.sort("start"), left_on="ts", right_on="start", by="of", check_sortedness=False).sort(
        "index"
    )
    is_quote = (found["ts"] < found["end"]).fill_null(False)
    ticks = table.ticks.with_columns(
        symbol=found["symbol"].zip_with(is_quote, found["of"]).cast(pl.Categorical),
        price=pl.when(is_quote).then(float("nan")).otherwise("price"),
        volume=pl.when(is_quote).then(0.0).otherwise("volume"),
    )
    note = f"{is_quote.sum():,} of its rows are beside trades in another file, so they are quotes, which only marks use"
    return replace(
        table,
        ticks=ticks if keep else ticks.filter(~is_quote),
        symbols=frozenset(ticks["symbol"].unique()),
        summary=f"{table.summary}; {note}",
    )
