"""The overlap of the input with a loaded state: ticks that the state has already learned."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_fts.errors import DataError
from stream_fts.ticks import Ticks
from stream_fts.times import MINUTE, to_datetime

RESENT_WITHIN = MINUTE
"""What a vendor sends again on a new connection is its last few trades."""


class AlreadyLearnedError(DataError):
    """The input begins before the end of a loaded state."""


class Overlap(NamedTuple):
    """`rows` lie no later than the end of their symbol's state. `warning` is set if one lies before it."""

    rows: NDArray[np.bool_]
    warning: str | None


def find_overlap(ticks: Ticks, end_of: Callable[[str], int | None], live_since: int | None) -> Overlap | None:
    """Each symbol's rows up to its first that is later than its end. `end_of` gives None for the rest.

    A vendor's feed that is `live_since` some time is no replay of the past. So there a trade that is long before the
    end, or later than that time, is new, and shows that the end was stamped wrongly.
    """
    rows, warning = np.zeros(len(ticks), bool), None
    for code in np.flatnonzero(np.bincount(ticks.codes)).tolist():
        if (end := end_of(symbol := ticks.names[code])) is None:
            continue
        trades = np.flatnonzero((ticks.codes == code) & ~np.isnan(ticks.price))
        ts = ticks.ts[trades]
        is_earlier = ts < end if live_since is None else (end - RESENT_WITHIN <= ts) & (ts < min(end, live_since))
        rows[trades] = np.logical_and.accumulate(is_earlier | (ts == end))
        if len(trades) and (first := int(ticks.ts[trades[0]])) < end and not warning:
            times = (f"{to_datetime(ts):%Y-%m-%d %H:%M:%S} UTC" for ts in (first, end))
            warning = "{} begins at {}, and its loaded state runs to {}, so ticks would be learned twice".format(
                symbol, *times
            )
    return Overlap(rows, warning) if rows.any() else None
