"""A file of quotes beside its trades. Alone, its mids would be the series; here its rows are quotes."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from stream_fts.sources.files.read import Table
from stream_fts.ticks import DAY


class Extent(NamedTuple):
    """A table's symbols, and the times of its first and its last tick."""

    symbols: frozenset[str]
    start: int
    end: int


def traded_names(quotes: Extent, trades: Iterable[Extent], *, unnamed: bool) -> dict[str, str]:
    """For each symbol that has trades in the same days, their symbol. One from a file's name may differ by a word."""
    near = (own for own in trades if own.start < quotes.end + DAY // 2 and quotes.start < own.end + DAY // 2)
    traded = {_key(name, unnamed=unnamed): name for own in near for name in own.symbols}
    return {name: traded[key] for name in quotes.symbols if (key := _key(name, unnamed=unnamed)) in traded}


def _key(symbol: str, *, unnamed: bool) -> str:
    return re.sub(r"(?i)[-_. ]?(trade|tick|quote|bidask|bbo|book)s?", "", symbol) if unnamed else symbol


def as_quotes(table: Table, names: dict[str, str], *, keep: bool) -> Table:
    """With `keep` its rows become quotes of the symbols in `names`, and without, it has none."""
    symbol = pl.col("symbol").cast(pl.String).replace(names).cast(pl.Categorical)
    ticks = table.ticks.with_columns(symbol, price=float("nan"), volume=0.0)
    what = f"{ticks.height:,} quotes of symbols whose trades are in another file"
    return replace(
        table,
        ticks=ticks if keep else ticks.clear(),
        symbols=frozenset(names.get(name, name) for name in table.symbols),
        summary=f"{table.label}: {what}, " + ("and no mid is played" if keep else "which only --marks reads"),
    )
