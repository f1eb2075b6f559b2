"""What a member tells the others of its value, and how busy it is. A bad print is never passed on."""

import math

from stream_fts.core.tape import GUARD, SCALING_MOVES, toward
from stream_fts.jit import Ints, Record, Records, inner
from stream_fts.marks.records import BUCKETS, NOBODY

DOUBT_SECONDS = 2.0
"""A jump is believed once it has been repeated, and has lasted this long."""
LARGEST_MOVE = 0.12
"""As a share of the price. Exchanges halt before this, so a larger jump that lasts is a change of units."""
OVERTAKE = 1.3
"""How much busier a member must be to pass another, so that two near equals do not take turns."""


@inner
def is_wild(member: Record, step: float) -> bool:
    limit: float = GUARD * member.unit if member.moves >= SCALING_MOVES else LARGEST_MOVE * abs(member.value)
    return abs(step) > limit


@inner
def testify(family: Record, member: Record, is_leader: bool, value: float) -> None:
    now = family.clock.elapsed
    if member.level == 0:
        member.level, member.value = 1.0, value
    step = value - member.value
    if is_wild(member, step):
        if not member.doubts or abs(value - member.doubted) > abs(step) / 2:
            member.doubts, member.doubted_since = 0, now
        member.doubts, member.doubted = member.doubts + 1, value
        if member.doubts == 1 or now - member.doubted_since < DOUBT_SECONDS:
            return
    if abs(step) < LARGEST_MOVE * abs(member.value):
        growth = 1 + step / abs(member.value)
        member.level = _bounded(member.level * growth)
        if is_leader:
            family.level = _bounded(family.level * growth)
    member.doubts, member.value, member.heard, member.market_when_heard = 0, value, now, family.level


@inner
def _bounded(level: float) -> float:
    return max(1e-50, min(1e50, level))


@inner
def spacing(family: Record, member: Record) -> float:
    """The family's trades between two of this member's. It grows in silence, so an expired month soon drops out."""
    trades: float = member.spacing + (family.trades - member.counted_at) / 32
    return trades


@inner
def count_trade(family: Record, member: Record, change: float) -> None:
    family.trades += 1
    member.trades += 1
    gap = family.trades - member.counted_at if member.trades > 1 else min(family.trades, 20_000)
    member.spacing = toward(member.spacing, gap, max(1 / member.trades, 1 / 512 if member.spacing < 100 else 1 / 32))
    member.counted_at = family.trades
    if change != 0:
        member.moves += 1
        if member.moves <= SCALING_MOVES:
            member.unit = min(member.unit, abs(change)) if member.moves > 1 else abs(change)
        else:
            size = min(abs(change), GUARD * member.unit)
            member.unit = toward(member.unit, size, max(1 / (member.moves - SCALING_MOVES + 1), 1 / 64))


@inner
def rank(family: Record, members: Records, ranking: Ints, number: int) -> None:
    """Move a member up a short list of the busiest, as far as it deserves."""
    place, own = len(ranking), OVERTAKE * members[number].spacing
    for i in range(len(ranking)):
        if ranking[i] == number:
            place = i
    while place > 0 and (ranking[place - 1] == NOBODY or spacing(family, members[ranking[place - 1]]) > own):
        if place < len(ranking):
            ranking[place] = ranking[place - 1]
        place -= 1
        ranking[place] = number


@inner
def bucket_of(price: float, offset: int) -> int:
    """Prices about 1% apart are neighbours."""
    fraction, exponent = math.frexp(abs(price))
    return (exponent * 64 + int((fraction - 0.5) * 128) + offset) % BUCKETS
