"""Numbers as people write them. One convention holds for a whole column, and a doubtful one is asked about."""

from collections.abc import Sequence

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.split.grid import unwrap

MISSING = ["", ".", "-", "--", "---", "null", "none", "nan", "n/a", "na", "#n/a"]


def _grouped(mark: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _decimal_mark(cells: pl.Series, separator: str | None) -> str:
    """The mark that some cell proves, by using it where no thousands separator could stand."""
    proofs = {}
    for mark, other in (".,", ",."):
        fraction = cells.str.contains(rf"^[-+]?[\d\{other}]*\{mark}\d+$") & ~cells.str.contains(_grouped(mark) + "$")
        proofs[mark] = int((fraction | cells.str.contains(rf"^[-+]?\d{{1,3}}(\{other}\d{{3}}){{2,}}$")).sum())
    if any(proofs.values()):
        return max(proofs, key=proofs.__getitem__)
    # A comma-separated file is from a locale with a decimal point. Elsewhere 1,234 and 1.234 are open.
    doubtful = cells.filter(cells.str.contains(_grouped(",") + "$"))
    if separator == ";":
        doubtful = doubtful.append(cells.filter(cells.str.contains(_grouped(".") + "$")))
    if len(doubtful) and separator != ",":
        raise DataError(f"{doubtful[0]!r} may hold a decimal mark or a thousands mark: say --decimal . or --decimal ,")
    return "."


def parse(cells: pl.Series, separator: str | None, decimal: str | None) -> pl.Series:
    """Floats, with null for each cell that is not a number."""
    if decimal == "." or (decimal is None and separator != ";"):
        for strip in (False, True):
            numbers = (cells.str.strip_chars() if strip else cells).cast(pl.Float64, strict=False)
            if numbers.null_count() == cells.null_count():
                return numbers
    cells = unwrap(cells).str.replace_all(r"(\d)[\s'’](\d{3})", "${1}${2}")
    cells = cells.str.replace_all(r"(\d)[\s'’](\d{3})", "${1}${2}")  # Matches do not overlap, so once more.
    cells = cells.str.replace_all(r"(NT|US)?[$€£¥]\s*|\s*[€元]$", "").str.replace(r"^[−–]", "-")
    cells = cells.str.replace(r"^\((.*)\)$", "-${1}")
    mark = decimal or _decimal_mark(cells, separator)
    thousands = "," if mark == "." else "."
    valid = ~cells.str.contains(thousands, literal=True) | cells.str.contains(rf"{_grouped(thousands)}(\{mark}\d*)?$")
    bare = cells.str.replace_all(thousands, "", literal=True).str.replace(",", ".", literal=True)
    return pl.select(pl.when(valid).then(bare.cast(pl.Float64, strict=False))).to_series()


def is_among(cells: pl.Series, values: Sequence[str]) -> pl.Series:
    """In any case, and a number in any spelling, so that 08 and 8.0 are both 8."""
    texts, wanted = unwrap(cells.fill_null("").str.strip_chars()), pl.Series(values, dtype=pl.String)
    as_numbers = texts.cast(pl.Float64, strict=False).is_in(
        wanted.cast(pl.Float64, strict=False).drop_nulls().to_list()
    )
    return texts.str.to_lowercase().is_in(wanted.str.to_lowercase().to_list()) | as_numbers.fill_null(False)
