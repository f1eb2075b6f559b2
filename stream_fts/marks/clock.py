"""A family's clock, which no single wrong stamp can move far.

Theory of operation
-------------------
`now` is the market time that the family has reached. Only trades and quotes move it. A stamp far from `now` is either
the end of a pause or a producer's fault, and only later messages can tell which. So `settle_time` gives each message
the time at which it counts, and may hold it in the queue until it knows. The tolerance is 10 seconds, or 20 usual gaps.

    the stamp is                                         the message counts as of     and
    within the tolerance of `now`                        its stamp, or `now` if late
    far, and as far as its symbol's last wrong one       `now`
    far, and a later message contradicts it              `now`                        its symbol's `skew` is noted
    far, and the queue is not yet full                   (it waits)
    far ahead, and a full queue agrees                   its stamp                    the pause is over
    far behind, and a full queue agrees                  its stamp                    the clock is set back

A clock message is a *watermark*: it says that market time has reached its stamp. It does not move `now`. It lets the
rounds up to that stamp be made without waiting for a tick, and it vouches for a tick that ends a pause. A watermark is
believed if it lies near the last that was, or if it follows closely on the one before, as when a producer resumes.

A tick that is behind a round already made is late, and counts as of that round. If it is more than MAX_LATENESS behind,
the watermarks were wrong instead. The clock is then set back to the ticks, and `doubts_watermarks` until they agree.

So no belief is final. After a setback the grid passes stamps that marks have already had. A stamp identifies a mark, so
such a round is stamped some microseconds later.

In a pause, rounds grow rarer. Once it is as long as a session break there is a closing round, and then none. `elapsed`
counts the seconds of trading, in which a pause of any length counts as at most that break.
"""

from stream_fts.jit import Record, Records, inner
from stream_fts.marks.records import QUEUE, STAMPS
from stream_fts.models.common.tape import USUAL_GAP_RATE
from stream_fts.stats.ewma import ewma
from stream_fts.times import BREAK_RATIO, SECOND, longest_gap

MIN_TOLERANCE = 10.0
"""Seconds. The stamps of a healthy feed's symbols lie closer together than this."""
THINNING = 4
"""In a pause, rounds lie a quarter of the pause so far apart."""
MAX_LATENESS = 60 * SECOND
"""Ticks that are further behind the watermarks are not late: the watermarks are wrong. Watermarks that got ahead by a
jump are allowed only MIN_TOLERANCE."""
MOST_MOVED = 999
"""Microseconds, which is less than the finest grid."""
NEVER = 2**62


@inner
def _tolerance(clock: Record) -> float:
    """How many microseconds from the clock a stamp may lie and be accepted at once."""
    return float(max(MIN_TOLERANCE, BREAK_RATIO * clock.usual_gap) * SECOND)


@inner
def _longest_pause(clock: Record) -> float:
    """The silence, in microseconds, after which the market counts as closed."""
    return longest_gap(clock.usual_gap) * SECOND


@inner
def _is_contradicted(clock: Record, ts: int, tolerance: float) -> bool:
    for index in range(1, clock.waiting):
        later = clock.queue[(clock.first + index) % QUEUE].ts
        if (later < ts - tolerance) if ts > clock.now else (later > clock.now - tolerance):
            return True
    return False


@inner
def _was_used(clock: Record, stamp: int) -> bool:
    """Not by `in`, for which loading the kernel would import half of numba."""
    matches = 0
    for index in range(STAMPS):
        matches += clock.used_stamps[index] == stamp
    return matches > 0


@inner
def _set_back(clock: Record, ts: int, every: int) -> None:
    """Rounds that were made ahead of this time have used their stamps. The nearest of those are remembered."""
    clock.used_until = max(clock.used_until, clock.now + clock.round_lead + every)
    clock.watermark_lead = clock.round_lead = clock.lateness = 0
    used = clock.used_stamps
    for index in range(STAMPS):
        used[index] = used[index] if used[index] > ts else NEVER
    for stamp in clock.stamps:
        if stamp > ts and not _was_used(clock, stamp):
            furthest = 0
            for index in range(STAMPS):
                furthest = index if used[index] > used[furthest] else furthest
            used[furthest] = min(used[furthest], stamp)
    clock.now, clock.next_round = ts, (ts // every + 1) * every
    clock.corrections += 1


@inner
def settle_time(clock: Record, members: Records, every: int) -> bool:
    """Decide the time of the first message in the queue. Return False if more messages must come first."""
    message = clock.queue[clock.first]
    if not clock.started:
        clock.started, clock.now, clock.next_round = True, message.ts, (message.ts // every + 1) * every
    member, lead, tolerance = members[message.member], message.ts - clock.now, _tolerance(clock)
    if not -tolerance - clock.lateness <= lead <= tolerance + clock.watermark_lead:
        # A symbol whose clock was wrong by as much before does not hold up the queue again.
        is_known = member.skew != 0 and abs(lead - member.skew) <= tolerance
        if is_known or _is_contradicted(clock, message.ts, tolerance):
            member.skew = member.skew if is_known else lead
            message.time_settled, message.ts = True, clock.now + clock.round_lead
            return True
        if clock.waiting < QUEUE:
            message.held = True
            return False
        members[clock.last_sender].skew = -lead
        if lead < 0:
            _set_back(clock, message.ts, every)
    own_time = max(message.ts, clock.now - clock.lateness)
    most_lateness = MIN_TOLERANCE * SECOND if clock.watermarks_jumped else MAX_LATENESS
    if clock.now + max(clock.watermark_lead, clock.round_lead) - own_time > most_lateness:
        clock.doubts_watermarks = True
        _set_back(clock, min(own_time, clock.now), every)
    message.time_settled, message.ts = True, max(own_time, clock.now + clock.round_lead)
    clock.lateness, clock.watermarks_jumped = message.ts - own_time, False
    return True


@inner
def take_watermark(clock: Record, ts: int, every: int) -> None:
    """Believe a clock message that is near the time reached so far, or that follows on from the one before it."""
    step, tolerance = ts - clock.last_watermark, max(_tolerance(clock), 2 * every)
    clock.last_watermark, lead = ts, ts - clock.now
    if not clock.started:
        return
    if abs(lead - clock.watermark_lead) <= tolerance:
        clock.doubts_watermarks = False
    elif clock.doubts_watermarks or not 0 < step <= tolerance:
        clock.corrections += clock.doubts_watermarks
        return
    clock.watermarks_jumped |= lead - clock.watermark_lead > max(MIN_TOLERANCE * SECOND, 2 * every)
    clock.watermark_lead = max(clock.watermark_lead, lead)


@inner
def early_rounds_until(clock: Record) -> int:
    """The stamp up to which rounds may be made while no message can be taken. They never pass one that waits."""
    reached: int = clock.now + clock.watermark_lead
    return min(reached, clock.queue[clock.first].ts) if clock.waiting else reached


@inner
def take_round(clock: Record, every: int) -> int:
    """Schedule the round after the next, and return the next one's stamp.

    That identifies its marks. So if a wrong clock has used it, it is moved on by some microseconds.
    """
    stamp: int = clock.next_round
    clock.round_lead = stamp - clock.now
    closing = -(-(clock.now + int(_longest_pause(clock))) // every) * every
    thinned = stamp + every * max(1, (stamp - clock.now) // every // THINNING)
    clock.next_round = min(thinned, closing) if stamp < closing else NEVER
    if stamp <= clock.used_until and _was_used(clock, stamp):
        stamp += 1 + clock.corrections % MOST_MOVED
    clock.stamps[clock.rounds % STAMPS] = stamp
    clock.rounds += 1
    return stamp


@inner
def is_closed(clock: Record) -> bool:
    """Whether the closing round has come: the first on the grid once a pause is as long as a session break."""
    return bool(clock.next_round == NEVER)


@inner
def elapsed_at(clock: Record, stamp: int) -> float:
    return float(clock.elapsed + (stamp - clock.now) / SECOND)


@inner
def move_on(clock: Record, ts: int, every: int) -> None:
    """Go to a later stamp, once the rounds up to it are made."""
    gap, longest = ts - clock.now, _longest_pause(clock)
    clock.session += gap > longest
    clock.elapsed += min(gap, longest) / SECOND
    clock.gaps += 1
    clock.usual_gap = ewma(clock.usual_gap, min(gap, _tolerance(clock)) / SECOND, max(1 / clock.gaps, USUAL_GAP_RATE))
    clock.watermark_lead, clock.round_lead = max(0, clock.watermark_lead - gap), 0
    clock.now, clock.next_round = ts, (ts // every + 1) * every
