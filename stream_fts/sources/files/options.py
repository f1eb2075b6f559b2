"""How to read files where guessing would be unsafe, and what the reader says back."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import TYPE_CHECKING, NamedTuple, Self

from stream_fts.errors import DataError, UsageError
from stream_fts.limits import DEFAULT_TIMEZONE
from stream_fts.options import InputOptions
from stream_fts.ticks import check_symbol
from stream_fts.times import find_zone

if TYPE_CHECKING:
    from stream_fts.codec.decode import Decoder
    from stream_fts.pipeline.start import Start

FEATURE_PREFIX = "feature "
"""Before a feature's name in the frames of the reader, where it must not meet any other column's."""


class NoTicksError(DataError):
    """The file is understood and is not a series, such as a holiday's error page. Among many, it is skipped."""


class RowFilter(NamedTuple):
    """One `--where`: keep the rows whose cell is among the `values`, or with `is_negated`, the others."""

    column: str
    is_negated: bool
    values: list[str]

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := re.fullmatch(r"([^=]+?)(!?)=(.*)", text)):
            raise UsageError(f"--where is COLUMN=A,B or COLUMN!=A,B, as in type=4,5: not {text!r}")
        return cls(match[1].strip(), bool(match[2]), [value.strip() for value in match[3].split(",")])


@dataclass(frozen=True, kw_only=True)
class ReadOptions(InputOptions):
    """The input options, with the checks that need more than a bound."""

    quotes: bool = False
    """Whether to keep the rows that have a bid and an ask and no price."""
    features: tuple[str, ...] = ()
    is_one_of_many: bool = False
    """If so, a table of trades need not have the columns that are named for another's quotes."""

    def __post_init__(self) -> None:
        find_zone(self.zone)
        for text in self.where:
            RowFilter.parse(text)
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal is . or , and not {self.decimal!r}")
        checks: dict[str, Callable[[str], object]] = {
            "date": date.fromisoformat,
            "encoding": codecs.lookup,
            "name": check_symbol,
        }
        for option, check in checks.items():
            try:
                if getattr(self, option) is not None:
                    check(getattr(self, option))
            except (ValueError, LookupError) as error:
                raise UsageError(f"--{option} {getattr(self, option)!r}: {error}") from None

    @classmethod
    def for_run(cls, options: InputOptions, start: "Start") -> Self:
        """Read all that a run's marks and features need."""
        return cls(**vars(options), quotes=bool(start.marking), features=start.settings.features)

    def decoder(self, zone: tzinfo | None = None) -> "Decoder":
        """A decoder that reads messages as these options read tables."""
        from stream_fts.codec.decode import Decoder  # pydantic takes a tenth of a second to import.

        return Decoder(zone or find_zone(self.zone), quotes=self.quotes, features=self.features)

    @property
    def zone(self) -> str:
        return self.timezone or DEFAULT_TIMEZONE
