"""One member's mark and its interval, and what is learned from the trade that follows it.

    mark = last price + the linear model's move + the rules' correction
    half width = k * error scale * (WAIT_OFFSET + wait / usual wait)^(1/4) * the rules' width

The error scale is an EWMA of absolute errors, each divided by the last two factors. The multiplier k is adaptive
conformal: see `stats.bands`.
"""

import math

from stream_fts.jit import Record, Records, inner
from stream_fts.marks import linear, rules
from stream_fts.marks.bad_prints import is_suspect
from stream_fts.marks.records import FIT_WINDOW, OTHER_MONTH, PARTS
from stream_fts.marks.references import NEAR, score_references
from stream_fts.stats.bands import coverage_error, first_multiplier, recovered, update_multiplier
from stream_fts.stats.ewma import clamp, ewma, relative_grade

MIN_SAMPLES = 5
"""Before a mark has an interval."""
PROVEN_SAMPLES = 30
"""Until it has so many, a far month keeps near its busier month. The priors follow a move only in part, which is right
for noise, and would leave it far behind after a week's trend."""
WAIT_OFFSET = 0.3
"""Even a trade that comes at once has the bid-ask bounce, so the width does not start from zero."""
ERROR_RATE, MAX_ERROR_SCALES = 0.04, 8
"""The error scale goes by about 25 trades, since a thin member has few, and one jump cannot set it."""
MULTIPLIER_RATE, MULTIPLIER_BOUNDS = 0.01, (0.05, 50.0)
EARLY_GAIN, EARLY_OFFSET = 2, 10
"""The multiplier learns at 2 / (n + 10) until that falls to its lasting rate, and can always come back."""
UNMARKED_WEIGHT = 0.5
"""A trade that comes before any round has only the forecast's interval, which is too wide for so short a wait.
Counting such trades in part keeps both the marks' coverage and that of all trades near the target."""

MAX_SAMPLE_SIZE = 6
"""A sample for the rules is scaled so that its parts and error add up to at most this."""
MAX_SPACING, MAX_WEIGHT = 5000.0, 5.0
"""A sample's weight is the root of its member's spacing, beside the usual. No one thin member may write the rules."""
USUAL_WEIGHT_RATE, USUAL_ERROR_RATE = 0.0005, 0.002
"""Long memories, since these are means over the whole family."""
FIRST_FIT, FIT_GROWTH, FIT_PERIOD = 256, 4, 8 * FIT_WINDOW
"""In samples. Fits come soon while the family is young, and then once a period, as a symbol's repartitions do."""


@inner
def _antecedents(member: Record, reference_move: float, wait: float) -> tuple[float, float]:
    """The references' move beside the usual error, and the wait beside the usual wait, each graded from 0 to 1."""
    size = abs(reference_move)
    return size / (size + member.deviation) if size > 0 else 0.0, relative_grade(wait, member.usual_wait)


@inner
def expected_move(family: Record, member: Record, wait: float) -> tuple[float, float]:
    """The expected move after a wait, and the interval's half width relative to the member's usual one.

    The width grows more slowly than the square root of the wait, because a long wait is itself a sign of calm.
    """
    parts = linear.parts_of(member)
    move = parts[0] + parts[1] + parts[2] + parts[3]
    shape = math.sqrt(math.sqrt(WAIT_OFFSET + wait / member.usual_wait)) if member.usual_wait > 0 else 1.0
    if family.rules.fitted:
        size, waited = _antecedents(member, parts[1], wait)
        correction, width = rules.infer(family.rules, rules.fire(family.rules, size, waited), parts)
        move, shape = move + correction, shape * width
    if member.is_quieter_month and member.chosen_reference == OTHER_MONTH and member.samples < PROVEN_SAMPLES:
        in_step = member.features[linear.REFERENCE_MOVE] + parts[3]
        move = in_step + clamp(move - in_step, NEAR * abs(member.price))
    return move, shape


@inner
def usual_half_width(member: Record) -> float:
    """Call it at each trade too, so that the width before a run at one price is known."""
    return recovered(member.grid, member, member.multiplier * member.error_scale)


@inner
def half_width(member: Record, shape: float) -> float:
    return usual_half_width(member) * shape if member.samples >= MIN_SAMPLES else math.nan


@inner
def _keep_for_fit(family: Record, weight: float) -> None:
    """Keep the open sample for the next fit, as often as its weight says. Start a fit when one is due."""
    family.sampling_credit += min(1.0, weight / 2)
    if family.sampling_credit < 1:
        return
    family.sampling_credit -= 1
    family.sampled += 1
    if family.sampled >= max(FIRST_FIT, family.next_job) and family.fits_left > 0:
        family.job_at, family.next_job = family.sampled, min(FIT_GROWTH * family.sampled, family.sampled + FIT_PERIOD)
        family.fits_left -= 1


@inner
def _update_family(family: Record, member: Record, change: float, miss: float) -> None:
    """Train the shared rules. A thin member's sample counts for more, or the busiest few would write them for all."""
    parts, sample = linear.parts_of(member), family.window[family.sampled % len(family.window)]
    error = change - (parts[0] + parts[1] + parts[2] + parts[3])
    size = abs(error) + abs(parts[0]) + abs(parts[1]) + abs(parts[2]) + abs(parts[3])
    scale = max(member.deviation, size / MAX_SAMPLE_SIZE)
    sample.grades[0], sample.grades[1] = _antecedents(member, parts[1], member.waited)
    sample.error = error / scale
    for part in range(PARTS):
        sample.parts[part] = parts[part] / scale
    weight = math.sqrt(min(member.spacing, MAX_SPACING))
    family.usual_weight = ewma(family.usual_weight, weight, USUAL_WEIGHT_RATE if family.usual_weight > 0 else 1.0)
    weight = min(weight / family.usual_weight, MAX_WEIGHT)
    if family.rules.fitted:
        rules.update_rules(family.rules, sample, weight)
        # The members' multipliers set the level of the widths, so the rules learn only the deviation from the mean.
        family.usual_coverage_error = ewma(family.usual_coverage_error, miss, USUAL_ERROR_RATE * weight)
        firing = rules.fire(family.rules, 1.0 * sample.grades[0], 1.0 * sample.grades[1])
        rules.calibrate(family.rules, firing, weight * (miss - family.usual_coverage_error))
    _keep_for_fit(family, weight)


@inner
def update_mark_multiplier(family: Record, member: Record, price: float, weight: float) -> float:
    """Learn whether the standing interval covered a trade, and return the coverage error."""
    miss = coverage_error(price < member.standing.lower or price > member.standing.upper, family.coverage)
    rate = weight * max(EARLY_GAIN / (member.samples + EARLY_OFFSET), MULTIPLIER_RATE)
    member.multiplier = update_multiplier(member.multiplier, miss, rate, MULTIPLIER_BOUNDS)
    return miss


@inner
def learn_from_trade(family: Record, members: Records, member: Record, price: float) -> None:
    """Update the interval, the rules, the references and the linear model with a trade that came after a round.

    One that may be a bad print teaches nothing.
    """
    change, (move, shape) = price - member.price, expected_move(family, member, member.waited)
    if is_suspect(member, change - move):
        return
    if member.samples >= MIN_SAMPLES:
        miss = update_mark_multiplier(family, member, price, 1.0)
        if member.deviation > 0:
            _update_family(family, member, change, miss)
    else:
        member.multiplier = first_multiplier(family.coverage)
    error = abs(change - move) / shape
    error = clamp(error, MAX_ERROR_SCALES * member.error_scale) if member.error_scale > 0 else error
    member.error_scale = ewma(member.error_scale, error, max(1 / (member.samples + 1), ERROR_RATE))
    market = member.features[linear.MARKET_AFTER] + member.features[linear.MARKET_BEFORE]
    score_references(family, members, member, change - member.forecast_move, market)
    linear.update_linear_model(member, change)
