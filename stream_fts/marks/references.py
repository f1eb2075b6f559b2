"""Choosing a member's references from the past alone, and reading how they have moved since its last trade."""

from stream_fts.core.tape import BREAK_SECONDS, GUARD, clamp, toward
from stream_fts.jit import Ints, Record, Records, inner
from stream_fts.marks.records import BUSIEST, CHALLENGER, KIN, NOBODY, PEER
from stream_fts.marks.testimony import LARGEST_MOVE, bucket_of, spacing

BASIS_RATES = (0.3, 0.05)
NEAR = 0.015
"""Months of one product, and a contract and its mini, trade within this share of each other's price."""
LEAST_TRIAL, LONGEST_TRIAL = 5, 40
EVIDENCE = 9.0
"""Cases times the squared correlation: a challenger must be three standard errors from chance."""
LEAD = 0.05
"""By how much of the variance a peer must beat the month that the name gives."""
MEMORY = 0.998


@inner
def since(level: float, then: float, price: float) -> float:
    """What a move from `then` to `level` is worth at another price."""
    return clamp(level / then - 1, 2 * LARGEST_MOVE) * abs(price)


@inner
def merit(reference: Record) -> float:
    """The share of the member's variance, beyond the market's, that the reference has explained."""
    if not (reference.cross > 0 and reference.power * reference.own_power > 0):
        return 0.0
    squared: float = reference.cross * reference.cross / (reference.power * reference.own_power)
    share: float = reference.cases / (reference.cases + 3)
    return squared * share


@inner
def _appoint(reference: Record, who: int) -> None:
    reference.who, reference.meetings, reference.level = who, 0, 0.0
    reference.cross = reference.power = reference.own_power = reference.cases = 0.0
    reference.stretched[0] = reference.stretched[1] = 0.0


@inner
def _nominate(family: Record, members: Records, number: int) -> int:
    """The next in turn of the busiest near this one's price, and of the busiest of all."""
    member = members[number]
    for _ in range(8):
        lap, turn = divmod(member.nominations, 8)
        member.nominations += 1
        if turn < 6:
            who = int(family.by_price[bucket_of(member.price, (turn + 1) % 3 - 1), turn // 3])
        else:
            who = family.busiest[(2 * lap + turn + 2) % BUSIEST]
        other = members[who]
        known = who in (NOBODY, number, family.busiest[0], member.references[KIN].who, member.references[PEER].who)
        near = turn >= 6 or abs(other.price - member.price) < NEAR * abs(member.price)
        if near and not known and spacing(family, other) < 3 * member.spacing:
            return who
    return NOBODY


@inner
def _hold_trial(family: Record, members: Records, number: int) -> None:
    member = members[number]
    peer, challenger = member.references[PEER], member.references[CHALLENGER]
    if peer.who != NOBODY and spacing(family, members[peer.who]) > 8 * member.spacing:
        _appoint(peer, NOBODY)
    if challenger.who != NOBODY:
        cases, own = challenger.cases, merit(challenger)
        if own * cases > EVIDENCE and own > merit(peer):
            member.references[PEER] = challenger
        elif cases < LEAST_TRIAL or (cases < LONGEST_TRIAL and own * cases > 0.04 * cases + 0.3):
            return
    _appoint(challenger, _nominate(family, members, number))


@inner
def _read(reference: Record, other: Record) -> None:
    """A reference in doubt is read at a later round."""
    reference.level, reference.heard = 0.0 if other.doubts else other.level, other.heard


@inner
def _meet(reference: Record, other: Record, member: Record) -> None:
    """Note where the two stand to each other, and how far that is from usual."""
    reference.carried = reference.stretched[0] = reference.stretched[1] = 0.0
    _read(reference, other)
    if reference.level > 0 and not member.doubts and other.heard > member.traded - BREAK_SECONDS:
        reference.meetings += 1
        for i in range(len(BASIS_RATES)):
            rate = max(1 / reference.meetings, BASIS_RATES[i])
            reference.usual[i] = toward(reference.usual[i], member.price / other.level, rate)
            reference.stretched[i] = clamp(reference.usual[i] * other.level - member.price, GUARD * member.unit)


@inner
def kin_of(products: Ints, member: Record, number: int) -> int:
    first, second = products[member.product, 0], products[member.product, 1]
    who: int = second if first == number else first
    return who


@inner
def anchor(family: Record, members: Records, products: Ints, number: int) -> None:
    """Choose and read the references of a member that has traded.

    It is done when the stamp is over, because the order within one says nothing: TAIFEX sorts a second by product.
    """
    member = members[number]
    kin, peer = member.references[KIN], member.references[PEER]
    who = kin_of(products, member, number)
    if who != kin.who:
        _appoint(kin, who)
    _hold_trial(family, members, number)
    for role in range(len(member.references)):
        reference = member.references[role]
        if reference.who != NOBODY:
            _meet(reference, members[reference.who], member)
    member.sister = PEER if kin.who == NOBODY or merit(peer) > merit(kin) + LEAD else KIN
    member.named = kin.who != NOBODY and spacing(family, members[kin.who]) < member.spacing
    member.market_level, member.anchored = 0.0 if members[family.busiest[0]].doubts else family.level, True


@inner
def move_of(reference: Record, other: Record, member: Record) -> tuple[float, float]:
    """Its move since it was read, and the share of that time which lies after the member's trade."""
    if reference.level == 0:
        _read(reference, other)
        return reference.carried, 1.0
    if other.heard <= max(member.traded, reference.heard):
        return reference.carried, 1.0
    after = min(1.0, (other.heard - member.traded) / (other.heard - reference.heard))
    return reference.carried + since(other.level, reference.level, member.price), after


@inner
def follow_kin(members: Records, member: Record, who: int) -> None:
    """When the product's busiest month changes, as at an expiry, go on from the old one's move with the new."""
    kin = member.references[KIN]
    if who != kin.who:
        move, after = move_of(kin, members[kin.who], member) if kin.who != NOBODY else (0.0, 1.0)
        _appoint(kin, who)
        kin.carried = move * after
        _read(kin, members[who])
        member.sister = member.sister if member.references[PEER].who != NOBODY else KIN


@inner
def hear_out(family: Record, members: Records, member: Record, change: float, market: float) -> None:
    """Bring a trade's `change` into each reference's record. `market` is the market's move before it."""
    for role in range(len(member.references)):
        reference = member.references[role]
        if reference.who == NOBODY:
            continue
        other = members[reference.who]
        if other.heard <= member.traded:
            reference.cases += 0.1 * (reference.cases < LEAST_TRIAL)
            continue
        move, after = move_of(reference, other, member)
        said, came = move * after, change
        if reference.who != family.busiest[0] and member.market_level > 0:
            said -= other.beta * since(other.market_when_heard, member.market_level, member.price)
            came -= member.beta * market
        reference.cross = reference.cross * MEMORY + said * came
        reference.power = reference.power * MEMORY + said * said
        reference.own_power = reference.own_power * MEMORY + came * came
        reference.cases = reference.cases * MEMORY + 1
