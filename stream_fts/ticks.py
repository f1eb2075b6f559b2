"""Ticks in columns, and what their symbols and numbers may be."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, Self

import numpy as np

from stream_fts.jit import Floats, Ints, Mask
from stream_fts.limits import MAX_MAGNITUDE, MAX_SYMBOL_LENGTH

PLACEHOLDER_PRICES = (0.0, -1.0, -99.0, -999.0, -9999.0, -99999.0, -999999.0, 199999.99, 999999.0, 999999.99)
"""What feeds write for no price."""
ZERO_IS_FAR = 12.0
"""A price of zero means no trade where the series lies over this many usual moves from zero."""

QUOTE_FIELDS = ("bid", "ask", "bid_size", "ask_size")
TICK_NUMBERS = ("price", "volume", *QUOTE_FIELDS)

CLOCK = "\tclock "
"""A clock message is a row under this name, which no symbol can have. A family's name may follow it."""


@dataclass(slots=True)
class Ticks:
    """A batch in series order. Row i is of symbol `names[codes[i]]`; an unknown volume is 0.

    `quotes` has a column for each of QUOTE_FIELDS, with NaN for what is unknown. None means that all is.
    A row whose price is NaN is no trade: it is a quote, or a clock message if its name `is_clock`.
    `features` has the user's own columns by name, with NaN for what is unknown.
    """

    names: list[str]
    codes: Ints
    ts: Ints
    price: Floats
    volume: Floats
    quotes: Floats | None = None
    features: dict[str, Floats] | None = None

    @classmethod
    def from_rows(cls, rows: list[tuple[str, int, float, float]]) -> Self:
        symbols, ts, price, volume = zip(*rows, strict=True) if rows else ((), (), (), ())
        index = {name: code for code, name in enumerate(dict.fromkeys(symbols))}
        codes = np.array([index[name] for name in symbols], np.int64)
        return cls(list(index), codes, np.array(ts, np.int64), np.array(price, float), np.array(volume, float))

    @classmethod
    def of_clocks(cls, clocks: list[tuple[str, int]]) -> Self:
        """Clock messages, each a family and a time. An empty name stands for every family."""
        rows = cls.from_rows([(CLOCK + family, ts, np.nan, 0.0) for family, ts in clocks])
        return replace(rows, quotes=np.full((len(rows), len(QUOTE_FIELDS)), np.nan))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One after another, with only their times and prices. A name may then be listed twice."""
        names: list[str] = []
        codes = []
        for part in parts:
            codes.append(part.codes + len(names))
            names += part.names
        ts, price = np.concatenate([part.ts for part in parts]), np.concatenate([part.price for part in parts])
        return cls(names, np.concatenate(codes), ts, price, np.zeros(len(ts)))

    def followed_by(self, other: Self) -> Self:
        """These ticks and then the others, with only the names that have rows. Both have the same features."""
        parts, names = (self, other), self.names + other.names
        present, codes = np.unique(np.concatenate([self.codes, other.codes + len(self.names)]), return_inverse=True)
        index: dict[str, int] = {}
        codes = np.array([index.setdefault(names[code], len(index)) for code in present.tolist()], np.int64)[codes]
        ts, price, volume = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("ts", "price", "volume")
        )
        quotes = np.concatenate([part.feature_columns(QUOTE_FIELDS) for part in parts])
        features = self.features and {
            name: np.concatenate([own, other.feature(name)]) for name, own in self.features.items()
        }
        return type(self)(list(index), codes, ts, price, volume, quotes, features)

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, rows: slice | Ints | Mask) -> Self:
        quotes = None if self.quotes is None else self.quotes[rows]
        features = self.features and {name: column[rows] for name, column in self.features.items()}
        columns = self.codes[rows], self.ts[rows], self.price[rows], self.volume[rows]
        return type(self)(self.names, *columns, quotes, features)

    def feature(self, name: str) -> Floats:
        """A feature's column. One of TICK_NUMBERS is the tick's own, wherever it came from."""
        if name == "price":
            return self.price
        if name == "volume":
            return np.where(self.volume > 0, self.volume, np.nan)
        if name in QUOTE_FIELDS and self.quotes is not None:
            return self.quotes[:, QUOTE_FIELDS.index(name)]
        return self.features[name] if self.features and name in self.features else np.full(len(self), np.nan)

    def feature_columns(self, names: Sequence[str]) -> Floats:
        columns = np.empty((len(self), len(names)))
        for number, name in enumerate(names):
            columns[:, number] = self.feature(name)
        return columns

    def trades(self) -> int:
        return len(self) - (0 if self.quotes is None else int(np.isnan(self.price).sum()))

    def clock_rows(self) -> Ints:
        if self.quotes is None or not any(clocks := list(map(is_clock, self.names))):
            return np.empty(0, np.int64)
        return np.flatnonzero(self.of_symbols(clocks))

    def without_clocks(self) -> Self:
        if not len(clocks := self.clock_rows()):
            return self
        return self[np.delete(np.arange(len(self)), clocks)].without_empty_quotes()

    def without_empty_quotes(self) -> Self:
        """The same ticks, with None for `quotes` if all are unknown and every row is a trade."""
        is_empty = self.quotes is not None and np.isnan(self.quotes).all() and not np.isnan(self.price).any()
        return replace(self, quotes=None) if is_empty else self

    def with_names(self, names: dict[int, str]) -> Self:
        """The same, with other names for these rows."""
        index, codes = {name: code for code, name in enumerate(self.names)}, self.codes.copy()
        codes[list(names)] = [index.setdefault(name, len(index)) for name in names.values()]
        return replace(self, names=list(index), codes=codes)

    def symbols(self) -> list[str]:
        """The symbol of each row."""
        return list(map(self.names.__getitem__, self.codes.tolist()))

    def present(self) -> list[str]:
        """The symbols that have a row. `names` may hold more."""
        names = map(self.names.__getitem__, np.flatnonzero(np.bincount(self.codes)).tolist())
        return [name for name in names if not is_clock(name)]

    def traded(self) -> list[str]:
        """The symbols that have a trade."""
        return (self if self.quotes is None else self[~np.isnan(self.price)]).present()

    def of_symbols(self, wanted: list[bool]) -> Mask:
        """Spread one answer for each of `names` over the rows."""
        return np.array(wanted, bool)[self.codes]


def rows_by_code(codes: Ints) -> list[Ints]:
    """The rows of each symbol that is present, each in series order."""
    # numpy sorts integers of up to 16 bits by radix, in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def is_clock(name: str) -> bool:
    return name.startswith(CLOCK)


def matches(symbol: str, globs: tuple[str, ...]) -> bool:
    """Whether `--symbol` selects this symbol. No glob selects all."""
    return not globs or any(symbol == glob or fnmatchcase(symbol, glob) for glob in globs)


def is_spread(symbol: str) -> bool:
    """Whether it names two months, as TX202412/202501 and TXFL4/A5 do. A spread's price may well be zero."""
    return bool(re.search(r"\d\s*/\s*\w*\d", symbol))


@lru_cache(65_536)
def is_symbol(name: str | None) -> bool:
    return name is not None and bool(name.strip()) and len(name) <= MAX_SYMBOL_LENGTH and name.isprintable()


@lru_cache(65_536)
def check_symbol(symbol: str) -> str:
    if not is_symbol(symbol):
        raise ValueError(f"a symbol is 1 to {MAX_SYMBOL_LENGTH} printable characters")
    return symbol


def quote_number(value: Any) -> float | None:
    """One field of a quote, or None if it is no usable number: a bad quote must not cost its trade."""
    return number if abs(number := feature_number(value)) <= MAX_MAGNITUDE and not isinstance(value, bool) else None


def feature_number(value: Any) -> float:
    """A feature's value, or NaN if it is no finite number: a bad one must not cost its trade."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan
