"""The record of one symbol's forecasts for seconds ahead. It exists only with `--ahead`."""

from stream_fts.jit import layout
from stream_fts.limits import MAX_AHEAD
from stream_fts.models.common.tape import TAPE
from stream_fts.stats.ridge import ridge_layout
from stream_fts.times import DAY_PARTS

MEMORIES = (20.0, 120.0, 900.0, 50_000.0)
"""Seconds of trading. The last is about a day of a future that also trades at night."""
TIMES_OF_DAY, MINUTES_OF_DAY = 288, 1440
"""Five minutes each, and one."""
PREDICTORS = 7
OPEN_SAMPLES = 31
"""For each horizon. Their number grows only with the logarithm of a burst's size."""

VOLATILITY = layout(
    now="<i8",  # the latest stamp
    moved="<i8",  # and that of the latest change of price
    level="<f8",  # the sum of the changes that the tape has accepted, so that a bad print is no volatility
    level_before="<f8",  # as it was at the end of the stamp before
    # For each memory, decayed sums of the squared changes from stamp to stamp, and of the seconds that they took.
    squares=("<f8", len(MEMORIES)),
    seconds=("<f8", len(MEMORIES)),
    recent_trades="<f8",
    usual_trades="<f8",
    # The same two sums for each time of day, with the squares relative to the day's variance.
    seasonal_squares=("<f4", TIMES_OF_DAY),
    seasonal_seconds=("<f4", TIMES_OF_DAY),
    minute_squares=("<f4", MINUTES_OF_DAY),
    minute_seconds=("<f4", MINUTES_OF_DAY),
    recent_season="<f8",
    # The stamp of its last opening, and the relative squares of its openings' first seconds, by the part of the day.
    opened="<i8",
    opening_squares=("<f8", DAY_PARTS),
    openings=("<f8", DAY_PARTS),
)

SAMPLE = layout(
    ts="<i8",
    seq="<i8",
    weight="<f8",  # the trades that it stands for
    price="<f8",
    move="<f8",  # q m
    scale="<f8",
    band=("<f8", 3),
    predictors=("<f8", PREDICTORS),
)
"""A forecast that is kept until its outcome is known."""

SUMS = layout(samples="<f8", trades="<f8", squared_error="<f8", squared_move="<f8", covered="<f8")
"""Of scored samples. All but their count are weighted by the trades that each stands for."""

HORIZON = layout(
    micros="<i8",
    root_seconds="<f8",
    mean_level="<f8",
    # The centre's regression.
    trade_chance="<f8",
    sum_my="<f8",
    sum_mm="<f8",
    # The band's. `learned` counts independent outcomes, and `unfitted` those since the last refit.
    ridge=ridge_layout(PREDICTORS),
    multiplier="<f8",
    width_before_run="<f8",
    learned="<f8",
    unfitted="<f8",
    usual_weight="<f8",
    usual_open="<f8",
    # The open samples, as a ring, and the trades since the last was taken.
    first="<i8",
    open="<i8",
    unsampled="<f8",
    kept=(SAMPLE, OPEN_SAMPLES + 1),
    # The scores of all samples, and in two blocks those of the latest.
    totals=SUMS,
    blocks=(SUMS, 2),
)

STATE = layout(
    count="<i8",
    coverage="<f8",
    tape=TAPE,
    volatility=VOLATILITY,
    latest=("<f8", 3 * MAX_AHEAD),
    horizons=(HORIZON, MAX_AHEAD),
)
"""`latest` has the standing forecast, lower end and upper end of each horizon."""
