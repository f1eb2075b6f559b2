"""A family's clock, which no one wrong stamp can move far.

A stamp far from the clock may be the end of a pause or a fault, and only what follows can tell. Its message waits
in a queue. If the next ones all agree, the clock jumps; if one does not, the message counts as of now.
"""

from stream_fts.core.tape import BREAK_RATIO, BREAK_SECONDS, toward
from stream_fts.jit import Record, Records, inner
from stream_fts.marks.records import QUEUE, STAMPS
from stream_fts.ticks import SECOND

LEAST_PATIENCE = 10.0
NEVER = 2**62


@inner
def _patience(clock: Record) -> float:
    """How many microseconds from the clock a stamp may lie and be taken at its word."""
    seconds: float = max(LEAST_PATIENCE, BREAK_RATIO * clock.usual_gap)
    return seconds * SECOND


@inner
def _longest_pause(clock: Record) -> float:
    """In microseconds. After this the market is closed."""
    return max(BREAK_SECONDS * SECOND, _patience(clock))


@inner
def _is_contradicted(clock: Record, ts: int, patience: float) -> bool:
    for place in range(1, clock.waiting):
        later = clock.queue[(clock.first + place) % QUEUE].ts
        if (later < ts - patience) if ts > clock.now else (later > clock.now - patience):
            return True
    return False


@inner
def _set_back(clock: Record, ts: int, every: int) -> None:
    clock.taken_until = clock.now + every
    for place in range(STAMPS):
        clock.taken[place] = clock.stamps[place]
    clock.now, clock.next_round = ts, (ts // every + 1) * every


@inner
def judge(clock: Record, members: Records, every: int) -> bool:
    """Settle the time of the first message in the queue, unless more must come first."""
    message = clock.queue[clock.first]
    if not clock.started:
        clock.started, clock.now, clock.next_round = True, message.ts, (message.ts // every + 1) * every
    member, lead, patience = members[message.member], message.ts - clock.now, _patience(clock)
    if abs(lead) > patience:
        # A symbol whose clock was wrong by as much before is not asked about again.
        if (member.skew and abs(lead - member.skew) <= patience) or _is_contradicted(clock, message.ts, patience):
            member.skew, message.ts = lead, clock.now
        elif clock.waiting < QUEUE:
            message.held = True
            return False
        else:
            members[clock.speaker].skew = -lead
            if lead < 0:
                _set_back(clock, message.ts, every)
    message.judged, message.ts = True, max(message.ts, clock.now)
    return True


@inner
def take_round(clock: Record, every: int) -> bool:
    """Book the round after the next, and say whether the next may be used. In a pause they thin out, and end."""
    stamp = clock.next_round
    clock.next_round += every * max(1, (stamp - clock.now) // every // 4)
    if clock.next_round - clock.now > _longest_pause(clock):
        clock.next_round = NEVER
    if stamp <= clock.taken_until:
        for place in range(STAMPS):
            if clock.taken[place] == stamp:
                return False
    clock.stamps[clock.rounds % STAMPS] = stamp
    clock.rounds += 1
    return True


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
    clock.usual_gap = toward(clock.usual_gap, min(gap, _patience(clock)) / SECOND, max(1 / clock.gaps, 1 / 32))
    clock.now, clock.next_round = ts, (ts // every + 1) * every
