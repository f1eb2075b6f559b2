"""Which symbols inform each other, and how often they are marked."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, Self

from stream_fts.errors import UsageError
from stream_fts.limits import MAX_FAMILY_LENGTH
from stream_fts.options import MARK_SECONDS, MarkOptions
from stream_fts.ticks import CLOCK, is_clock, matches
from stream_fts.times import DAY, SECOND, to_datetime

DEFAULT_FAMILY = "*"
"""That of the symbols which no `--family` matches."""
EVERY_FAMILY = ""
"""That of a clock message which names none."""

_EXCHANGE = re.compile(r"(.+?)((?:19|20)\d\d)(0[1-9]|1[0-2])(?:[WF](\d))?")
_BROKER = re.compile(r"([A-Z][A-Z\d]{2})(?:([A-L])(\d)|R[12]|[1-9]!)")
_WEEKLY_MINI = re.compile(r"MX(\d)")
"""Brokers give each week of the mini future its own code."""
_MONTHLY_WEEK = 3


@dataclass(frozen=True)
class Marking:
    """The settings of marks. A family is named by its globs, and `every` is in microseconds.

    `fits` limits how often the fuzzy sets are fitted, for the ablation: 0 leaves the linear form.
    """

    families: tuple[str, ...] = ()
    every: int = MARK_SECONDS * SECOND
    fits: int = 2**62

    @classmethod
    def of(cls, options: MarkOptions) -> Self | None:
        """The settings from the options, or None if marks are off."""
        if options == MarkOptions():
            return None
        return cls(tuple(map(_family_name, options.family)), round((options.mark_every or MARK_SECONDS) * SECOND))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the families, with the default one last."""
        return tuple(dict.fromkeys([*self.families, DEFAULT_FAMILY]))

    def family_of(self, symbol: str) -> str:
        """The first family that matches, or else the default one. A clock's is the one that it names, if any."""
        if is_clock(symbol):
            return named if (named := symbol.removeprefix(CLOCK)) in self.names else EVERY_FAMILY
        return next((name for name in self.families if matches(symbol, tuple(name.split(",")))), DEFAULT_FAMILY)

    def key_for(self, symbol: str) -> bytes:
        """The record key that keeps the symbol's family on one partition."""
        return family_key(self.family_of(symbol) or DEFAULT_FAMILY)

    @classmethod
    def parse(cls, text: str) -> Self:
        """The inverse of `str`, which is how a position stores it."""
        every, *families = text.removeprefix("--mark-every ").split(" --family ")
        return cls(tuple(name[1:-1] for name in families), round(float(every) * SECOND))

    def __str__(self) -> str:
        return " ".join([f"--mark-every {self.every / SECOND:.10g}", *(f"--family '{name}'" for name in self.families)])


def _family_name(family: str) -> str:
    globs = [glob.strip() for glob in family.split(",")]
    if not all(globs) or not family.isprintable() or len(family) > MAX_FAMILY_LENGTH:
        limit = f"at most {MAX_FAMILY_LENGTH:,} characters"
        raise UsageError(f"--family is globs with commas between, such as 'TX*,MTX*', in {limit}: not {family[:80]!r}")
    return ",".join(globs)


def family_key(family: str) -> bytes:
    return f"family:{family}".encode()


class Contract(NamedTuple):
    """What a symbol's name says. `delivery` is the stamp at which its last week begins, or 0 if it names no month."""

    product: str
    delivery: int = 0
    is_continuous: bool = False


def contract_of(symbol: str, stamp: int = 0) -> Contract:
    """The product is TX for TX202501, MTX for MTX202501W4, and TXF for TXFA5, TXFR1 or TXF1!. Any other is its own.

    A broker's name has one digit of the year, so a `stamp` at which the symbol traded gives the decade.
    """
    if match := _EXCHANGE.fullmatch(symbol):
        product, year, month, week = match[1], int(match[2]), int(match[3]), match[4]
    elif match := _BROKER.fullmatch(symbol):
        weekly, last_year = _WEEKLY_MINI.fullmatch(match[1]), to_datetime(stamp).year - 1
        product, week = ("MXF", weekly[1]) if weekly else (match[1], None)
        if not match[2]:
            return Contract(product, is_continuous=True)
        year, month = last_year + (int(match[3]) - last_year) % 10, ord(match[2]) - ord("A") + 1
    else:
        return Contract(symbol)
    first_day = int(datetime(year, month, 1, tzinfo=UTC).timestamp()) * SECOND
    return Contract(product, first_day + (int(week or _MONTHLY_WEEK) - 1) * 7 * DAY)
