"""How busy each member is, and short rankings of the busiest, from which references are drawn."""

import math

from stream_fts.jit import Ints, Record, Records, inner
from stream_fts.marks.records import BUCKETS, NOBODY
from stream_fts.stats.ewma import ewma
from stream_fts.stats.scale import update_scale

BUSY_SPACING, BUSY_RATE, THIN_RATE = 100, 1 / 512, 1 / 32
"""A busy member trades in bursts, so its spacing needs a long memory. A thin one has too few trades for that."""
MAX_FIRST_SPACING = 20_000
"""A new member is taken to be thin, but not so thin that it would need days to rise."""
BUCKETS_PER_OCTAVE = 64
"""So a bucket is about 1% wide."""
OVERTAKE = 1.3
"""How much busier a member must be to pass another, so that two near equals do not take turns."""


@inner
def spacing(family: Record, member: Record) -> float:
    """The family's trades between two of this member's. It grows in silence, so an expired month soon drops out."""
    trades: float = member.spacing + (family.trades - member.counted_at) * THIN_RATE
    return trades


@inner
def count_trade(family: Record, member: Record, change: float) -> None:
    """Update a member's spacing and its scale."""
    family.trades += 1
    member.trades += 1
    gap = family.trades - member.counted_at if member.trades > 1 else min(family.trades, MAX_FIRST_SPACING)
    rate = BUSY_RATE if member.spacing < BUSY_SPACING else THIN_RATE
    member.spacing, member.counted_at = ewma(member.spacing, gap, max(1 / member.trades, rate)), family.trades
    if change != 0:
        member.moves += 1
        member.move_scale = update_scale(member.move_scale, change, member.moves)


@inner
def rank(family: Record, members: Records, ranking: Ints, number: int) -> None:
    """Move a member up a short list of the busiest, past each that it overtakes."""
    index, threshold = len(ranking), OVERTAKE * members[number].spacing
    for i in range(len(ranking)):
        if ranking[i] == number:
            index = i
    while index > 0 and (ranking[index - 1] == NOBODY or spacing(family, members[ranking[index - 1]]) > threshold):
        if index < len(ranking):
            ranking[index] = ranking[index - 1]
        index -= 1
        ranking[index] = number


@inner
def bucket_of(price: float, offset: int) -> int:
    """The bucket of a price on a roughly logarithmic scale, or the one `offset` beside it."""
    fraction, exponent = math.frexp(abs(price))
    return (exponent * BUCKETS_PER_OCTAVE + int((2 * fraction - 1) * BUCKETS_PER_OCTAVE) + offset) % BUCKETS
