"""The kernel that advances a family: messages in, and a round of marks at each point of the grid that they pass."""

import math

from stream_fts.core.book import is_stub, is_two_sided, quote_at
from stream_fts.core.tape import toward
from stream_fts.jit import Floats, Ints, Record, Records, inner, kernel
from stream_fts.marks import linear, mark
from stream_fts.marks.clock import elapsed_at, judge, move_on, take_round
from stream_fts.marks.records import DELAY, KIN, NOBODY, QUEUE, RECENT
from stream_fts.marks.references import anchor, follow_kin, kin_of
from stream_fts.marks.testimony import bucket_of, count_trade, is_wild, rank, testify
from stream_fts.ticks import SECOND

DONE, FULL, STRANGER, JOB_STARTS, JOB_DUE = range(5)
"""Why the kernel returned: no more rows; no room for a round; a new symbol; a fit to start; a fit to adopt."""

LATELY, VISITS, LEAST_VISITS = 48, 6, 32
"""A round visits the members that spoke lately, and then so many for each message, in turn. So a message costs
the same in a family of any size, and one of up to LEAST_VISITS is visited whole."""
REST_SHARE, LONGEST_REST = 0.003, 60.0
"""After a visit a member is left alone for this share of its silence, and at most for these seconds."""
RETIRE_SECONDS = 5 * 86_400.0
MOVE_THAT_MATTERS, WIDENING_THAT_MATTERS = 0.04, 0.08
"""As shares of the interval's half width."""
ALLOWANCE = 1.5
"""Marks for each message. A family that has sent more raises both thresholds."""
DORMANT_SECONDS = 10_000.0
"""So does a symbol's silence, which doubles them in this time: its market is closed, or it is seldom traded."""


@inner
def _move_that_matters(member: Record, half: float) -> float:
    """Until it has an interval, a member goes by its usual move."""
    least: float = max(member.unit / 8, 2e-5 * abs(member.price)) if math.isnan(half) else MOVE_THAT_MATTERS * half
    return least


@inner
def _has_no_news(family: Record, members: Records, member: Record, wait: float) -> bool:
    """Whether too little has happened since the last visit to be worth working out."""
    sister, last_visit = members[member.references[member.sister].who], member.traded + member.waited
    if wait > 1.2 * member.waited or sister.heard >= last_visit - family.every / SECOND:
        return False
    least = _move_that_matters(member, (member.standing.upper - member.standing.lower) / 2)
    drift = abs((family.level - member.market_seen) * member.price)
    return bool(drift < 2 * least * (1 + wait / DORMANT_SECONDS) * family.level)


@inner
def _visit(family: Record, members: Records, products: Ints, number: int, now: float, reluctance: float) -> bool:
    """Bring a member's mark up to date, and say whether it has moved enough to be sent."""
    member = members[number]
    wait, standing = now - member.traded, member.standing
    micros, rest = int(now * SECOND), SECOND * min(wait * REST_SHARE, LONGEST_REST)
    if micros - member.visited <= rest or not member.anchored or wait > RETIRE_SECONDS:
        return False
    may_skip, member.visited = member.has_case and member.visited != 0, micros
    kin = kin_of(products, member, number)
    if may_skip and kin == member.references[KIN].who and _has_no_news(family, members, member, wait):
        return False
    member.waited, member.market_seen, member.has_case = wait, family.level, True
    follow_kin(members, member, kin)
    linear.refresh_terms(family, members, member, number == family.busiest[0])
    move, shape = mark.opinion(family, member, wait)
    value, half, before = member.price + move, mark.half_width(member, shape), (standing.upper - standing.lower) / 2
    if member.marked and half < before:
        half = before
    reluctance *= 1 + wait / DORMANT_SECONDS
    matters = abs(value - standing.mark) > reluctance * _move_that_matters(member, half)
    if math.isnan(half):
        half = before
    else:
        matters = matters or not abs(half - before) <= reluctance * WIDENING_THAT_MATTERS * half
    if matters:
        standing.mark, standing.lower, standing.upper, member.marked = value, value - half, value + half, True
    return bool(matters)


@inner
def _round(family: Record, members: Records, products: Ints, stamp: int, row: int, out: Records, sent: int) -> int:
    now, news = elapsed_at(family.clock, stamp), family.messages - family.messages_at_round
    family.credit = min(family.credit + ALLOWANCE * news, 1000.0 * family.members)
    reluctance = 1 + max(0.0, -family.credit) / family.members
    lately = min(family.recents - family.recents_at_round + LATELY, family.recents, RECENT)
    for turn in range(lately + min(family.members, LEAST_VISITS + VISITS * news)):
        if turn < lately:
            number = int(family.recent[(family.recents - 1 - turn) % RECENT])
        else:
            number = family.cursor = family.cursor + 1 if family.cursor < family.members else 1
        if _visit(family, members, products, number, now, reluctance):
            said, member = out[sent], members[number]
            said.member, said.row, said.ts, said.price, said.said = number, row, stamp, member.price, member.standing
            family.credit, sent = family.credit - 1, sent + 1
    family.messages_at_round, family.recents_at_round = family.messages, family.recents
    return sent


@inner
def _end_stamp(family: Record, members: Records, products: Ints) -> None:
    number = family.first_listed
    while number != NOBODY:
        member = members[number]
        if member.trades:
            anchor(family, members, products, number)
            linear.start_terms(family, member, number == family.busiest[0])
            linear.settle_trust(family, member)
        number = member.next_listed
    family.first_listed, family.listing, family.level_before = NOBODY, family.listing + 1, family.level


@inner
def _take_trade(family: Record, members: Records, products: Ints, message: Record) -> None:
    number, price, clock = message.member, message.price, family.clock
    member = members[number]
    follows = member.trades > 0 and member.session == clock.session and message.said.seq == member.seq + 1
    if follows and member.has_case:
        if not (
            member.doubts or is_wild(member, price - member.price - mark.opinion(family, member, member.waited)[0])
        ):
            mark.review(family, members, member, price)
        member.waits += 1
        member.pace = toward(member.pace, clock.elapsed - member.traded, max(1 / member.waits, 0.03))
    elif follows and member.standing.lower < member.standing.upper:
        mark.restretch(family, member, price, mark.UNMARKED_WEIGHT)
    count_trade(family, member, price - member.price if follows else 0.0)
    family.members = max(family.members, number)
    member.seq, member.price, member.own_move = message.said.seq, price, message.said.mark - price
    member.traded, member.session, member.standing = clock.elapsed, clock.session, message.said
    member.has_case = member.anchored = member.marked = False
    for j in range(len(member.terms)):
        member.terms[j] = member.own_move if j == linear.OWN else 0.0
    testify(family, member, number == family.busiest[0], message.said.mark)
    if member.listed != family.listing:
        member.listed, member.next_listed, family.first_listed = family.listing, family.first_listed, number
        rank(family, members, products[member.product], number)
        rank(family, members, family.busiest, number)
        rank(family, members, family.by_price[bucket_of(price, 0)], number)


@inner
def _take_quote(family: Record, members: Records, message: Record) -> None:
    number, (bid, ask, bid_size, ask_size) = message.member, message.quote
    member = members[number]
    if not member.trades or not is_two_sided((bid, ask, bid_size, ask_size)) or is_stub(member, ask - bid):
        return
    is_leader, value = number == family.busiest[0], linear.quoted_value(member, bid, ask)
    testify(family, member, is_leader, value)
    if member.doubts:
        return
    if member.anchored:
        linear.refresh_terms(family, members, member, is_leader)
    imbalance = (bid_size - ask_size) / (bid_size + ask_size) if bid_size > 0 and ask_size > 0 else 0.0
    linear.read_quote(member, bid, ask, imbalance)
    member.marked, member.visited = False, 0  # The next round works it out, and may narrow it.


@inner
def _take(family: Record, members: Records, products: Ints, message: Record, stood: Records) -> None:
    member, clock = members[message.member], family.clock
    if math.isnan(message.price):
        _take_quote(family, members, message)
    else:
        if not message.held and message.said.seq == member.seq + 1 and member.trades:
            stood[message.row] = member.standing
        _take_trade(family, members, products, message)
    if not member.recent_at or member.recent_at <= family.recents_at_round - LATELY // 2:
        family.recent[family.recents % RECENT] = message.member
        member.recent_at = family.recents = family.recents + 1
    family.messages, clock.speaker = family.messages + 1, message.member
    clock.first, clock.waiting = (clock.first + 1) % QUEUE, clock.waiting - 1


@inner
def _enqueue(clock: Record, number: int, row: int, ts: int, price: float, said: Record, quotes: Floats) -> None:
    if not clock.waiting:
        clock.first = 0
    message = clock.queue[(clock.first + clock.waiting) % QUEUE]
    message.member, message.row, message.ts, message.price = number, row, ts, price
    message.judged, message.held, clock.waiting = False, clock.waiting > 0, clock.waiting + 1
    if math.isnan(price):
        message.quote[0], message.quote[1], message.quote[2], message.quote[3] = quote_at(quotes, row)
    else:
        own = message.said
        own.seq, own.mark, own.lower, own.upper = said.seq, said.forecast, said.lower, said.upper


@kernel
def advance(
    families: Records,
    members: Records,
    products: Ints,
    numbers: Ints,
    codes: Ints,
    ts: Ints,
    price: Floats,
    quotes: Floats,
    forecasts: Records,
    rows: Ints,
    position: int,
    stood: Records,
    out: Records,
    sent: int,
) -> tuple[int, int, int]:
    """Run `rows[position:]` until the caller is needed. Return where to go on, the marks in `out`, and why.

    `numbers` gives each code's member. For each trade, `stood` receives the mark that stood before it.
    """
    family = families[0]
    clock = family.clock
    while True:
        if family.job_at and family.sampled >= family.job_at + DELAY - 1:
            return position, sent, JOB_DUE
        message, job_at = clock.queue[clock.first], family.job_at
        if clock.waiting and (message.judged or judge(clock, members, family.every)):
            if message.ts > clock.now:
                _end_stamp(family, members, products)
                while clock.next_round <= message.ts:
                    stamp = clock.next_round
                    if sent + family.members > len(out):
                        return position, sent, FULL
                    if take_round(clock, family.every):
                        sent = _round(family, members, products, stamp, rows[position - 1], out, sent)
                move_on(clock, message.ts, family.every)
            _take(family, members, products, message, stood)
            if family.job_at != job_at:
                return position, sent, JOB_STARTS
        elif position == len(rows):
            return position, sent, DONE
        else:
            row = rows[position]
            number = numbers[codes[row]]
            if number != NOBODY:
                members[number].spoke = family.messages
                _enqueue(clock, number, row, ts[row], price[row], forecasts[row], quotes)
            elif not math.isnan(price[row]):
                return position, sent, STRANGER
            position += 1
