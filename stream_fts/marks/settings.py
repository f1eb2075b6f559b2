"""Which symbols inform each other, and how often they are marked."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from stream_fts.errors import UsageError
from stream_fts.ticks import SECOND, matches

THE_REST = "*"
PREFIX = "\tfamily "
"""Where symbols and families share names, a family's begins so. No symbol holds a tab."""
LEAST_SECONDS, MOST_SECONDS = 0.001, 3600
MAX_FAMILY_LENGTH = 1000

_EXCHANGE = re.compile(r"(.+?)(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[WF]\d)?")
_BROKER = re.compile(r"([A-Z][A-Z\d]{2})(?:[A-L]\d|R[12])")


@dataclass(frozen=True)
class Marking:
    """The settings of marks. A family is named by its globs, and `every` is in microseconds.

    `fits` limits how often the fuzzy sets are fitted, for the ablation: 0 leaves the linear form.
    """

    families: tuple[str, ...] = ()
    every: int = SECOND
    fits: int = 2**62

    @classmethod
    def of(cls, families: Iterable[str] | None = None, seconds: float | None = None) -> Self:
        if seconds is not None and not LEAST_SECONDS <= seconds <= MOST_SECONDS:
            raise UsageError(f"--mark-every is {LEAST_SECONDS} to {MOST_SECONDS} seconds, not {seconds}")
        names = []
        for family in families or ():
            globs = [glob.strip() for glob in family.split(",")]
            if not all(globs) or not family.isprintable() or len(family) > MAX_FAMILY_LENGTH:
                limit = f"at most {MAX_FAMILY_LENGTH:,} characters"
                raise UsageError(
                    f"--family is globs with commas between, such as 'TX*,MTX*', in {limit}: not {family[:80]!r}"
                )
            names.append(",".join(globs))
        return cls(tuple(names), SECOND if seconds is None else round(seconds * SECOND))

    @classmethod
    def if_wanted(cls, wanted: bool, families: Iterable[str] | None, seconds: float | None) -> Self | None:
        """Any option of marks turns them on."""
        return cls.of(families, seconds) if wanted or families or seconds is not None else None

    def family_of(self, symbol: str) -> str:
        """The first family that matches. The symbols that none matches are one more."""
        return next((name for name in self.families if matches(symbol, tuple(name.split(",")))), THE_REST)

    def key_for(self, symbol: str) -> bytes:
        """The record key that keeps the symbol's family on one partition."""
        return family_key(self.family_of(symbol))

    def __str__(self) -> str:
        return " ".join([f"--mark-every {self.every / SECOND:g}", *(f"--family '{name}'" for name in self.families)])


def family_key(family: str) -> bytes:
    return f"family:{family}".encode()


def product_of(symbol: str) -> str:
    """TX for TX202501, MTX for MTX202501W4, and TXF for TXFA5 or TXFR1. Any other name is its own product."""
    match = _EXCHANGE.fullmatch(symbol) or _BROKER.fullmatch(symbol)
    return re.sub(r"^MX\d$", "MXF", match[1]) if match else symbol  # Brokers give each weekly mini its own code.
