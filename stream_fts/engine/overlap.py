"""Ticks that a loaded state has learned already."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_fts.ticks import Ticks, to_datetime


class Overlap(NamedTuple):
    """`rows` lie no later than the end of their symbol's state. `warning` is set if one lies before it."""

    rows: NDArray[np.bool_]
    warning: str | None


def find_overlap(ticks: Ticks, end_of: Callable[[str], int | None]) -> Overlap | None:
    """Each symbol's rows up to its first that is later than its end. `end_of` gives None for the rest."""
    rows, warning = np.zeros(len(ticks), bool), None
    for code in np.flatnonzero(np.bincount(ticks.codes)).tolist():
        if (end := end_of(symbol := ticks.names[code])) is None:
            continue
        own = np.flatnonzero((ticks.codes == code) & ~np.isnan(ticks.price))
        rows[own] = np.logical_and.accumulate(ticks.ts[own] <= end)
        if len(own) and (first := int(ticks.ts[own[0]])) < end and not warning:
            times = (f"{to_datetime(ts):%Y-%m-%d %H:%M:%S} UTC" for ts in (first, end))
            warning = "{} begins at {}, and its loaded state runs to {}, so ticks would be learned twice".format(
                symbol, *times
            )
    return Overlap(rows, warning) if rows.any() else None
