"""A family's clock, which no single wrong stamp can move far.

A stamp far from the clock may be the end of a pause or a fault, and only later messages can tell. So its message
waits in a queue. If all the next ones agree with it, the clock jumps. If one does not, the message counts as of now.

A clock message is a watermark: it says that market time has reached its stamp. It does not move the clock. It lets the
rounds up to that stamp be made early, and vouches for a tick that comes after a pause. A tick that is behind such a
round counts as of that round.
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
MAX_LATENESS = 300 * SECOND
"""Ticks that are further behind the watermarks are not late: the watermarks are wrong."""
NEVER = 2**62


@inner
def _tolerance(clock: Record) -> float:
    """How many microseconds from the clock a stamp may lie and be accepted at once."""
    seconds: float = max(MIN_TOLERANCE, BREAK_RATIO * clock.usual_gap)
    return seconds * SECOND


@inner
def _longest_pause(clock: Record) -> float:
    """In microseconds. After this the market is closed."""
    return longest_gap(clock.usual_gap) * SECOND


@inner
def _is_contradicted(clock: Record, ts: int, tolerance: float) -> bool:
    for index in range(1, clock.waiting):
        later = clock.queue[(clock.first + index) % QUEUE].ts
        if (later < ts - tolerance) if ts > clock.now else (later > clock.now - tolerance):
            return True
    return False


@inner
def _set_back(clock: Record, ts: int, every: int) -> None:
    clock.used_until = clock.now + clock.round_lead + every
    clock.watermark_lead = clock.round_lead = clock.lateness = 0
    for index in range(STAMPS):
        clock.used_stamps[index] = clock.stamps[index]
    clock.now, clock.next_round = ts, (ts // every + 1) * every


@inner
def settle_time(clock: Record, members: Records, every: int) -> bool:
    """Decide the time of the first message in the queue. Return False if more messages must come first."""
    message = clock.queue[clock.first]
    if not clock.started:
        clock.started, clock.now, clock.next_round = True, message.ts, (message.ts // every + 1) * every
    member, lead, tolerance = members[message.member], message.ts - clock.now, _tolerance(clock)
    if not -tolerance - clock.lateness <= lead <= tolerance + clock.watermark_lead:
        # A symbol whose clock was wrong by as much before does not hold up the queue again.
        if (member.skew and abs(lead - member.skew) <= tolerance) or _is_contradicted(clock, message.ts, tolerance):
            member.skew, message.ts = lead, clock.now
        elif clock.waiting < QUEUE:
            message.held = True
            return False
        else:
            members[clock.last_sender].skew = -lead
            if lead < 0:
                _set_back(clock, message.ts, every)
    own_time = max(message.ts, clock.now - clock.lateness)
    message.time_settled, message.ts = True, max(own_time, clock.now + clock.round_lead)
    clock.lateness = min(message.ts - own_time, MAX_LATENESS)
    if clock.last_watermark and clock.last_watermark - own_time > MAX_LATENESS:
        clock.doubts_watermarks, clock.watermark_lead = True, 0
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
        return
    clock.watermark_lead = max(clock.watermark_lead, lead)


@inner
def early_rounds_until(clock: Record) -> int:
    """The stamp up to which rounds may be made while no message can be taken. They never pass one that waits."""
    reached: int = clock.now + clock.watermark_lead
    return min(reached, clock.queue[clock.first].ts) if clock.waiting else reached


@inner
def take_round(clock: Record, every: int) -> bool:
    """Schedule the round after the next, and say whether the next may be made: no stamp is used twice."""
    stamp = clock.next_round
    clock.round_lead = stamp - clock.now
    closing = -(-(clock.now + int(_longest_pause(clock))) // every) * every
    thinned = stamp + every * max(1, (stamp - clock.now) // every // THINNING)
    clock.next_round = min(thinned, closing) if stamp < closing else NEVER
    if stamp <= clock.used_until:
        for index in range(STAMPS):
            if clock.used_stamps[index] == stamp:
                return False
    clock.stamps[clock.rounds % STAMPS] = stamp
    clock.rounds += 1
    return True


@inner
def is_closed(clock: Record) -> bool:
    """Whether the closing round has come: the first on the grid once a pause is as long as a session break."""
    return bool(clock.next_round == NEVER)


@inner
def elapsed_at(clock: Record, stamp: int) -> float:
    seconds: float = clock.elapsed + (stamp - clock.now) / SECOND
    return seconds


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
