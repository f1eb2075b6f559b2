"""How to read files where guessing would be unsafe, and what the reader says back."""

import codecs
from dataclasses import dataclass
from datetime import date
from typing import Self

from stream_fts.errors import DataError, UsageError
from stream_fts.limits import DEFAULT_TIMEZONE
from stream_fts.options import InputOptions
from stream_fts.ticks import check_symbol, find_zone


class NoTicksError(DataError):
    """The file is understood and is not a series, such as a holiday's error page. Among many, it is skipped."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions(InputOptions):
    """The input options, with the checks that need more than a bound."""

    quotes: bool = False
    """Whether to keep the rows that have a bid and an ask and no price."""

    def __post_init__(self) -> None:
        find_zone(self.zone)
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal is . or , and not {self.decimal!r}")
        checks = {"date": date.fromisoformat, "encoding": codecs.lookup, "name": check_symbol}
        for option, check in checks.items():
            try:
                if getattr(self, option) is not None:
                    check(getattr(self, option))
            except (ValueError, LookupError) as error:
                raise UsageError(f"--{option} {getattr(self, option)!r}: {error}") from None

    @classmethod
    def from_options(cls, options: InputOptions, *, quotes: bool) -> Self:
        return cls(**vars(options), quotes=quotes)

    @property
    def zone(self) -> str:
        return self.timezone or DEFAULT_TIMEZONE
