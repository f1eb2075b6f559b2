"""The records of one family. A member is known by its number, and number 0 is nobody.

A stamp is a time in microseconds since 1970. Other times are seconds on the clock's `elapsed`, unless they say
otherwise.
"""

from stream_fts.jit import layout
from stream_fts.stats.accuracy import TOTALS
from stream_fts.stats.bands import PRICE_GRID
from stream_fts.times import DAY_PARTS

NOBODY = 0
WATERMARK = -1
"""In place of a member's number, for a clock message."""
OTHER_MONTH, CORRELATED, CANDIDATE = range(3)
"""A member's references: its product's busiest other month, the best contract found by its moves, and one on trial."""
FEATURE_COUNT, PARTS = 12, 4
"""The linear model's features, and the groups of them that the rules scale: see `linear`."""
SETS = 3
"""For each antecedent of the rules: small, medium and large."""
FIT_WINDOW, FIT_DELAY = 4096, 64
"""A fit works on this many samples, and takes effect this many later, so that it can run in the background."""
QUEUE = 16
"""The messages that must agree before the clock jumps."""
STAMPS = 128
"""The latest rounds whose stamps are remembered. Rounds thin out in a pause, so this covers a long one."""
RECENT = 4096
"""The most members that one round visits for having had a message."""
BUCKETS, BUSIEST = 1024, 8
"""Candidates for a reference are the two busiest in each of these price buckets, and the busiest of all."""
WITHIN_SESSION, UNSEEN, SEEN = range(3)
"""What a band is for: a trade within a session, or a member's first of one. Then the gap may be unseen, or another
month or a quote may have shown it."""

MARK = layout(seq="<i8", mark="<f8", lower="<f8", upper="<f8")
"""The expected price of a symbol's next trade. The interval is NaN until there have been a few samples."""
STANDING = layout(by_stamp=MARK, timely=MARK)
"""The marks that stood before a trade, where a `seq` of 0 means its forecast. The first is the last whose stamp is not
after the trade's, which a subscriber has if clocks come in time. The second is the last made by an earlier message."""
SENT = layout(member="<i8", row="<i8", ts="<i8", price="<f8", mark=MARK)
"""A mark to publish, with the row of the message that made the clock reach its stamp."""

REFERENCE = layout(
    number="<i8",
    # The other member's level and its time, at this one's last trade. The level is 0 until it has been read.
    level="<f8",
    updated_at="<f8",
    carried="<f8",  # the move, since that trade, of the reference that this one replaced
    # For a short and a long memory: the move that would restore the usual ratio of the two prices, and that ratio.
    basis_gap=("<f8", 2),
    usual_ratio=("<f8", 2),
    ratio_samples="<i8",
    # For its R-squared, with x its moves and y this member's.
    sum_xy="<f8",
    sum_xx="<f8",
    sum_yy="<f8",
    samples="<f8",
)

MEAN = layout(mean="<f8", count="<f8")
GAPS = (MEAN, (2, DAY_PARTS))
"""The mean size of opening gaps, as a share of the price: by whether the whole family closed, and by when."""

SESSION = layout(
    # The product's last trade or quote: its stamp, its time, and the family's session.
    stamp="<i8",
    heard_at="<f8",
    family_session="<i8",
    stamps="<i8",  # those that have had one
    usual_gap="<f8",
    # The closure before the present session, and when it ended.
    family_closed="<i8",
    day_part="<i8",
    opened_at="<f8",
    has_rolled="?",  # a continuous symbol had stopped before that closure
    gaps=GAPS,
)
PRODUCT = layout(busiest=("<i8", 2), session=SESSION)
"""What the months of one product share."""

MEMBER = layout(
    # What a round reads and writes.
    visited="<i8",  # in microseconds of `elapsed`
    seq="<i8",
    price="<f8",
    forecast_move="<f8",
    traded="<f8",
    usual_wait="<f8",
    waited="<f8",  # at the last visit
    waits="<i8",
    market_level="<f8",  # at its last trade
    market_seen="<f8",  # at the last visit
    standing=MARK,  # its last mark, or else its forecast
    last_sent=layout(ts="<i8", price="<f8", mark=MARK),  # its `seq` is 0 until there has been one
    deviation="<f8",  # the linear model's root mean squared error
    error_scale="<f8",
    multiplier="<f8",
    reference_weight="<f8",  # how far its references are followed, from 0 to 1
    samples="<i8",
    has_sample="?",  # a round has written its features since its last trade
    anchored="?",  # its references have been read since its last trade
    is_quieter_month="?",
    marked="?",
    chosen_reference="<i8",
    product="<i8",
    opening="<i8",  # what its standing band is for
    delivery="<i8",  # the stamp at which its name says that its last week begins, or 0
    expired="?",  # with the same month of a busier product
    product_stamps="<i8",  # its product's `stamps` at its last message,
    usual_stamps="<f8",  # and by how many they usually grow until its next
    grid=PRICE_GRID,
    width_before_run="<f8",
    features=("<f8", FEATURE_COUNT),
    # What others read of it.
    value="<f8",  # its price without the bid-ask bounce
    level="<f8",  # an index that follows the value, except for jumps that no market makes
    updated_at="<f8",
    market_at_update="<f8",
    beta="<f8",
    spacing="<f8",  # the family's trades between two of its own
    counted_at="<i8",
    suspect_prints="<i8",
    suspect_value="<f8",
    suspect_since="<f8",
    references=(REFERENCE, 3),
    linear=layout(
        shifts=("<f8", FEATURE_COUNT),  # the weights less their priors, so a blank record predicts with the priors
        moments=("<f8", FEATURE_COUNT),
        products=("<f4", (FEATURE_COUNT, FEATURE_COUNT)),
    ),
    # What only its own messages touch.
    trades="<i8",
    move_scale="<f8",
    moves="<i8",
    session="<i8",
    usual_spread="<f8",
    market_ratio="<f8",
    market_xy="<f8",
    market_xx="<f8",
    log_odds="<f8",  # that following its references beats ignoring them
    candidates_tried="<i8",
    listed="<i8",
    next_listed="<i8",
    recent_at="<i8",
    skew="<i8",  # by how much its stamps were last found wrong
    last_message="<i8",
    stamps="<i8",  # those at which it has had a message
    is_continuous="?",
    rolls="?",  # its next value is that of another month
    openings=TOTALS,  # over its first trades of sessions, with errors as shares of the last price
)

MESSAGE = layout(
    member="<i8",
    ts="<i8",
    row="<i8",
    price="<f8",
    pending=MARK,
    quote=("<f8", 4),
    time_settled="?",
    held="?",
    is_split="?",
)
"""A trade with the forecast made at it, or a quote, whose price is NaN. A `held` one had to wait for later ones."""

FAMILY_CLOCK = layout(
    now="<i8",  # a stamp
    next_round="<i8",
    elapsed="<f8",  # it never runs back, and counts a closed market as one long pause
    usual_gap="<f8",
    gaps="<i8",
    session="<i8",
    started="?",
    last_sender="<i8",
    # The messages that wait, as a ring.
    first="<i8",
    waiting="<i8",
    queue=(MESSAGE, QUEUE),
    # The stamps of the latest rounds. When the clock is set back they are copied, so as not to be used again.
    rounds="<i8",
    stamps=("<i8", STAMPS),
    used_stamps=("<i8", STAMPS),
    used_until="<i8",
    corrections="<i8",  # times that it was set back, and clock messages that it has doubted
    # What clock messages have done. Without them, all stay zero.
    last_watermark="<i8",  # the stamp of the latest, believed or not
    doubts_watermarks="?",  # until one comes that is near the ticks' time
    watermarks_jumped="?",  # since the last tick
    watermark_lead="<i8",  # in microseconds after `now`: the latest that was believed,
    round_lead="<i8",  # and the last round that was made early
    lateness="<i8",  # by how much such rounds have put `now` ahead of the ticks' own stamps
)

FAMILY_RULES = layout(
    fitted="?",
    peaks=("<f8", (2, SETS)),
    gains=("<f8", (SETS, SETS, PARTS)),
    sums_xx=("<f8", (SETS, SETS, PARTS)),
    widths=("<f8", (SETS, SETS)),
    samples=("<f8", (SETS, SETS)),
)
"""A rule for each set of the references' move and each set of the wait. Gains and widths are stored less 1."""

SAMPLE = layout(grades=("<f4", 2), parts=("<f4", PARTS), error="<f4")
"""The two antecedents from 0 to 1, and the linear model's parts and error, in the member's usual errors."""

FAMILY = layout(
    every="<i8",
    coverage="<f8",
    fits_left="<i8",
    members="<i8",
    messages="<i8",
    trades="<i8",
    # The market: the busiest member's moves, chained from one such member to the next.
    level="<f8",
    level_before="<f8",  # at the end of the stamp before
    busiest=("<i8", BUSIEST),
    by_price=("<i4", (BUCKETS, 2)),
    # A linked list of the members that have traded at the present stamp.
    listing="<i8",
    first_listed="<i8",
    # Whom the next round visits: a ring of those with recent messages, and then the others from `cursor` on.
    recent=("<i4", RECENT),
    recents="<i8",
    recents_at_round="<i8",
    messages_at_round="<i8",
    cursor="<i8",
    budget="<f8",  # of marks
    clock=FAMILY_CLOCK,
    rules=FAMILY_RULES,
    usual_weight="<f8",
    usual_coverage_error="<f8",
    usual_log_odds="<f8",
    last_expired="<i8",  # the latest member that was seen beyond doubt to expire
    gaps=GAPS,
    opening_multipliers=(MEAN, (2, 2)),  # by whether the whole family closed, and whether the gap has been seen
    # The samples for the next fit. `job_at` is the sample after which a running fit began, or 0.
    sampling_credit="<f8",
    sampled="<i8",
    job_at="<i8",
    next_job="<i8",
    rules_at_job=FAMILY_RULES,
    window=(SAMPLE, FIT_WINDOW + FIT_DELAY),
)
