"""Ticks in columns, and their times: microseconds since 1970 in UTC."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from stream_fts.errors import UsageError
from stream_fts.limits import DEFAULT_TIMEZONE, FIRST_YEAR, LAST_YEAR, MAX_MAGNITUDE, MAX_SYMBOL_LENGTH

SECOND = 1_000_000
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
EARLIEST = (datetime(FIRST_YEAR, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND
LATEST = (datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND - 1

PLACEHOLDER_PRICES = (0.0, -1.0, -99.0, -999.0, -9999.0, -99999.0, -999999.0, 199999.99, 999999.0, 999999.99)
"""What feeds write for no price."""
ZERO_IS_FAR = 12.0
"""A price of zero means no trade where the series lies over this many usual moves from zero."""

QUOTE_FIELDS = ("bid", "ask", "bid_size", "ask_size")
TICK_NUMBERS = ("price", "volume", *QUOTE_FIELDS)

CLOCK = "\tclock "
"""A clock message is a row under this name, which no symbol can have. A family's name may follow it."""

EPOCH_UNITS = ((10**11, 10**9), (10**14, 10**6), (10**17, 10**3), (10**20, 1))
"""An epoch number below the first figure counts units of this many nanoseconds."""


@dataclass(slots=True)
class Ticks:
    """A batch in series order. Row i is of symbol `names[codes[i]]`; an unknown volume is 0.

    `quotes` has a column for each of QUOTE_FIELDS, with NaN for what is unknown. None means that all is.
    A row whose price is NaN is no trade: it is a quote, or a clock message if its name `is_clock`.
    `features` has the user's own columns by name, with NaN for what is unknown.
    """

    names: list[str]
    codes: NDArray[np.int64]
    ts: NDArray[np.int64]
    price: NDArray[np.float64]
    volume: NDArray[np.float64]
    quotes: NDArray[np.float64] | None = None
    features: dict[str, NDArray[np.float64]] | None = None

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

    def split(self, lengths: Iterable[int]) -> Iterator[Self]:
        """Runs of rows, each with its own names alone."""
        symbols, end = self.symbols(), 0
        for length in lengths:
            rows, end, index = slice(end, end + length), end + length, dict[str, int]()
            codes = np.array([index.setdefault(name, len(index)) for name in symbols[rows]], np.int64)
            yield self._take(rows, list(index), codes)

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, rows: slice | NDArray[np.int64] | NDArray[np.bool_]) -> Self:
        return self._take(rows, self.names, self.codes[rows])

    def _take(self, rows: slice | NDArray[Any], names: list[str], codes: NDArray[np.int64]) -> Self:
        quotes = None if self.quotes is None else self.quotes[rows]
        features = self.features and {name: column[rows] for name, column in self.features.items()}
        return type(self)(names, codes, self.ts[rows], self.price[rows], self.volume[rows], quotes, features)

    def feature(self, name: str) -> NDArray[np.float64]:
        """Its column. One of TICK_NUMBERS is the tick's own, wherever it came from."""
        if name == "price":
            return self.price
        if name == "volume":
            return np.where(self.volume > 0, self.volume, np.nan)
        if name in QUOTE_FIELDS and self.quotes is not None:
            return self.quotes[:, QUOTE_FIELDS.index(name)]
        return self.features[name] if self.features and name in self.features else np.full(len(self), np.nan)

    def feature_columns(self, names: Sequence[str]) -> NDArray[np.float64]:
        columns = np.empty((len(self), len(names)))
        for number, name in enumerate(names):
            columns[:, number] = self.feature(name)
        return columns

    def trades(self) -> int:
        return len(self) - (0 if self.quotes is None else int(np.isnan(self.price).sum()))

    def clock_rows(self) -> NDArray[np.int64]:
        if self.quotes is None or not any(clocks := list(map(is_clock, self.names))):
            return np.empty(0, np.int64)
        return np.flatnonzero(self.of_symbols(clocks))

    def without_clocks(self) -> Self:
        if not len(clocks := self.clock_rows()):
            return self
        rest = self[np.delete(np.arange(len(self)), clocks)]
        return rest if rest.quotes is None or not np.isnan(rest.quotes).all() else replace(rest, quotes=None)

    def with_names(self, names: dict[int, str]) -> Self:
        """The same, with other names for these rows."""
        index, codes = {name: code for code, name in enumerate(self.names)}, self.codes.copy()
        codes[list(names)] = [index.setdefault(name, len(index)) for name in names.values()]
        return replace(self, names=list(index), codes=codes)

    def symbols(self) -> list[str]:
        """The symbol of each row."""
        return list(map(self.names.__getitem__, self.codes.tolist()))

    def datetimes(self) -> Iterator[datetime]:
        return map(_EPOCH.__add__, self.ts.view("timedelta64[us]").tolist())

    def present(self) -> list[str]:
        """The symbols that have a row. `names` may hold more."""
        names = map(self.names.__getitem__, np.flatnonzero(np.bincount(self.codes)).tolist())
        return [name for name in names if not is_clock(name)]

    def of_symbols(self, wanted: list[bool]) -> NDArray[np.bool_]:
        """Spread one answer for each of `names` over the rows."""
        return np.array(wanted, bool)[self.codes]


def rows_by_code(codes: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """The rows of each symbol that is present, each in series order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def is_clock(name: str) -> bool:
    return name.startswith(CLOCK)


def matches(symbol: str, globs: tuple[str, ...]) -> bool:
    """Whether `--symbol` selects this symbol. No glob selects all."""
    return not globs or any(symbol == glob or fnmatchcase(symbol, glob) for glob in globs)


def is_spread(symbol: str) -> bool:
    """Whether it names two months, as TX202412/202501 and TXFL4/A5 do. A spread's price may well be zero."""
    return bool(re.search(r"\d\s*/\s*\w*\d", symbol))


def is_symbol(name: str | None) -> bool:
    return name is not None and bool(name.strip()) and len(name) <= MAX_SYMBOL_LENGTH and name.isprintable()


@lru_cache(65_536)
def check_symbol(symbol: str) -> str:
    if not is_symbol(symbol):
        raise ValueError(f"a symbol is 1 to {MAX_SYMBOL_LENGTH} printable characters")
    return symbol


def quote_number(value: Any) -> float | None:
    """One field of a quote, or None if it is no usable number: a bad quote must not cost its trade."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if abs(number) <= MAX_MAGNITUDE and not isinstance(value, bool) else None


def feature_number(value: Any) -> float:
    """A feature's value, or NaN if it is no finite number: a bad one must not cost its trade."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def find_zone(name: str) -> tzinfo:
    """From a name such as Asia/Taipei, or an offset such as UTC+8 or -05:30."""
    if match := re.fullmatch(r"(?i)(?:utc|gmt)?\s*([-+])\s*(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f"unknown time zone {name!r}: use a name such as Asia/Taipei, or UTC+8") from None


TAIPEI = find_zone(DEFAULT_TIMEZONE)


def to_micros(ts: object, zone: tzinfo) -> int:
    """Read ISO 8601 text, a datetime, or an epoch number whose unit is told by its size. numpy's are in UTC."""
    if isinstance(ts, str):
        ts = int(ts) if len(ts) > 8 and ts.isdecimal() else datetime.fromisoformat(ts)
    elif isinstance(ts, np.generic):
        ts = ts.astype("datetime64[us]").item().replace(tzinfo=UTC) if ts.dtype.kind == "M" and ts == ts else ts.item()
    if isinstance(ts, datetime):
        since = (ts if ts.tzinfo else ts.replace(tzinfo=zone)) - _EPOCH
        micros = since.days * DAY + since.seconds * SECOND + since.microseconds
    elif isinstance(ts, (int, float)) and not isinstance(ts, bool):
        for below, nanos in EPOCH_UNITS:  # noqa: B007 (it is used after the loop)
            if abs(ts) < below:
                break
        else:
            raise ValueError("not an epoch in s, ms, us or ns")
        micros = int(ts) * nanos // 1000 if ts == int(ts) else round(ts * (nanos / 1000))
    else:
        raise ValueError("a time is ISO 8601 text or an epoch number")
    if not EARLIEST <= micros <= LATEST:
        raise ValueError(f"a time lies in the years {FIRST_YEAR} to {LAST_YEAR}")
    return micros


def to_datetime(micros: int) -> datetime:
    return _EPOCH + _MICROSECOND * micros
