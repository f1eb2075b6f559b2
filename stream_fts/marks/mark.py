"""One member's mark: saying it, and learning from the trade that follows it."""

import math

from stream_fts.core.tape import clamp, toward
from stream_fts.jit import Record, Records, inner
from stream_fts.marks import linear, rules
from stream_fts.marks.records import PARTS, WINDOW
from stream_fts.marks.references import hear_out

LEAST_CASES = 5
"""Before an interval is given."""
UNMARKED_WEIGHT = 0.5
"""A trade that comes before any round has only the forecast's interval, which is too wide for so short a wait.
Counting such trades in part keeps both the marks' coverage and that of all trades near the target."""
FIRST_JOB = 256
JOB_PERIOD = 8 * WINDOW


@inner
def grades_of(member: Record, followed: float, wait: float) -> tuple[float, float]:
    """The two antecedents: the references' move beside the usual error, and the wait beside the usual wait."""
    size, pace = abs(followed), member.pace
    return size / (size + member.deviation) if size > 0 else 0.0, wait / (wait + pace) if pace > 0 else 0.5


@inner
def opinion(family: Record, member: Record, wait: float) -> tuple[float, float]:
    """The expected move after a wait, and the interval's half width in the member's own scale.

    The width grows more slowly than the root of the wait, because a long wait is itself a sign of calm.
    """
    parts = linear.parts_of(member)
    move = parts[0] + parts[1] + parts[2] + parts[3]
    shape = math.sqrt(math.sqrt(0.3 + wait / member.pace)) if member.pace > 0 else 1.0
    if not family.rules.fitted:
        return move, shape
    size, waited = grades_of(member, parts[1], wait)
    added, width = rules.infer(family.rules, rules.fire(family.rules, size, waited), parts)
    return move + added, shape * width


@inner
def half_width(member: Record, shape: float) -> float:
    width: float = member.stretch * member.scale * shape if member.cases >= LEAST_CASES else math.nan
    return width


@inner
def _sample(family: Record, weight: float) -> None:
    """Keep the open case for the next fit, as often as its weight says. Start a fit when one is due."""
    family.owed += min(1.0, weight / 2)
    if family.owed < 1:
        return
    family.owed -= 1
    family.sampled += 1
    if family.sampled >= max(FIRST_JOB, family.next_job) and family.fits_left > 0:
        family.job_at, family.next_job = family.sampled, min(4 * family.sampled, family.sampled + JOB_PERIOD)
        family.fits_left, family.rules_at_job = family.fits_left - 1, family.rules


@inner
def _teach_family(family: Record, member: Record, change: float, surprise: float) -> None:
    """A thin member's case counts for more, or the busiest few would write the rules for all."""
    parts, case = linear.parts_of(member), family.window[family.sampled % len(family.window)]
    error = change - (parts[0] + parts[1] + parts[2] + parts[3])
    unit = max(member.deviation, (abs(error) + abs(parts[0]) + abs(parts[1]) + abs(parts[2]) + abs(parts[3])) / 6)
    case.grades[0], case.grades[1] = grades_of(member, parts[1], member.waited)
    case.error = error / unit
    for part in range(PARTS):
        case.parts[part] = parts[part] / unit
    weight = math.sqrt(min(member.spacing, 5000.0))
    family.usual_weight = toward(family.usual_weight, weight, 0.0005 if family.usual_weight > 0 else 1.0)
    weight = min(weight / family.usual_weight, 5.0)
    if family.rules.fitted:
        rules.teach(family.rules, case, weight)
        # The members answer for the level of the widths, and the rules only for their differences.
        family.usual_surprise = toward(family.usual_surprise, surprise, 0.002 * weight)
        firing = rules.fire(family.rules, case.grades[0], case.grades[1])
        rules.calibrate(family.rules, firing, weight * (surprise - family.usual_surprise))
    _sample(family, weight)


@inner
def restretch(family: Record, member: Record, price: float, weight: float) -> float:
    """Widen after a trade outside the interval that stood, and narrow after one inside. Return the surprise."""
    standing = member.standing
    surprise: float = (price < standing.lower or price > standing.upper) - (1 - family.coverage)
    rate = weight * max(2 / (member.cases + 10), 0.01)
    member.stretch = max(0.05, min(50.0, member.stretch * (1 + rate * surprise)))
    return surprise


@inner
def review(family: Record, members: Records, member: Record, price: float) -> None:
    """Learn from a trade that came after a round."""
    change, (move, shape) = price - member.price, opinion(family, member, member.waited)
    if member.cases >= LEAST_CASES:
        surprise = restretch(family, member, price, 1.0)
        if member.deviation > 0:
            _teach_family(family, member, change, surprise)
    else:
        member.stretch = 1.1 / math.sqrt(math.sqrt(1 - family.coverage)) * (2 * family.coverage - 0.5)
    error = abs(change - move) / shape
    error = clamp(error, 8 * member.scale) if member.scale > 0 else error
    member.scale = toward(member.scale, error, max(1 / (member.cases + 1), 0.04))
    market = member.terms[linear.MARKET_AFTER] + member.terms[linear.MARKET_BEFORE]
    hear_out(family, members, member, change - member.own_move, market)
    linear.learn(member, change)
