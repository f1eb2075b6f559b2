"""The bands for seconds ahead, as the pages draw them: over the last few horizons, and in few points."""

from typing import Any

import numpy as np

from stream_fts.jit import Floats, Ints
from stream_fts.times import SECOND
from stream_fts.web import clock

POINTS, HORIZONS_SHOWN = 400, 6


def shown_rows(ts: Ints, longest: float) -> Ints:
    """The last trade of each short step of time. A thin symbol's reach further back."""
    steps = ts // int(longest * HORIZONS_SHOWN * SECOND / POINTS)
    return np.flatnonzero(np.diff(steps, append=2**62))[-POINTS:]


def chart(ts: Ints, price: Floats, bands: Floats, horizons: tuple[float, ...], zone: str) -> dict[str, Any]:
    """`bands` has a forecast, a lower end and an upper end for each horizon."""
    rows = shown_rows(ts, max(horizons))
    each = [
        {
            "seconds": seconds,
            "lower": bands[rows, 3 * number + 1].tolist(),
            "upper": bands[rows, 3 * number + 2].tolist(),
        }
        for number, seconds in enumerate(horizons)
    ]
    return {"ts": clock.wall(ts[rows], zone), "price": price[rows].tolist(), "bands": each}
