"""The records of one family. A member is known by its number, and number 0 is nobody."""

from stream_fts.fuzzy.descent import descent_layout
from stream_fts.jit import layout

NOBODY = 0
KIN, PEER, CHALLENGER = range(3)
"""A member's references: the busiest other month by name, the best one found by its moves, and one on trial."""

TERMS, PARTS = 12, 4
SETS = 3
WINDOW, DELAY = 4096, 64
QUEUE, STAMPS, RECENT = 16, 128, 4096
BUCKETS, BUSIEST = 1024, 8

MARK = layout(seq="<i8", mark="<f8", lower="<f8", upper="<f8")
"""What is said of a symbol's next trade. The interval is NaN until there have been a few cases."""
SENT = layout(member="<i8", row="<i8", ts="<i8", price="<f8", said=MARK)
"""A mark, with the row of the message that made the clock reach it."""

REFERENCE = layout(
    who="<i8",
    level="<f8",
    heard="<f8",
    carried="<f8",
    stretched=("<f8", 2),
    usual=("<f8", 2),
    meetings="<i8",
    cross="<f8",
    power="<f8",
    own_power="<f8",
    cases="<f8",
)
"""Another member, as it stood at this one's last trade.

`level` is 0 until that has been read. `carried` is the move of the reference that it replaced since. `usual` is
the ratio of the two, over a short and a long memory, and `stretched` is the move that would restore it. The sums
are its record.
"""

MEMBER = layout(
    # What a round reads and writes.
    visited="<i8",
    seq="<i8",
    price="<f8",
    own_move="<f8",
    traded="<f8",
    pace="<f8",
    waited="<f8",
    waits="<i8",
    market_level="<f8",
    market_seen="<f8",
    standing=MARK,
    deviation="<f8",
    scale="<f8",
    stretch="<f8",
    trusted="<f8",
    cases="<i8",
    has_case="?",
    anchored="?",
    named="?",
    marked="?",
    sister="<i8",
    product="<i8",
    terms=("<f8", TERMS),
    # What others read of it.
    value="<f8",
    level="<f8",
    heard="<f8",
    market_when_heard="<f8",
    beta="<f8",
    spacing="<f8",
    counted_at="<i8",
    doubts="<i8",
    doubted="<f8",
    doubted_since="<f8",
    references=(REFERENCE, 3),
    linear=descent_layout(TERMS),
    # What only its own messages touch.
    trades="<i8",
    unit="<f8",
    moves="<i8",
    session="<i8",
    usual_spread="<f8",
    market_ratio="<f8",
    market_cross="<f8",
    market_power="<f8",
    evidence="<f8",
    nominations="<i8",
    listed="<i8",
    next_listed="<i8",
    recent_at="<i8",
    skew="<i8",
    spoke="<i8",
)
"""One symbol. Times other than stamps are seconds on the family's `elapsed`, or for `visited` microseconds.

`pace` is its usual wait, and `spacing` the family's trades between two of its own. `value` is its price without
the bounce, and `level` follows that, but for jumps that no market makes. `evidence` is the log of the odds that
following its references beats ignoring them, and `trusted` is how far they are followed.
"""

MESSAGE = layout(member="<i8", ts="<i8", row="<i8", price="<f8", said=MARK, quote=("<f8", 4), judged="?", held="?")
CLOCK = layout(
    now="<i8",
    next_round="<i8",
    elapsed="<f8",
    usual_gap="<f8",
    gaps="<i8",
    session="<i8",
    started="?",
    speaker="<i8",
    first="<i8",
    waiting="<i8",
    queue=(MESSAGE, QUEUE),
    rounds="<i8",
    stamps=("<i8", STAMPS),
    taken=("<i8", STAMPS),
    taken_until="<i8",
)
"""`now` is the family's time as a stamp. `elapsed` never runs back, and counts a closed market as one long pause.

`stamps` are those of the latest rounds. When the clock is set back they become `taken`, and are not used again.
"""

RULES = layout(
    fitted="?",
    peaks=("<f8", (2, SETS)),
    gains=("<f8", (SETS, SETS, PARTS)),
    powers=("<f8", (SETS, SETS, PARTS)),
    widths=("<f8", (SETS, SETS)),
    cases=("<f8", (SETS, SETS)),
)
"""A rule for each set of the references' move and each set of the wait. Gains and widths are kept less 1."""

CASE = layout(grades=("<f4", 2), parts=("<f4", PARTS), error="<f4")
"""The two antecedents from 0 to 1, and the linear form's parts and error in the symbol's usual errors."""

FAMILY = layout(
    every="<i8",
    coverage="<f8",
    fits_left="<i8",
    members="<i8",
    messages="<i8",
    trades="<i8",
    level="<f8",
    level_before="<f8",
    busiest=("<i8", BUSIEST),
    by_price=("<i4", (BUCKETS, 2)),
    listing="<i8",
    first_listed="<i8",
    recent=("<i4", RECENT),
    recents="<i8",
    recents_at_round="<i8",
    messages_at_round="<i8",
    cursor="<i8",
    credit="<f8",
    clock=CLOCK,
    rules=RULES,
    usual_weight="<f8",
    usual_surprise="<f8",
    usual_evidence="<f8",
    owed="<f8",
    sampled="<i8",
    job_at="<i8",
    next_job="<i8",
    rules_at_job=RULES,
    window=(CASE, WINDOW + DELAY),
)
"""`level` is the market: the busiest member's moves, chained from one such member to the next.

`listed` members have traded at the present stamp. `job_at` is the sample after which a fit began, or 0.
"""
