"""Dates without a year, such as 5/22, 5月22日 and Mar 10."""

import re

import polars as pl

from stream_fts.errors import DataError
from stream_fts.sources.files.parse.calendar_days import MONTHS

_PART = rf"(\d\d?|{'|'.join(MONTHS)})"
WITHOUT_YEAR = rf"(?i)^{_PART}[-月/ ]{_PART}日?(\s+\d\d?:.*)?$"
_HALF_YEAR = 6 * 31


def with_years(cells: pl.Series, symbols: pl.Series | None, year: int | None, order: str | None) -> pl.Series:
    """Each symbol's latest date is in `year`, and a new year begins wherever its months wrap around."""
    parts = cells.str.to_lowercase().str.extract_groups(WITHOUT_YEAR).struct.unnest()
    example = cells.filter(parts["1"].is_not_null())[0]
    if year is None:
        raise DataError(f"its dates, such as {example!r}, have no year: give that of the latest with --year YYYY")
    numbers = {name: str(number) for number, name in enumerate(MONTHS, 1)}
    first, second = (parts[column].replace(numbers).cast(pl.Int64) for column in "12")
    month, day = (second, first) if _is_day_first(example, first, second, order) else (first, second)
    steps = (pl.col("month") * 31 + pl.col("day")).forward_fill().diff().fill_null(0)
    is_wrap = steps.abs() > _HALF_YEAR
    is_newest_first = steps.filter(~is_wrap).sign().sum() < 0
    wraps = (is_wrap & ((steps > 0) == is_newest_first)).cast(pl.Int64).cum_sum()
    years = year - pl.when(is_newest_first).then(wraps).otherwise(wraps.last() - wraps)
    rows = parts.with_columns(month=month, day=day, symbol=pl.lit("") if symbols is None else symbols)
    whole = pl.format("{}-{}-{}{}", years.over("symbol"), "month", "day", pl.col("3").fill_null(""))
    return rows.select(whole).to_series().fill_null(cells)


def _is_day_first(example: str, first: pl.Series, second: pl.Series, order: str | None) -> bool:
    if re.match(r"\d*\W?[A-Za-z月]", example):
        return bool(re.match(r"\d+\W[A-Za-z]", example))
    if order:
        return order == "dmy"
    if (first > 12).any() == (second > 12).any():
        raise DataError(f"the date {example!r} can be read in two ways: say --date-order dmy or --date-order mdy")
    return bool((first > 12).any())
