"""Any table as one shape: named columns of text, and the line that each row came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from stream_fts.errors import DataError

MAX_COLUMNS = 1000
LINE, MISFIT = "line", "misfit"
"""Besides these, a frame's columns are numbered from "0". MISFIT marks a row with too many or too few cells."""


@dataclass(frozen=True)
class Grid:
    """A table before it is understood. `kind` names its form, and `title` is the text above its header."""

    kind: str
    names: list[str]
    frame: pl.DataFrame
    title: str = ""
    separator: str | None = None
    has_header: bool = True
    unread: dict[str, str] = field(default_factory=dict)
    """The types of the columns that cannot be text, by name. They are not among `names`."""

    def padded(self, column: int) -> pl.Series:
        """A column as it stands, for a reader that strips it only if it must."""
        return self.frame[str(column)]

    def cells(self, column: int) -> pl.Series:
        """A column without padding."""
        return self.padded(column).str.strip_chars()

    def first_cells(self, column: int, count: int) -> pl.Series:
        """A sample without padding, which leaves the rest of the column untouched."""
        return self.padded(column).head(count).str.strip_chars()

    def mostly(self, column: int, pattern: str) -> bool:
        """Whether most of a column's first cells look like this."""
        cells = unwrap(self.frame[str(column)].head(50).drop_nulls())
        return cells.str.contains(pattern).sum() * 2 > (cells != "").sum()

    def named(self, *columns: int | None) -> str:
        names = (repr(self.names[i]) if self.has_header else f"column {i + 1}" for i in columns if i is not None)
        return " + ".join(names)


def frame_of(rows: list[list[Any]], lines: Iterable[int], width: int) -> pl.DataFrame:
    if width > MAX_COLUMNS:
        raise DataError(f"it has {width:,} columns, and at most {MAX_COLUMNS:,} are read")
    columns = {
        str(i): pl.Series([row[i] if i < len(row) else None for row in rows], dtype=pl.String) for i in range(width)
    }
    misfit = pl.Series([any(cell and cell.strip() for cell in row[width:]) for row in rows], dtype=pl.Boolean)
    return pl.DataFrame({**columns, LINE: pl.Series(list(lines), dtype=pl.UInt32), MISFIT: misfit})


def unwrap(cells: pl.Series) -> pl.Series:
    """Undo what spreadsheets and keyboards do to figures: ="09:00", a leading ', full-width digits."""
    if not cells.str.contains("[^(-~]").any():
        return cells
    return cells.str.normalize("NFKC").str.strip_chars().str.replace_all(r"""^="|"$|^'""", "").str.strip_chars()


def by_runs(cells: pl.DataFrame, read: Callable[[pl.DataFrame], pl.DataFrame]) -> pl.DataFrame:
    """Read each run of equal rows once. Dates, times and symbols come in long runs."""
    starts = np.zeros(cells.height, bool)
    starts[0] = True
    for column in cells:
        starts[1:] |= column[1:].ne_missing(column[:-1]).to_numpy()
    firsts = np.flatnonzero(starts)
    runs = pl.Series(np.repeat(np.arange(len(firsts), dtype=np.uint32), np.diff(firsts, append=len(starts))))
    return pl.DataFrame([column.rechunk().gather(runs) for column in read(cells.filter(pl.Series(starts)))])


def plain(name: str) -> str:
    """A column's name without case, spacing, punctuation or a unit in brackets. An index, as in asks[0], stays."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=.)(\(|\[(?!\d+\])).*[)\]]", "", name))
