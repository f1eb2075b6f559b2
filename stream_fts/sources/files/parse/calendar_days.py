"""Calendar dates in the usual spellings: the ROC calendar among them, and those without a year, such as 5/22."""

import re
from datetime import date

import polars as pl

from stream_fts.errors import DataError

ROC_EPOCH = 1911
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_IN_TEXT = re.compile(
    r"(?<!\d)(?:((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)(?!\d)|(\d{2,4})年(\d{1,2})月(\d{1,2})日)",
)
_PART = rf"(\d\d?|{'|'.join(MONTHS)})"
WITHOUT_YEAR = rf"(?i)^{_PART}[-月/ ]{_PART}日?(\s+\d\d?:.*)?$"
_HALF_YEAR = 6 * 31


def _make(year: int, month: int, day: int) -> date | None:
    try:
        return date(year + ROC_EPOCH if year < 1000 else year, month, day)
    except (ValueError, OverflowError):
        return None


def find_date(text: str) -> tuple[date | None, str]:
    """The first whole date in a title or a file name, and the text without it."""
    for match in _IN_TEXT.finditer(text):
        if day := _make(*(int(part) for part in match.groups() if part)):
            return day, text[: match.start()] + text[match.end() :].lstrip("-_. ")
    return None, text


def _full_year(text: str) -> int:
    return int(text) + (0 if len(text) > 2 else 1900 if int(text) >= 50 else 2000)


def _plain_date(text: str) -> date | None:
    """A spelling that can be read one way only."""
    parts = re.findall("[0-9]+", text)
    if name := re.search("[A-Za-z]{3}", text):
        if name[0].lower() not in MONTHS or len(parts) != 2:
            return None
        day, year = reversed(parts) if len(parts[0]) == 4 else parts
        return _make(_full_year(year), MONTHS.index(name[0].lower()) + 1, int(day))
    match [len(part) for part in parts]:
        case [7 | 8]:
            return _make(int(parts[0][:-4]), int(parts[0][-4:-2]), int(parts[0][-2:]))
        case [4] | [4, 1 | 2] | [3 | 4, 1 | 2, 1 | 2]:
            return _make(*[*map(int, parts), 1, 1][:3])
        case [2, 1 | 2, 1 | 2] if "年" in text:
            return _make(*map(int, parts))
    return None


def _in_order(text: str, order: str) -> date | None:
    first, second, third = re.findall("[0-9]+", text)
    year, month, day = {"dmy": (third, second, first), "mdy": (third, first, second)}.get(order, (first, second, third))
    return _make(int(year) if order == "roc" else _full_year(year), int(month), int(day))


def parse_dates(texts: list[str], order: str | None) -> list[date | None]:
    """Where the order of day and month is open, the column has to settle it, or else the user."""
    doubtful = {text for text in texts if re.fullmatch(r"\d\d?[-/. ]\d\d?[-/. ](\d\d?|\d{4})", text, re.ASCII)}
    if doubtful and order is None:
        orders = ["dmy", "mdy"] + (["ymd", "roc"] if any(len(re.split("[-/. ]", t)[2]) < 4 for t in doubtful) else [])
        readings = {candidate: [_in_order(text, candidate) for text in doubtful] for candidate in orders}
        fewest = min(days.count(None) for days in readings.values())
        fitting = [candidate for candidate in orders if readings[candidate].count(None) == fewest]
        for other in set(orders[:2]) - set(fitting):
            # Some dates fit only this order, and some only the other: the column is a mixture.
            if any(reading and not best for reading, best in zip(readings[other], readings[fitting[0]], strict=True)):
                fitting.append(other)
        if any(readings[candidate] != readings[fitting[0]] for candidate in fitting):
            choices = " or ".join(f"--date-order {candidate}" for candidate in fitting)
            raise DataError(f"the date {min(doubtful)!r} can be read in more than one way: say {choices}")
        order = fitting[0]
    return [_in_order(text, order) if order and text in doubtful else _plain_date(text) for text in texts]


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
