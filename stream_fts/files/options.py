"""How to read files where guessing would be unsafe, and what the reader says back."""

import codecs
from dataclasses import dataclass
from datetime import date

from stream_fts.errors import DataError, UsageError
from stream_fts.limits import DEFAULT_TIMEZONE, MAX_UNPACKED_MB
from stream_fts.ticks import check_symbol, find_zone

DATE_ORDERS = ("dmy", "mdy", "ymd", "roc")


class NoTicksError(DataError):
    """The file is understood and is not a series, such as a holiday's error page. Among many, it is skipped."""


@dataclass(frozen=True)
class ReadOptions:
    symbols: tuple[str, ...] = ()
    time_column: str | None = None
    date_column: str | None = None
    price_column: str | None = None
    volume_column: str | None = None
    symbol_column: str | None = None
    name: str | None = None
    time_format: str | None = None
    date_order: str | None = None
    date: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    spreads: bool = False
    max_unpacked_mb: int = MAX_UNPACKED_MB
    quotes: bool = False
    """Whether to keep the rows that have a bid and an ask and no price."""

    def __post_init__(self) -> None:
        find_zone(self.zone)
        if self.date_order not in (None, *DATE_ORDERS):
            raise UsageError(f"--date-order is one of {', '.join(DATE_ORDERS)}, not {self.date_order!r}")
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal is . or , and not {self.decimal!r}")
        checks = {"date": date.fromisoformat, "encoding": codecs.lookup, "name": check_symbol}
        for option, check in checks.items():
            try:
                if getattr(self, option) is not None:
                    check(getattr(self, option))
            except (ValueError, LookupError) as error:
                raise UsageError(f"--{option} {getattr(self, option)!r}: {error}") from None

    @property
    def zone(self) -> str:
        return self.timezone or DEFAULT_TIMEZONE
