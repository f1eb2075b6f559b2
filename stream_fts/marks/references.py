"""Reference contracts: choosing those that a member follows, from the past alone, and reading their moves.

Besides the market, a member follows one reference. That is the busiest other month of its product, unless a contract
found by trial explains its moves better.
"""

import math

from stream_fts.jit import Ints, Record, Records, inner
from stream_fts.marks.records import BUCKETS, BUSIEST, CANDIDATE, CORRELATED, NOBODY, OTHER_MONTH
from stream_fts.stats.ewma import MAX_SCALES, clamp, ewma, update_scale
from stream_fts.times import BREAK_SECONDS

BUSY_SPACING, BUSY_RATE, THIN_RATE = 100, 1 / 512, 1 / 32
"""A busy member trades in bursts, so its spacing needs a long memory. A thin one has too few trades for that."""
MAX_FIRST_SPACING = 20_000
"""A new member is taken to be thin, but not so thin that it would need days to rise."""
BUCKETS_PER_OCTAVE = 64
"""So a bucket is about 1% wide."""
OVERTAKE = 1.3
"""How much busier a member must be to pass another, so that two near equals do not take turns."""
BASIS_RATES = (0.3, 0.05)
"""The usual ratio of the two prices, over about 3 and about 20 trades."""
NEAR = 0.015
"""Months of one product, and a contract and its mini, trade within this share of each other's price."""
SHORTEST_TRIAL, LONGEST_TRIAL = 5, 40
"""In trades of the member. A thin one must get through its candidates within days."""
MIN_CHI_SQUARED = 9.0
"""n times R-squared: a candidate must be three standard errors from chance."""
MIN_ADVANTAGE = 0.05
"""The R-squared by which a contract that was found must beat the other month."""
KEEP = 0.998
"""A memory of 500 trades for a reference's sums."""
PRIOR_SAMPLES = 3
"""R-squared is shrunk by n / (n + 3), since that of very few samples is always high."""
PROMISING_R_SQUARED, PROMISING_MARGIN = 0.04, 0.3
"""A trial goes on past its shortest length only while the candidate explains about this share."""
SILENT_SAMPLE = 0.1
"""A trade before which the reference did not move counts this much, so that a silent candidate's trial ends."""
MAX_CANDIDATE_SPACING, MAX_REFERENCE_SPACING = 3, 8
"""A contract that trades much less often than the member brings no news. It is not tried, or is dropped."""
LAP, BY_PRICE = 8, 6
"""The candidates of one lap, and those among them that are chosen by price."""


@inner
def spacing(family: Record, member: Record) -> float:
    """The family's trades between two of this member's. It grows in silence, so an expired month soon drops out."""
    return float(member.spacing + (family.trades - member.counted_at) * THIN_RATE)


@inner
def count_trade(family: Record, member: Record, change: float) -> None:
    """Update a member's spacing and its scale."""
    family.trades += 1
    member.trades += 1
    gap = family.trades - member.counted_at if member.trades > 1 else min(family.trades, MAX_FIRST_SPACING)
    rate = BUSY_RATE if member.spacing < BUSY_SPACING else THIN_RATE
    member.spacing, member.counted_at = ewma(member.spacing, gap, max(1 / member.trades, rate)), family.trades
    if change != 0:
        member.moves += 1
        member.move_scale = update_scale(member.move_scale, change, member.moves)


@inner
def rank(family: Record, members: Records, ranking: Ints, number: int) -> None:
    """Move a member up a short list of the busiest, past each that it overtakes."""
    index, threshold = len(ranking), OVERTAKE * members[number].spacing
    for i in range(len(ranking)):
        if ranking[i] == number:
            index = i
    while index > 0 and (ranking[index - 1] == NOBODY or spacing(family, members[ranking[index - 1]]) > threshold):
        if index < len(ranking):
            ranking[index] = ranking[index - 1]
        index -= 1
        ranking[index] = number


@inner
def bucket_of(price: float, offset: int) -> int:
    """The bucket of a price on a roughly logarithmic scale, or the one `offset` beside it."""
    fraction, exponent = math.frexp(abs(price))
    return (exponent * BUCKETS_PER_OCTAVE + int((2 * fraction - 1) * BUCKETS_PER_OCTAVE) + offset) % BUCKETS


@inner
def move_between(level: float, then: float, price: float) -> float:
    """(level / then - 1) |price|: a relative move, in the price of another contract."""
    return clamp(level / then - 1, 1.0) * abs(price)


@inner
def r_squared(reference: Record) -> float:
    """S_xy^2 / (S_xx S_yy): the share of the member's variance, beyond the market's, that the reference explains."""
    if not (reference.sum_xy > 0 and reference.sum_xx * reference.sum_yy > 0):
        return 0.0
    squared: float = reference.sum_xy * reference.sum_xy / (reference.sum_xx * reference.sum_yy)
    share: float = reference.samples / (reference.samples + PRIOR_SAMPLES)
    return squared * share


@inner
def _set_reference(reference: Record, number: int) -> None:
    reference.number, reference.ratio_samples, reference.level = number, 0, 0.0
    reference.sum_xy = reference.sum_xx = reference.sum_yy = reference.samples = 0.0
    reference.basis_gap[0] = reference.basis_gap[1] = 0.0


@inner
def _next_candidate(family: Record, members: Records, number: int) -> int:
    """The next contract to try. A lap takes the two busiest in three price buckets, and two of the busiest of all."""
    member = members[number]
    for _ in range(LAP):
        lap, turn = divmod(member.candidates_tried, LAP)
        member.candidates_tried += 1
        if turn < BY_PRICE:
            candidate = int(family.by_price[bucket_of(member.price, (turn + 1) % 3 - 1), turn // 3])
        else:
            candidate = family.busiest[(2 * lap + turn + 2) % BUSIEST]
        other, month, correlated = members[candidate], member.references[OTHER_MONTH], member.references[CORRELATED]
        known = candidate in (NOBODY, number, family.busiest[0], month.number, correlated.number)
        near = turn >= BY_PRICE or abs(other.price - member.price) < NEAR * abs(member.price)
        if near and not known and spacing(family, other) < MAX_CANDIDATE_SPACING * member.spacing:
            return candidate
    return NOBODY


@inner
def _review_candidate(family: Record, members: Records, number: int) -> None:
    """Promote a candidate that has proved itself, or replace one that has failed."""
    member = members[number]
    correlated, candidate = member.references[CORRELATED], member.references[CANDIDATE]
    if (
        correlated.number != NOBODY
        and spacing(family, members[correlated.number]) > MAX_REFERENCE_SPACING * member.spacing
    ):
        _set_reference(correlated, NOBODY)
    if candidate.number != NOBODY:
        samples, explained = candidate.samples, r_squared(candidate)
        if explained * samples > MIN_CHI_SQUARED and explained > r_squared(correlated):
            member.references[CORRELATED] = candidate
        elif samples < SHORTEST_TRIAL or (
            samples < LONGEST_TRIAL and explained * samples > PROMISING_R_SQUARED * samples + PROMISING_MARGIN
        ):
            return
    _set_reference(candidate, _next_candidate(family, members, number))


@inner
def _read(reference: Record, other: Record) -> None:
    """Note the reference's level. One with a suspect print is read at a later round."""
    reference.level, reference.updated_at = 0.0 if other.suspect_prints else other.level, other.updated_at


@inner
def _update_basis(reference: Record, other: Record, member: Record) -> None:
    """Update the usual ratio of the two prices, and the move that would restore it."""
    reference.carried = reference.basis_gap[0] = reference.basis_gap[1] = 0.0
    _read(reference, other)
    if reference.level > 0 and not member.suspect_prints and other.updated_at > member.traded - BREAK_SECONDS:
        reference.ratio_samples += 1
        for i in range(len(BASIS_RATES)):
            rate = max(1 / reference.ratio_samples, BASIS_RATES[i])
            reference.usual_ratio[i] = ewma(reference.usual_ratio[i], member.price / other.level, rate)
            reference.basis_gap[i] = clamp(
                reference.usual_ratio[i] * other.level - member.price, MAX_SCALES * member.move_scale
            )


@inner
def busiest_other_month(products: Records, member: Record, number: int) -> int:
    busiest = products[member.product].busiest
    return int(busiest[1] if busiest[0] == number else busiest[0])


@inner
def anchor(family: Record, members: Records, products: Records, number: int) -> None:
    """Choose and read the references of a member that has traded.

    It is done when the stamp is over, because the order within one says nothing: TAIFEX sorts a second by product.
    """
    member = members[number]
    month, correlated = member.references[OTHER_MONTH], member.references[CORRELATED]
    busiest = busiest_other_month(products, member, number)
    if busiest != month.number:
        _set_reference(month, busiest)
    _review_candidate(family, members, number)
    for role in range(len(member.references)):
        reference = member.references[role]
        if reference.number != NOBODY:
            _update_basis(reference, members[reference.number], member)
    is_better = month.number == NOBODY or r_squared(correlated) > r_squared(month) + MIN_ADVANTAGE
    member.chosen_reference = CORRELATED if is_better else OTHER_MONTH
    member.is_quieter_month = month.number != NOBODY and spacing(family, members[month.number]) < member.spacing
    member.market_level, member.anchored = 0.0 if members[family.busiest[0]].suspect_prints else family.level, True


@inner
def move_of(reference: Record, other: Record, member: Record) -> tuple[float, float]:
    """A reference's move since it was read, and the share of that time which lies after the member's trade."""
    if reference.level == 0:
        _read(reference, other)
        return reference.carried, 1.0
    if other.updated_at <= max(member.traded, reference.updated_at):
        return reference.carried, 1.0
    after = min(1.0, (other.updated_at - member.traded) / (other.updated_at - reference.updated_at))
    return reference.carried + move_between(other.level, reference.level, member.price), after


@inner
def switch_month(members: Records, member: Record, number: int) -> None:
    """When the product's busiest month changes, as at an expiry, carry the old one's move over to the new."""
    month = member.references[OTHER_MONTH]
    if number != month.number:
        move, after = move_of(month, members[month.number], member) if month.number != NOBODY else (0.0, 1.0)
        _set_reference(month, number)
        month.carried = move * after
        _read(month, members[number])
        if member.references[CORRELATED].number == NOBODY:
            member.chosen_reference = OTHER_MONTH


@inner
def score_references(family: Record, members: Records, member: Record, change: float, market: float) -> None:
    """Add a trade's `change` to each reference's sums. Both moves are net of the `market`, by their betas."""
    for role in range(len(member.references)):
        reference = member.references[role]
        if reference.number == NOBODY:
            continue
        other = members[reference.number]
        if other.updated_at <= member.traded:
            reference.samples += SILENT_SAMPLE * (reference.samples < SHORTEST_TRIAL)
            continue
        move, after = move_of(reference, other, member)
        x, y = move * after, change
        if reference.number != family.busiest[0] and member.market_level > 0:
            x -= other.beta * move_between(other.market_at_update, member.market_level, member.price)
            y -= member.beta * market
        reference.sum_xy = reference.sum_xy * KEEP + x * y
        reference.sum_xx = reference.sum_xx * KEEP + x * x
        reference.sum_yy = reference.sum_yy * KEEP + y * y
        reference.samples = reference.samples * KEEP + 1
