"""Trading hours, and the sessions of a run. They name periods, fold charts and tell a closed market from a dead feed.

No forecast and no mark depends on them. Holidays are not known, since a typhoon closes a market at a night's notice.
"""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from stream_fts.errors import UsageError
from stream_fts.jit import Ints
from stream_fts.limits import DEFAULT_TIMEZONE
from stream_fts.times import DAY, MINUTE, SECOND, find_zone, longest_gap, to_micros

EXCHANGES = {"taifex": "08:45-13:45,15:00-05:00", "twse": "09:00-13:30"}
PRE_OPEN = 30 * MINUTE
"""A trade outside the hours belongs to the session before it, unless the next is so near."""
OVERTIME_SHARE = 0.1
_DAY_MINUTES = DAY // MINUTE
_SPAN = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)\s*-\s*(?:([01]?\d|2[0-3]):([0-5]\d)|24:00)")


class Sessions(NamedTuple):
    """Sessions in order of time. Those of one `kind` are the same hours on other days, such as every night."""

    starts: Ints
    ends: Ints
    kinds: Ints

    def holding(self, ts: Ints) -> Ints:
        """The number of the session that each time belongs to."""
        leads = np.minimum(PRE_OPEN, (self.starts[1:] - self.ends[:-1]) // 2)
        return np.searchsorted(self.starts[1:] - leads, ts, side="right")


@dataclass(frozen=True)
class Hours:
    """Each span is in minutes after the midnight of the day on which it begins, which is Monday to Friday."""

    spans: tuple[tuple[int, int], ...]
    zone: str = DEFAULT_TIMEZONE

    @classmethod
    def parse(cls, text: str, zone: str = DEFAULT_TIMEZONE) -> Self:
        """An exchange's hours are in its own zone."""
        if named := EXCHANGES.get(text.strip().lower()):
            return cls.parse(named)
        spans = []
        for part in text.split(","):
            if not (match := _SPAN.fullmatch(part.strip())):
                raise UsageError(f"hours are taifex, twse, or spans such as {EXCHANGES['taifex']}: not {text[:80]!r}")
            start, end = (60 * int(match[at] or 0) + int(match[at + 1] or 0) for at in (1, 3))
            spans.append((start, end if end > start else end + _DAY_MINUTES))
        spans.sort()
        if any(end > start for (_, end), (start, _) in pairwise([*spans, (spans[0][0] + _DAY_MINUTES, 0)])):
            raise UsageError(f"the spans of the hours {text[:80]!r} overlap")
        return cls(tuple(spans), zone)

    @classmethod
    def of(cls, option: str | None, zone: str) -> Self | None:
        return None if option is None else cls.parse(option, zone)

    def around(self, ts: Ints) -> Sessions:
        """The sessions of these times' days, and of enough days on both sides to span a weekend."""
        days, zone, rows = np.unique(np.unique(ts // DAY)[:, None] + np.arange(-4, 3)), find_zone(self.zone), []
        for day in (date(1970, 1, 1) + timedelta(number) for number in days.tolist()):
            midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
            for kind, span in enumerate(self.spans if day.weekday() < 5 else ()):
                rows.append([*(to_micros(midnight + timedelta(minutes=end), zone) for end in span), kind])
        return Sessions(*np.array(rows, np.int64).reshape(-1, 3).T)

    def open_for(self, now: float) -> float | None:
        """The seconds since the present session began, or None outside the hours. `now` is in seconds since 1970."""
        starts, ends, _ = self.around(np.array([ts := int(now * SECOND)]))
        return next(((ts - start) / SECOND for start in starts[(starts <= ts) & (ts < ends)].tolist()), None)


TAIFEX, TWSE = Hours.parse("taifex"), Hours.parse("twse")


def minutes_of(ts: Ints) -> Ints:
    """The beginnings of the minutes that have a tick, in order."""
    minutes = np.sort(ts // MINUTE, kind="stable")  # On ticks that are nearly in order, far quicker than np.unique.
    return minutes[np.diff(minutes, prepend=-(2**62)) > 0] * MINUTE


def usual_gap(minutes: Ints) -> float:
    """The median seconds between the minutes that have a tick."""
    return float(np.median(np.diff(minutes))) / SECOND if len(minutes) > 1 else 0.0


def _ends_in_overtime(sessions: Sessions, minutes: Ints) -> bool:
    """Whether trading ran on after a close, and ended early in the next session. TAIFEX's currencies do so each day."""
    if len(sessions.starts) < 2:
        return False
    close, start, end = sessions.ends[-2], sessions.starts[-1], sessions.ends[-1]
    runs_on = ((minutes > max(close, start - PRE_OPEN)) & (minutes < start)).any()
    return bool(runs_on and minutes[-1] - start < OVERTIME_SHARE * (end - start))


def sessions_of(minutes: Ints, hours: Hours | None) -> Sessions:
    """The sessions that hold any of these minutes. With no hours, they are the spells between session breaks."""
    if hours:
        scheduled = hours.around(minutes)
        traded = np.unique(scheduled.holding(minutes))
        sessions = Sessions(*(column[traded] for column in scheduled))
        return Sessions(*(column[:-1] for column in sessions)) if _ends_in_overtime(sessions, minutes) else sessions
    is_break = np.diff(minutes, prepend=-(2**62), append=2**62) > longest_gap(usual_gap(minutes)) * SECOND
    starts = minutes[is_break[:-1]]
    return Sessions(starts, minutes[is_break[1:]] + MINUTE, np.zeros_like(starts))
