"""Sessions, and the band for a member's first trade of one.

A product has closed when its family has, or when none of its months has had a trade or a quote for as long as a
session break. From then until its own next trade, a member's band allows for the gap:

    half width = sqrt((its usual half width)^2 + (k * gap * price)^2)

`gap` is the mean error of the product's openings, as a share of the price. A product opens only once or twice a day,
so that mean starts from the family's. The multiplier k is adaptive conformal, and the family shares one for each kind
of opening. This is Mondrian conformal prediction (Vovk, Gammerman and Shafer 2005): each kind is covered by itself.
"""

import math

from stream_fts.jit import Record, inner
from stream_fts.marks.bad_prints import LARGEST_MOVE
from stream_fts.marks.clock import is_closed
from stream_fts.marks.mark import MIN_SAMPLES
from stream_fts.marks.records import SEEN, UNSEEN, WITHIN_SESSION
from stream_fts.models.common.tape import USUAL_GAP_RATE
from stream_fts.stats.accuracy import NO_INTERVAL, add_error
from stream_fts.stats.bands import coverage_error, first_multiplier, update_multiplier
from stream_fts.stats.ewma import ewma
from stream_fts.times import longest_gap, part_of_day

FIRST_GAP = 0.005
"""Until a family has opened: stocks and their indices gap by about half a percent overnight."""
PRIOR_OPENINGS = 3
"""The family's mean counts as this many of a product's own openings."""
PRODUCT_OPENINGS, FAMILY_OPENINGS = 30, 2000
"""The memories of the two means: some weeks for a product, and a few days of a whole exchange."""
MAX_GAPS = 5
"""An error counts as at most this many usual gaps, so that one bad print cannot set the mean."""
UNSEEN_SHARE, SEEN_SHARE = 0.7, 0.35
"""Of the first multiplier. The usual half width holds some of the error, and most of it once the gap has been seen."""
MULTIPLIER_RATE, EARLY_OFFSET, MULTIPLIER_BOUNDS = 0.003, 10, (0.05, 20.0)
"""Slow, because one morning's gaps come together: a market that gaps makes a hundred misses at once."""


@inner
def _family_closed(clock: Record, session: Record) -> bool:
    return bool(session.family_session != clock.session or is_closed(clock))


@inner
def _has_closed(clock: Record, session: Record, now: float) -> bool:
    return bool(_family_closed(clock, session) or now - session.heard_at > longest_gap(session.usual_gap))


@inner
def hear(clock: Record, session: Record) -> bool:
    """Note a trade or a quote of the product, and say whether it opens a session."""
    gap, opens = clock.elapsed - session.heard_at, session.stamps > 0 and _has_closed(clock, session, clock.elapsed)
    if opens:
        session.family_closed, session.day_part = _family_closed(clock, session), part_of_day(session.stamp)
        session.opened_at = clock.elapsed
    if session.stamps and gap > 0:
        gap = min(gap, longest_gap(session.usual_gap))
        session.usual_gap = ewma(session.usual_gap, gap, max(1 / session.stamps, USUAL_GAP_RATE))
    session.stamps += gap > 0 or not session.stamps
    session.stamp, session.heard_at, session.family_session = clock.now, clock.elapsed, clock.session
    return bool(opens)


@inner
def opening_of(clock: Record, session: Record, member: Record, other_month: Record, now: float) -> int:
    """The kind of the member's next trade: WITHIN_SESSION, UNSEEN or SEEN."""
    if _has_closed(clock, session, now):
        return UNSEEN
    if member.traded >= session.opened_at:
        return WITHIN_SESSION
    return SEEN if max(member.updated_at, other_month.updated_at) >= session.opened_at else UNSEEN


@inner
def _usual_gap(family: Record, session: Record, family_closed: int, day_part: int) -> float:
    own, shared = session.gaps[family_closed, day_part], family.gaps[family_closed, day_part]
    prior = (shared.mean * shared.count + FIRST_GAP) / (shared.count + 1)
    return float((own.mean * own.count + prior * PRIOR_OPENINGS) / (own.count + PRIOR_OPENINGS))


@inner
def _multiplier(family: Record, family_closed: int, opening: int) -> float:
    learned: float = family.opening_multipliers[family_closed, opening - UNSEEN].mean
    return learned or (SEEN_SHARE if opening == SEEN else UNSEEN_SHARE) * first_multiplier(family.coverage)


@inner
def widened(family: Record, session: Record, member: Record, half_width: float, now: float) -> float:
    """The half width for a member's first trade of a session."""
    family_closed, day_part = session.family_closed, session.day_part
    if _has_closed(family.clock, session, now):
        family_closed, day_part = 1 * _family_closed(family.clock, session), part_of_day(session.stamp)
    gap = _usual_gap(family, session, family_closed, day_part) * member.price
    if math.isnan(half_width) and member.trades > MIN_SAMPLES:
        half_width = gap  # It is so thin that nearly all its trades are the first of a session.
    allowance = _multiplier(family, family_closed, member.opening) * gap
    return math.sqrt(half_width * half_width + allowance * allowance)


@inner
def _add_to_mean(running: Record, value: float, memory: int) -> None:
    running.count = min(running.count + 1, memory)
    running.mean = ewma(running.mean, value, 1 / running.count)


@inner
def learn_from_opening(family: Record, session: Record, member: Record, price: float) -> None:
    """Score what stood before a member's first trade of a session, and update the gaps and the multiplier."""
    standing, family_closed, day_part = member.standing, session.family_closed, session.day_part
    error, move = (price - standing.mark) / member.price, price / member.price - 1
    has_band, is_covered = not math.isnan(standing.lower), standing.lower <= price <= standing.upper
    add_error(member.openings, error, move, abs(error), 1 * is_covered if has_band else NO_INTERVAL)
    if member.opening == UNSEEN:
        size = min(abs(error), MAX_GAPS * _usual_gap(family, session, family_closed, day_part), LARGEST_MOVE)
        _add_to_mean(session.gaps[family_closed, day_part], size, PRODUCT_OPENINGS)
        _add_to_mean(family.gaps[family_closed, day_part], size, FAMILY_OPENINGS)
    if member.opening != WITHIN_SESSION and has_band:
        learned = family.opening_multipliers[family_closed, member.opening - UNSEEN]
        miss, rate = coverage_error(not is_covered, family.coverage), 1 / (learned.count + EARLY_OFFSET)
        multiplier = _multiplier(family, family_closed, member.opening)
        learned.mean = update_multiplier(multiplier, miss, max(rate, MULTIPLIER_RATE), MULTIPLIER_BOUNDS)
        learned.count += 1
