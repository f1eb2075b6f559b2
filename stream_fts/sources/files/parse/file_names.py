"""What a table leaves to its name, title and header: its symbol, its day and its time zone."""

import re
from datetime import date, datetime, timedelta

from stream_fts.errors import DataError
from stream_fts.limits import MAX_SYMBOL_LENGTH
from stream_fts.sources.files.parse.calendar_days import find_date
from stream_fts.sources.files.parse.zones import zone_of

_PERIOD = re.compile(r"(?:^|[-_ ])((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])$|^((?:19|20)\d\d)$")
_SAYS_NOTHING = re.compile(r"(?i)data|ticks?|trades?|quotes?|prices?|export|history|download|\d\d?|")
_ZONE = re.compile(r"(?i:(?:utc|gmt)\s*(?:([-+])\s*(\d\d?)(?::?(\d\d))?)?)|[(\[]([A-Z]{1,3}T)[)\]]")


def symbol_from(names: tuple[str, ...], first: datetime, last: datetime) -> str:
    """The first of a file's own, its archive's and its folders' names that says more than a date.

    A month or a year goes too if the ticks lie in it. Otherwise it is a contract's month, or a stock's code.
    """
    for name in names:
        day, name = find_date(name)
        name = re.sub(r" ?\(\d+\)$", "", name).strip("-_. ")
        if not day and (period := _PERIOD.search(name)):
            start = datetime(int(period[1] or period[3]), int(period[2] or 1), 1, tzinfo=first.tzinfo)
            if start - timedelta(7 if period[3] else 1) <= first and last <= start + timedelta(
                372 if period[3] else 32
            ):
                name = name[: period.start()]
        if not _SAYS_NOTHING.fullmatch(name) and name.isprintable():
            return name[:MAX_SYMBOL_LENGTH]
    return "series"


def day_from(title: str, name: str) -> date:
    """The date of clock times that have none."""
    days = list(dict.fromkeys(filter(None, (find_date(title)[0], find_date(name)[0]))))
    if not days:
        raise DataError("its times have no date, and neither has its name: give one with --date YYYY-MM-DD")
    if len(days) > 1:
        raise DataError(f"its title says {days[0]} and its name {days[1]}: give the date with --date YYYY-MM-DD")
    return days[0]


def zone_from(header: str) -> str | None:
    """The zone that a column's name states."""
    if not (match := _ZONE.search(header)):
        return None
    sign, hours, minutes, abbreviation = match.groups()
    if abbreviation in (None, "GMT"):
        return f"UTC{sign}{hours}:{minutes or '00'}" if hours else "UTC"
    return zone_of(abbreviation)
