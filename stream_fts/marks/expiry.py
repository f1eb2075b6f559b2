"""The end of a contract's life: a month expires, and a continuous symbol such as TXFR1 rolls to the next.

No calendar is used, since last trading days differ by product and move with holidays. Both show in the ticks in one
way: the contract falls silent while the other months of its product go on.
"""

from stream_fts.jit import Record, Records, inner
from stream_fts.marks.records import NOBODY, OTHER_MONTH
from stream_fts.marks.references import busiest_other_month
from stream_fts.stats.ewma import ewma

SILENCE_RATIO, STAMPS_RATE = 15, 1 / 32
"""A member has stopped when its product has traded this many times as long without it as is usual."""
CERTAIN_RATIO, SAME_CLOSE_SECONDS = 100, 60.0
"""This ratio is needed before its last week. It speaks for other products too, if their last trades came no later."""
RETIRE_SECONDS = 5 * 86_400.0
"""Of trading without a trade of its own, after which a symbol is taken to be gone, unless its name says otherwise."""


@inner
def count_stamp(session: Record, member: Record) -> None:
    """At each of a member's trades and quotes: update how many of its product's stamps usually lie between two."""
    between, member.product_stamps = session.stamps - member.product_stamps, session.stamps
    member.expired = False
    if between and member.trades:
        member.stamps += 1
        member.usual_stamps = ewma(member.usual_stamps, between, max(1 / member.stamps, STAMPS_RATE))


@inner
def has_stopped(session: Record, member: Record, ratio: int = SILENCE_RATIO) -> bool:
    return bool(session.stamps - member.product_stamps > ratio * member.usual_stamps > 0)


@inner
def has_expired(family: Record, members: Records, products: Records, number: int, wait: float) -> bool:
    """Whether a month has stopped for good. A far month is alive however long it is silent.

    A thin product has too few trades to show it. So its month is taken to have expired with the same month of a busy
    product, if it has not traded since. A trade or a quote proves any of this wrong, and brings the marks back.
    """
    member, busy = members[number], members[family.last_expired]
    session, other_month = products[member.product].session, members[busiest_other_month(products, member, number)]
    ratio = CERTAIN_RATIO if family.clock.now < member.delivery else SILENCE_RATIO
    if has_stopped(session, member, ratio) and 0 < member.delivery < other_month.delivery:
        if has_stopped(session, member, CERTAIN_RATIO) and member.updated_at > busy.updated_at:
            family.last_expired = number
        return True
    if family.clock.now < member.delivery:
        return False
    if member.delivery == busy.delivery > 0 and member.updated_at < busy.updated_at + SAME_CLOSE_SECONDS:
        member.expired |= has_stopped(products[busy.product].session, busy, CERTAIN_RATIO)
    return bool(member.expired or wait > RETIRE_SECONDS)


@inner
def can_tell_a_roll(session: Record, member: Record, other_month: Record) -> bool:
    """Whether a continuous symbol has a dated month beside it, which has traded in this session."""
    is_dated = member.references[OTHER_MONTH].number != NOBODY and not other_month.is_continuous
    return bool(is_dated and other_month.traded >= session.opened_at)


@inner
def is_roll(member: Record, other_month: Record, value: float) -> bool:
    """Whether a jump to this value is the symbol's own: the dated month's price implies its old value, not this one."""
    implied = member.references[OTHER_MONTH].usual_ratio[0] * other_month.level * other_month.price
    return bool(abs(implied - member.value * other_month.value) < abs(implied - value * other_month.value))
