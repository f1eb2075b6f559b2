"""`simulate_ticks`."""

from itertools import islice

import polars as pl

from stream_fts.api.common import refuse_a_stuck_fork
from stream_fts.errors import UsageError
from stream_fts.sources.files import frames
from stream_fts.sources.files.frames import without_placeholders
from stream_fts.sources.simulator import simulate, with_far_months
from stream_fts.times import SECOND

OPENING = 1_736_124_300 * SECOND
"""08:45 in Taipei on Monday, 6 January 2025."""
TICKS_A_SECOND = 6.0
"""So that 100,000 ticks last about as long as a day session."""
BATCH_TICKS, MAX_TICKS = 10_000, 100_000_000


def simulate_ticks(ticks: int = 100_000, *, seed: int = 0) -> pl.DataFrame:
    """Return so many trades of the market that `stream-fts demo` shows, in a frame like that of `read_ticks`.

    Six busy symbols bounce between a bid and an ask, in calm and wild spells. Three thin far months, whose names end
    in a year and a month, follow two of them. They begin at 08:45 in Taipei, at six trades a second in all.

    >>> simulate_ticks(5).columns
    ['symbol', 'ts', 'price', 'volume']
    >>> simulate_ticks(1000, seed=1).equals(simulate_ticks(20_000, seed=1).head(1000))
    True
    """
    if not isinstance(ticks, int) or not 1 <= ticks <= MAX_TICKS:
        raise UsageError(f"ticks is a whole number from 1 to {MAX_TICKS:,}, not {ticks!r}")
    if not isinstance(seed, int) or seed < 0:
        raise UsageError(f"seed is a whole number from 0 up, not {seed!r}")
    refuse_a_stuck_fork()
    batches = with_far_months(simulate(OPENING, TICKS_A_SECOND, seed=seed, size=BATCH_TICKS), seed)
    enough = islice(batches, -(-ticks // BATCH_TICKS))
    return without_placeholders(pl.concat(map(frames.to_frame, enough)).head(ticks))
