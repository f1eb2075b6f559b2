"""A member's value, which its followers see only if it is plausible: bad prints, rolls and splits.

Followers go by its `level`, an index that has no units and so outlasts a split.
"""

from stream_fts.jit import Record, Records, inner
from stream_fts.marks.expiry import can_tell_a_roll, is_roll
from stream_fts.marks.records import OTHER_MONTH
from stream_fts.stats.bands import forget_grid
from stream_fts.stats.ewma import MAX_SCALES, SCALING_MOVES

CONFIRMATION_SECONDS = 2.0
"""A suspect jump is accepted once it has been repeated, and has lasted this long."""
WITNESS_SECONDS = 20.0
"""A continuous symbol's jump waits so long for a dated month to trade. With none, it is taken for the market's."""
LARGEST_MOVE = 0.12
"""As a share of the price. Exchanges halt before this, so a larger jump that lasts is a change of units."""


@inner
def is_suspect(member: Record, step: float) -> bool:
    limit: float = MAX_SCALES * member.move_scale if member.moves >= SCALING_MOVES else LARGEST_MOVE * abs(member.value)
    return abs(step) > limit


@inner
def update_value(family: Record, members: Records, session: Record, number: int, value: float) -> None:
    """Take a member's new value, unless it is suspect: level *= 1 + step / value. The leader's also moves the
    market."""
    member, now = members[number], family.clock.elapsed
    if member.level == 0:
        member.level, member.value = 1.0, value
    step = value - member.value
    if is_suspect(member, step):
        if not member.suspect_prints or abs(value - member.suspect_value) > abs(step) / 2:
            member.suspect_prints, member.suspect_since = 0, now
        member.suspect_prints, member.suspect_value = member.suspect_prints + 1, value
        if member.suspect_prints == 1 or now - member.suspect_since < CONFIRMATION_SECONDS:
            return
        witness = members[member.references[OTHER_MONTH].number]
        if member.is_continuous and not member.rolls and can_tell_a_roll(session, member, witness):
            if witness.traded >= member.suspect_since:
                member.rolls = is_roll(member, witness, value)
            elif now - member.suspect_since < WITNESS_SECONDS:
                return
    if member.rolls:
        member.rolls, member.market_ratio = False, 0.0
        for role in range(len(member.references)):
            member.references[role].ratio_samples = 0
    elif abs(step) < LARGEST_MOVE * abs(member.value):
        growth = 1 + step / abs(member.value)
        member.level = _bounded(member.level * growth)
        if number == family.busiest[0]:
            family.level = _bounded(family.level * growth)
    member.suspect_prints, member.value, member.updated_at, member.market_at_update = 0, value, now, family.level


@inner
def _bounded(level: float) -> float:
    """An index that is chained for years must neither overflow nor reach zero."""
    return max(1e-50, min(1e50, level))


@inner
def rescale_member(member: Record, price: float) -> None:
    """Convert what it knows in units of price. The size of its errors is learned anew."""
    ratio = price / member.price
    member.value, member.suspect_prints = price, 0
    member.move_scale, member.moves = member.move_scale * ratio, min(member.moves, SCALING_MOVES)
    member.error_scale, member.deviation, member.samples = 0.0, 0.0, 0
    member.market_xy, member.market_xx = member.market_xy * ratio * ratio, member.market_xx * ratio * ratio
    member.market_ratio = member.usual_spread = 0.0
    forget_grid(member.grid)
    for role in range(len(member.references)):
        reference = member.references[role]
        reference.ratio_samples = 0
        reference.sum_xy *= ratio * ratio
        reference.sum_xx *= ratio * ratio
        reference.sum_yy *= ratio * ratio
