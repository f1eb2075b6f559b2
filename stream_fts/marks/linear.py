"""A member's linear form: what its references and its quote say of its next trade, weighed by its own record."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from stream_fts.core.tape import GUARD, clamp, toward
from stream_fts.fuzzy.descent import descend
from stream_fts.jit import Record, Records, inner
from stream_fts.marks.records import NOBODY
from stream_fts.marks.references import move_of, since
from stream_fts.marks.testimony import spacing


class Term(NamedTuple):
    """A thin contract never has the cases to learn its weights, so each starts from what is usual."""

    prior: float
    penalty: float


OWN, SISTER, BUSY_SISTER, MARKET_AFTER, MARKET_BEFORE, SAME_STAMP = range(6)
BASIS, LONG_BASIS, MARKET_BASIS, INTO_QUOTE, TO_MID, IMBALANCE = range(6, 12)
_TERMS = (
    Term(1.0, 20),  # the member's own forecast
    Term(0.5, 30),  # its sister's move
    Term(0.35, 30),  # the same, if the sister is the busier
    Term(0.3, 30),  # the market's move since the sister was last heard
    Term(0.15, 30),  # and until then
    Term(0.1, 30),  # the market's move within the stamp of the last trade
    Term(0.3, 30),  # the way back to the usual ratio to the sister
    Term(0.2, 30),  # the same, with a longer memory
    Term(0.03, 100),  # the way back to the usual ratio to the market
    Term(0.7, 10),  # the way from all that into the latest quote
    Term(0.4, 10),  # and on to its mid
    Term(0.1, 30),  # the sizes quoted
)
PRIORS, PENALTIES = np.array(_TERMS, np.float64).T.copy()
KEEP = 0.9985
OUTLIER = 3.0
"""An error of over this many usual ones counts for less."""
MOST_EVIDENCE = 8.0
TOLL = 0.008
"""The evidence that each case costs, so that references which explain next to nothing are dropped."""
BY_NAME = 3.0
"""The evidence that being a quieter month of the same product is worth."""

Parts: TypeAlias = tuple[float, float, float, float]
"""The moves expected from the own forecast, the references' moves, the basis, and the quote."""


@inner
def start_terms(family: Record, member: Record, is_leader: bool) -> None:
    """Write what is settled once the stamp of a trade is over."""
    terms = member.terms
    if is_leader or member.market_level == 0 or member.doubts:
        return
    ratio = member.price / family.level
    member.market_ratio = toward(member.market_ratio, ratio, 0.3) if member.market_ratio else ratio
    terms[SAME_STAMP] = since(family.level, family.level_before, member.price)
    terms[MARKET_BASIS] = clamp(member.market_ratio * family.level - member.price, GUARD * member.unit)


@inner
def refresh_terms(family: Record, members: Records, member: Record, is_leader: bool) -> None:
    terms, market = member.terms, 0.0
    if member.market_level == 0:
        member.market_level = 0.0 if members[family.busiest[0]].doubts else family.level
    elif not is_leader:
        market = since(family.level, member.market_level, member.price)
    terms[MARKET_AFTER], terms[MARKET_BEFORE] = market, 0.0
    reference = member.references[member.sister]
    if reference.who == NOBODY:
        return
    sister = members[reference.who]
    move, after = move_of(reference, sister, member)
    busier = member.spacing / (member.spacing + spacing(family, sister))
    terms[SISTER], terms[BUSY_SISTER] = move * after, move * busier
    terms[BASIS], terms[LONG_BASIS] = reference.stretched[0] * busier, reference.stretched[1] * busier
    if market != 0 and sister.heard > member.traded:
        terms[MARKET_AFTER] = since(family.level, sister.market_when_heard, member.price)
        terms[MARKET_BEFORE] = market - terms[MARKET_AFTER]


@inner
def _weighed(member: Record, first: int, last: int) -> float:
    total = 0.0
    for j in range(first, last):
        total += (PRIORS[j] + member.linear.shifts[j]) * member.terms[j]
    return total


@inner
def parts_of(member: Record) -> Parts:
    return (
        _weighed(member, OWN, SISTER),
        _weighed(member, SISTER, BASIS) * member.trusted,
        _weighed(member, BASIS, INTO_QUOTE) * member.trusted,
        _weighed(member, INTO_QUOTE, IMBALANCE + 1),
    )


@inner
def read_quote(member: Record, bid: float, ask: float, imbalance: float) -> None:
    """A quote is news only where it differs from what the rest had said by then."""
    terms, (own, followed, basis, _) = member.terms, parts_of(member)
    expected = member.price + own + followed + basis
    nearest = max(bid, min(ask, expected))
    terms[INTO_QUOTE], terms[TO_MID] = nearest - expected, (bid + ask) / 2 - nearest
    terms[IMBALANCE] = imbalance * min((ask - bid) / 2, 2 * member.unit)


@inner
def quoted_value(member: Record, bid: float, ask: float) -> float:
    """The value that a quote gives its member. It owes nothing to other members, who would hear their own echo."""
    expected = member.price + member.own_move
    nearest = max(bid, min(ask, expected))
    into, on = (PRIORS[INTO_QUOTE] + member.linear.shifts[INTO_QUOTE], PRIORS[TO_MID] + member.linear.shifts[TO_MID])
    value: float = expected + into * (nearest - expected) + on * ((bid + ask) / 2 - nearest)
    return value


@inner
def settle_trust(family: Record, member: Record) -> None:
    """A member with no name to go by starts from what the others like it have found."""
    if not member.named and member.cases:
        family.usual_evidence = toward(family.usual_evidence, member.evidence, min(member.spacing, 100.0) / 10_000)
    evidence = member.evidence + (BY_NAME if member.named else clamp(4 * family.usual_evidence, BY_NAME / 2))
    member.trusted = max(0.0, min(1.0, 0.5 + 0.53 * evidence / math.sqrt(4 + evidence * evidence)))


@inner
def learn(member: Record, change: float) -> None:
    """Take in the trade that followed the terms of the last round."""
    terms, related, expected = member.terms, _weighed(member, SISTER, INTO_QUOTE), 0.0
    error = change - _weighed(member, OWN, IMBALANCE + 1)
    member.cases += 1
    weight = min(1.0, OUTLIER * member.deviation / abs(error)) if member.deviation > 0 and error != 0 else 1.0
    variance = toward(member.deviation * member.deviation, weight * error * error, max(1 / member.cases, 0.02))
    member.deviation = math.sqrt(variance)
    if variance > 1e-200:
        gain = weight * related * (change - _weighed(member, OWN, SISTER) - related / 2) / variance
        member.evidence = clamp(member.evidence + gain - TOLL, MOST_EVIDENCE)
    largest = 0.0
    for j in range(len(terms)):
        expected, largest = expected + PRIORS[j] * terms[j], max(largest, abs(terms[j]))
    # No case may be so exact that the sums lose their precision.
    variance = max(variance, 1e-4 * largest * largest)
    if variance > 1e-200:
        descend(member.linear, terms, change - expected, weight / variance, PENALTIES, KEEP)
    market = terms[MARKET_AFTER] + terms[MARKET_BEFORE]
    member.market_cross = toward(member.market_cross, market * change, 1 - KEEP)
    member.market_power = toward(member.market_power, market * market, 1 - KEEP)
    if member.market_power > 0:
        member.beta = clamp(member.market_cross / member.market_power, 3.0) * member.cases / (member.cases + 10)
