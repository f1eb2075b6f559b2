"""Times of day, with colons or as bare digits, in microseconds since midnight."""

import re

import polars as pl

from stream_fts.errors import DataError
from stream_fts.times import SECOND

WITH_COLONS = (
    r"(?i)^(?<before>上午|下午)?\s*(?<h>[0-9]{1,2}):(?<m>[0-9]{1,2})(?::(?<s>[0-9]{1,2})(?:[.,:](?<f>[0-9]+))?)?"
    r"\s*(?<after>[ap]m)?\s*(?<utc>z|utc|gmt)?(?:(?<sign>[-+])(?<zh>[0-9]{1,2}):?(?<zm>[0-9]{2})?)?$"
)
DIGIT_FORMAT = re.compile("h?hmm(ss[cf]{0,6})?", re.IGNORECASE)
_WIDTHS = {4: [4], 6: [6], 8: [8, 9], 9: [9], 12: [12]}
"""By the longest time in a column: how many digits it may have once its leading zeros are back."""


def read_clocks(cells: pl.Series, digit_format: str | None) -> pl.DataFrame:
    """The columns `clock`, and `offset` from UTC where one is written."""
    bare = cells.str.contains("^[0-9]{1,12}Z?$").fill_null(False)
    if not bare.any():
        return _with_colons(cells)
    if bare.all():
        return _digits(cells, digit_format)
    digits = _digits(cells.set(~bare, None), digit_format)
    return pl.DataFrame([column.fill_null(digits[column.name]) for column in _with_colons(cells)])


def _since_midnight(hour: pl.Expr, minute: pl.Expr, second: pl.Expr, micros: pl.Expr) -> pl.Expr:
    valid = ((hour < 24) | (hour * 60 + minute + second + micros == 24 * 60)) & (minute < 60) & (second < 60)
    return pl.when(valid).then(((hour * 60 + minute) * 60 + second) * SECOND + micros)


def _with_colons(cells: pl.Series) -> pl.DataFrame:
    hour, minute, second, zone_hour, zone_minute = (pl.col(c).cast(pl.Int64) for c in ("h", "m", "s", "zh", "zm"))
    half = pl.coalesce("before", "after").str.to_lowercase()
    afternoon = half.is_in(["pm", "下午"]).cast(pl.Int64)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * afternoon)
    micros = pl.col("f").fill_null("").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
    offset = (zone_hour * 60 + zone_minute.fill_null(0)) * pl.when(sign="-").then(-60).otherwise(60) * SECOND
    parts = cells.str.extract_groups(WITH_COLONS).struct.unnest()
    return parts.select(
        clock=_since_midnight(hour, minute, second.fill_null(0), micros),
        offset=pl.coalesce(offset, pl.when(pl.col("utc").is_not_null()).then(0)),
    )


def _digits(cells: pl.Series, digit_format: str | None) -> pl.DataFrame:
    """HHMM, HHMMSS, or that with a fraction. The width that makes the most times valid is taken."""
    digits = cells.str.strip_suffix("Z")
    if digit_format:
        widths = [len(digit_format) + (digit_format[1] in "mM")]
    else:
        longest = max(digits.str.len_bytes().drop_nulls().unique())
        widths = next(options for most, options in _WIDTHS.items() if longest <= most)
    readings = []
    for width in widths:
        padded = pl.lit(digits.cast(pl.Int64).clip(0, 10**width)) * 10 ** (12 - width)
        parts = padded // 10**10, padded // 10**8 % 100, padded // 10**6 % 100, padded % 10**6
        readings.append(pl.select(_since_midnight(*parts)).to_series())
    fewest = min(reading.null_count() for reading in readings)
    best, *as_good = (reading for reading in readings if reading.null_count() == fewest)
    if as_good and not digits.str.starts_with("0").any():
        raise DataError(
            f"the time {digits.drop_nulls()[0]!r} can be read in two ways: say --time-format HHMMSScc or HHMMSSfff"
        )
    return pl.select(clock=best, offset=pl.when(cells.str.ends_with("Z")).then(pl.lit(0, pl.Int64)))
