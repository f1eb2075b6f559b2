"""The kernel that advances a family: messages in, and a round of marks at each point of the grid that they pass.

Theory of operation
-------------------
A family sees one sequence of messages: trades, quotes and clock messages. Marks are stamped on a grid, every second by
default, and all those of one stamp are a *round*. The round of stamp T may use only what was stamped before T. Nothing
here reads the wall clock, so it is the first message at or after T that shows the round to be due. The round is made
before that message is learned. That is why a mark never reads the trade that it is scored on.

A trade or a quote first joins a queue, since only later messages can tell whether its stamp is right: see `clock`.
Nearly always it leaves at once. `advance` is one loop, which does the first of these that applies:

    if                                         then                                        and it returns
    a fit has had its time                     nothing                                     FIT_DUE
    a round is due by the first message's      end the present stamp, and make each        FULL, if `out` has no room
      time, or by the clock messages             round that is due
    the first message's time is settled        move the clock there, and learn from it     FIT_STARTS, if one does
    no rows are left                           nothing                                     DONE
    the next row is a clock message            note how far market time has come
    it is of a member                          add it to the queue
    it is a trade of an unknown symbol         nothing                                     NEW_SYMBOL

A kernel cannot allocate or wait, so it returns for those. `Family.advance` does what is needed, and calls it again. All
that the loop knows is in the family's record, so it goes on where it stopped, and batches of any size give equal marks.

Trades that share a stamp have no known order. So a member is *anchored*, which is to note where its references stood
when it traded, only once that stamp is over. Its marks then follow the references' moves from there.

A round *visits* members, and works out each one's mark. It sends the mark only if that has moved or widened enough.
When the market closes, a last round visits every member, and sends its band for the opening.
"""

import math

from stream_fts.jit import Floats, Ints, Record, Records, inner, kernel
from stream_fts.marks import expiry, linear, mark, openings
from stream_fts.marks.bad_prints import rescale_member, update_value
from stream_fts.marks.clock import (
    early_rounds_until,
    elapsed_at,
    is_closed,
    move_on,
    settle_time,
    take_round,
    take_watermark,
)
from stream_fts.marks.records import FIT_DELAY, NOBODY, OTHER_MONTH, QUEUE, RECENT, WATERMARK, WITHIN_SESSION
from stream_fts.marks.references import anchor, bucket_of, busiest_other_month, count_trade, rank, switch_month
from stream_fts.models.common.tape import is_stub, is_two_sided, quote_at
from stream_fts.stats.bands import has_just_unlocked, least_half_width, note_change
from stream_fts.stats.ewma import ewma
from stream_fts.times import SECOND

DONE, FULL, NEW_SYMBOL, FIT_STARTS, FIT_DUE = range(5)
"""Why the kernel returned: no more rows; no room for a round; a new symbol; a fit to start; a fit to adopt."""

RECENT_VISITS, VISITS_PER_MESSAGE, MIN_VISITS = 32, 6, 32
"""A round visits the members with recent messages, and then so many for each message, in turn. So a message costs
the same in a family of any size, and one of up to MIN_VISITS is visited whole."""
REST_SHARE, LONGEST_REST = 0.003, 60.0
"""After a visit a member is left alone for this share of its silence, and at most for these seconds."""
MOVE_THRESHOLD, WIDENING_THRESHOLD = 0.04, 0.08
"""A mark is sent when it has moved, or its interval has grown, by these shares of the half width."""
MARKS_PER_MESSAGE = 1.5
"""The budget. A family that has sent more raises both thresholds."""
DORMANT_SECONDS = 10_000.0
"""A symbol's silence also raises them, and doubles them in this time: its market is closed, or it is seldom traded."""


MAX_BUDGET = 1000.0
"""The marks for each member that a calm family can save up for a burst."""
EARLY_SCALE_SHARE, EARLY_PRICE_SHARE = 1 / 8, 2e-5
"""The threshold of a member that has no interval yet is the larger of these shares of its scale and its price."""
WAIT_GROWTH = 1.2
"""Once the wait has grown by this factor, the interval may have widened by half its threshold."""
WAIT_RATE = 0.03
"""The usual wait goes by about 30 trades."""


@inner
def _move_threshold(member: Record, half: float) -> float:
    if not math.isnan(half):
        return MOVE_THRESHOLD * half
    return float(max(member.move_scale * EARLY_SCALE_SHARE, EARLY_PRICE_SHARE * abs(member.price)))


@inner
def _is_unchanged(family: Record, members: Records, member: Record, wait: float) -> bool:
    """Whether too little has happened since the last visit for a new mark to be worth computing."""
    other, last_visit = members[member.references[member.chosen_reference].number], member.traded + member.waited
    if wait > WAIT_GROWTH * member.waited or other.updated_at >= last_visit - family.every / SECOND:
        return False
    threshold = _move_threshold(member, (member.standing.upper - member.standing.lower) / 2)
    drift = abs((family.level - member.market_seen) * member.price)
    return bool(drift < 2 * threshold * (1 + wait / DORMANT_SECONDS) * family.level)


@inner
def _visit(
    family: Record, members: Records, products: Records, number: int, stamp: int, now: float, threshold_factor: float
) -> bool:
    """Bring a member's mark up to date, and say whether it has moved enough to be sent."""
    member = members[number]
    clock, session, standing = family.clock, products[member.product].session, member.standing
    wait, silence = now - member.traded, now - max(member.traded, session.opened_at)
    micros, rest = int(now * SECOND), SECOND * min(silence * REST_SHARE, LONGEST_REST)
    # A wrong clock has marked it for a time that is yet to come, and that mark must be superseded.
    was_ahead = micros < member.visited or stamp < member.last_sent.ts
    if (micros - member.visited <= rest and not (is_closed(clock) or was_ahead)) or not member.anchored:
        return False
    may_skip, member.visited = member.has_sample and member.visited != 0, micros
    month = busiest_other_month(products, member, number)
    if expiry.has_expired(family, members, products, number, wait):
        return False
    opening = openings.opening_of(clock, session, member, members[month], now)
    if opening != member.opening or is_closed(clock) or was_ahead:
        member.opening, member.marked, may_skip, threshold_factor = opening, False, False, 0.0
    if may_skip and month == member.references[OTHER_MONTH].number and _is_unchanged(family, members, member, wait):
        return False
    member.waited, member.market_seen, member.has_sample = wait, family.level, True
    switch_month(members, member, month)
    linear.update_features(family, members, member, number == family.busiest[0])
    move, shape = mark.expected_move(family, member, wait)
    value, half, before = member.price + move, mark.half_width(member, shape), (standing.upper - standing.lower) / 2
    if opening != WITHIN_SESSION:
        half = openings.widened(family, session, member, half, now)
    least = max(least_half_width(member.grid, move, family.coverage), before if member.marked else 0.0)
    if half < least:
        half = least
    threshold_factor *= 1 + wait / DORMANT_SECONDS
    is_worth_sending = was_ahead or abs(value - standing.mark) > threshold_factor * _move_threshold(member, half)
    if math.isnan(half):
        half = before
    else:
        is_worth_sending = is_worth_sending or not abs(half - before) <= threshold_factor * WIDENING_THRESHOLD * half
    if is_worth_sending:
        standing.mark, standing.lower, standing.upper, member.marked = value, value - half, value + half, True
    return bool(is_worth_sending)


@inner
def _round(family: Record, members: Records, products: Records, stamp: int, row: int, out: Records, sent: int) -> int:
    """Make the marks of one stamp, and return how many `out` now holds."""
    now, new_messages = elapsed_at(family.clock, stamp), family.messages - family.messages_at_round
    family.budget = min(family.budget + MARKS_PER_MESSAGE * new_messages, MAX_BUDGET * family.members)
    threshold_factor = 1 + max(0.0, -family.budget) / family.members
    recent = min(family.recents - family.recents_at_round + RECENT_VISITS, family.recents, RECENT)
    in_turn = family.members if is_closed(family.clock) else MIN_VISITS + VISITS_PER_MESSAGE * new_messages
    recent *= not is_closed(family.clock)
    for turn in range(recent + min(family.members, in_turn)):
        if turn < recent:
            number = int(family.recent[(family.recents - 1 - turn) % RECENT])
        else:
            number = family.cursor = family.cursor + 1 if family.cursor < family.members else 1
        if _visit(family, members, products, number, stamp, now, threshold_factor):
            new, member = out[sent], members[number]
            new.member, new.row, new.ts, new.price, new.mark = number, row, stamp, member.price, member.standing
            member.last_sent.ts, member.last_sent.price, member.last_sent.mark = stamp, member.price, member.standing
            family.budget, sent = family.budget - 1, sent + 1
    family.messages_at_round, family.recents_at_round = family.messages, family.recents
    return sent


@inner
def _end_stamp(family: Record, members: Records, products: Records) -> None:
    """Anchor each member that traded at the stamp that is now over."""
    number = family.first_listed
    while number != NOBODY:
        member = members[number]
        if member.trades:
            anchor(family, members, products, number)
            linear.start_features(family, member, number == family.busiest[0])
            linear.update_reference_weight(family, member)
        number = member.next_listed
    family.listing += family.first_listed != NOBODY  # So that a second call changes nothing.
    family.first_listed, family.level_before = NOBODY, family.level


@inner
def _take_trade(family: Record, members: Records, products: Records, message: Record, standing: Records) -> None:
    number, price, clock = message.member, message.price, family.clock
    member = members[number]
    session = products[member.product].session
    follows = member.trades > 0 and message.pending.seq == member.seq + 1
    if follows and not message.held:
        standing[message.row].by_stamp = member.standing
    if message.is_split and member.price > 0:
        rescale_member(member, price)
        follows = False
    elif member.trades:
        note_change(member.grid, price - member.price)
        if has_just_unlocked(member.grid) and not member.moves:
            member.samples = 0  # It was locked from its first trade, so the size of its errors is yet to be learned.
    if follows and member.traded < session.opened_at:
        if member.price > 0:
            openings.learn_from_opening(family, session, member, price)
        follows = False
    if follows and member.has_sample:
        if not (member.suspect_prints or member.grid.is_locked):
            mark.learn_from_trade(family, members, member, price)
        member.waits += 1
        member.usual_wait = ewma(member.usual_wait, clock.elapsed - member.traded, max(1 / member.waits, WAIT_RATE))
    elif follows and member.standing.lower < member.standing.upper and not member.grid.is_locked:
        mark.update_mark_multiplier(family, member, price, mark.UNMARKED_WEIGHT)
    mark.usual_half_width(member)
    count_trade(family, member, price - member.price if follows else 0.0)
    family.members = max(family.members, number)
    member.seq, member.price, member.forecast_move = message.pending.seq, price, message.pending.mark - price
    member.traded, member.session, member.standing = clock.elapsed, clock.session, message.pending
    member.has_sample = member.anchored = member.marked = False
    member.opening = WITHIN_SESSION
    for j in range(len(member.features)):
        member.features[j] = member.forecast_move if j == linear.FORECAST_MOVE else 0.0
    update_value(family, members, session, number, message.pending.mark)
    if member.listed != family.listing:
        member.listed, member.next_listed, family.first_listed = family.listing, family.first_listed, number
        # As slices, lists of different lengths have one type, and `rank` is compiled once for them.
        rank(family, members, products[member.product].busiest[:], number)
        rank(family, members, family.busiest[:], number)
        rank(family, members, family.by_price[bucket_of(price, 0)], number)


@inner
def _take_quote(family: Record, members: Records, products: Records, message: Record) -> None:
    number, (bid, ask, bid_size, ask_size) = message.member, message.quote
    member = members[number]
    if not member.trades or not is_two_sided((bid, ask, bid_size, ask_size)) or is_stub(member, ask - bid):
        return
    is_leader, value = number == family.busiest[0], linear.quoted_value(member, bid, ask)
    update_value(family, members, products[member.product].session, number, value)
    if member.suspect_prints:
        return
    if member.anchored:
        linear.update_features(family, members, member, is_leader)
    imbalance = (bid_size - ask_size) / (bid_size + ask_size) if bid_size > 0 and ask_size > 0 else 0.0
    linear.write_quote_features(member, bid, ask, imbalance)
    member.marked, member.visited = False, 0  # The next round works it out, and may narrow it.


@inner
def _hear(clock: Record, members: Records, product: Record, member: Record) -> None:
    """Note a trade or a quote in its product's session. A continuous symbol that had stopped comes back rolled, and
    if a busy one had stopped before the close, so do all its product's at their opening."""
    session = product.session
    if openings.hear(clock, session):
        session.has_rolled = False
        for number in product.busiest:
            session.has_rolled |= members[number].is_continuous and expiry.has_stopped(session, members[number])
    if member.is_continuous:
        is_opening = member.updated_at < session.opened_at
        member.rolls = member.rolls or expiry.has_stopped(session, member) or (is_opening and session.has_rolled)
    expiry.count_stamp(session, member)


@inner
def _count_message(family: Record, member: Record, message: Record) -> None:
    """Count it, and list its member among those with recent messages."""
    if not member.recent_at or member.recent_at <= family.recents_at_round - RECENT_VISITS // 2:
        family.recent[family.recents % RECENT] = message.member
        member.recent_at = family.recents = family.recents + 1
    family.messages, family.clock.last_sender = family.messages + 1, message.member


@inner
def _enqueue(clock: Record, number: int, row: int, ts: int, price: float, forecast: Record, quotes: Floats) -> None:
    if not clock.waiting:
        clock.first = 0
    message = clock.queue[(clock.first + clock.waiting) % QUEUE]
    message.member, message.row, message.ts, message.price = number, row, ts, price
    message.time_settled, message.held, clock.waiting = False, clock.waiting > 0, clock.waiting + 1
    if math.isnan(price):
        message.quote[0], message.quote[1], message.quote[2], message.quote[3] = quote_at(quotes, row)
    else:
        pending = message.pending
        pending.seq, pending.mark = forecast.seq, forecast.forecast
        pending.lower, pending.upper = forecast.lower, forecast.upper
        message.is_split = forecast.is_split


@kernel
def advance(
    families: Records,
    members: Records,
    products: Records,
    numbers: Ints,
    codes: Ints,
    ts: Ints,
    price: Floats,
    quotes: Floats,
    forecasts: Records,
    rows: Ints,
    position: int,
    standing: Records,
    out: Records,
    sent: int,
) -> tuple[int, int, int]:
    """Run `rows[position:]` until the caller is needed. Return where to go on, the marks in `out`, and why.

    `numbers` gives each code's member. For each trade, `standing` receives the marks that stood before it.
    """
    family = families[0]
    clock = family.clock
    while True:
        if family.job_at and family.sampled >= family.job_at + FIT_DELAY - 1:
            return position, sent, FIT_DUE
        message, job_at = clock.queue[clock.first], family.job_at
        can_take = clock.waiting > 0 and (message.time_settled or settle_time(clock, members, family.every))
        until = message.ts if can_take else early_rounds_until(clock)
        if until > clock.now and (can_take or clock.next_round <= until):
            _end_stamp(family, members, products)
            while clock.next_round <= until:
                if sent + family.members > len(out):
                    return position, sent, FULL
                sent = _round(family, members, products, take_round(clock, family.every), rows[position - 1], out, sent)
        if can_take:
            if message.ts > clock.now:
                move_on(clock, message.ts, family.every)
            sender = members[message.member]
            _hear(clock, members, products[sender.product], sender)
            if math.isnan(message.price):
                _take_quote(family, members, products, message)
            else:
                _take_trade(family, members, products, message, standing)
            _count_message(family, sender, message)
            clock.first, clock.waiting = (clock.first + 1) % QUEUE, clock.waiting - 1
            if family.job_at != job_at:
                return position, sent, FIT_STARTS
        elif position == len(rows):
            return position, sent, DONE
        else:
            row = rows[position]
            number, is_trade = numbers[codes[row]], not math.isnan(price[row])
            if number == WATERMARK:
                take_watermark(clock, ts[row], family.every)
            elif number != NOBODY:
                member = members[number]
                if is_trade and member.trades and forecasts[row].seq == member.seq + 1:
                    standing[row].timely = member.standing
                member.last_message = family.messages
                _enqueue(clock, number, row, ts[row], price[row], forecasts[row], quotes)
            elif is_trade:
                return position, sent, NEW_SYMBOL
            position += 1
