"""Realised volatility over several memories of market time (Corsi's HAR, 2009), and its usual course through the day.

For a memory of T seconds, the variance a second is a ratio of two sums that decay by exp(-gap / T): of the squared
changes from one stamp to the next, and of the gaps. Changes within a stamp are mostly bounce, and count as their sum.

No memory foresees the burst that follows an opening, so its usual size is learned apart, and added while it lasts.
"""

import math

from stream_fts.jit import Floats, Record, inner, layout
from stream_fts.stats.ewma import FLUSH_BELOW
from stream_fts.times import DAY, DAY_PARTS, MINUTE, SECOND, part_of_day

MEMORIES = (20.0, 120.0, 900.0, 50_000.0)
"""Seconds of trading. The last is about a day of a future that also trades at night."""
TIMES_OF_DAY, MINUTES_OF_DAY = 288, 1440
"""Five minutes each, and one."""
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


SHORT, MEDIUM, LONG, DAILY = range(len(MEMORIES))
RECENT_TRADES_SECONDS = 10.0
SEASON_SECONDS, SEASON_PRIOR_SECONDS = 3000.0, 100.0
"""A time of day remembers about its last ten days, and starts as if it had been average for a third of one."""
MAX_RELATIVE_SQUARE = 300.0
"""One jump adds to its time of day at most as much as the five minutes usually have."""
MINUTE_PRIOR_SECONDS = 60.0
"""A minute starts as if it had been like the five around it for one day."""
OPENING_SECONDS, OPENING_KEEP = 10, 0.9
"""An opening's first seconds are a time of day of their own, which remembers about its last ten."""
FIRST_OPENING, MAX_OPENING_SQUARE = 300.0, 3000.0
"""Until they are learned, those seconds are taken to move as much as five average minutes."""
OPENING_SHARE = 0.2
"""Of their variance. The rest is bounce, or shows at once in the short memory."""


@inner
def decay(gap: float, memory: float) -> float:
    """exp(-u) as 1 / (1 + u + u^2 / 2), which rounds alike on every machine."""
    u = gap / memory
    return 1 / (1 + u + u * u / 2)


@inner
def _time_of_day(ts: int) -> int:
    return ts % DAY // (DAY // TIMES_OF_DAY)


@inner
def _season(volatility: Record, ts: int) -> float:
    """The usual variance at this time of day, relative to the whole day's."""
    at = _time_of_day(ts)
    return float(
        (volatility.seasonal_squares[at] + SEASON_PRIOR_SECONDS)
        / (volatility.seasonal_seconds[at] + SEASON_PRIOR_SECONDS)
    )


@inner
def _minute_season(volatility: Record, ts: int) -> float:
    """The usual variance in this minute of the day, shrunk toward that of its five.

    Other markets open on the minute.
    """
    at, prior = ts % DAY // MINUTE, MINUTE_PRIOR_SECONDS * _season(volatility, ts)
    return float((volatility.minute_squares[at] + prior) / (volatility.minute_seconds[at] + MINUTE_PRIOR_SECONDS))


@inner
def open_session(volatility: Record, ts: int) -> None:
    part, volatility.opened = part_of_day(ts), ts
    volatility.opening_squares[part] *= OPENING_KEEP
    volatility.openings[part] = volatility.openings[part] * OPENING_KEEP + 1


@inner
def opening_variance(volatility: Record) -> float:
    """What is left of the burst that follows an opening, in seconds of the daily variance."""
    left = 1 - (volatility.now - volatility.opened) / (OPENING_SECONDS * SECOND)
    if left <= 0:
        return 0.0
    part = part_of_day(volatility.opened)
    return float(OPENING_SHARE * left * (volatility.opening_squares[part] + FIRST_OPENING) / volatility.openings[part])


@inner
def _learn_season(volatility: Record, relative: float, gap: float) -> None:
    """`relative` is a squared change, in seconds of the daily variance."""
    if volatility.now - volatility.opened < OPENING_SECONDS * SECOND:
        volatility.opening_squares[part_of_day(volatility.opened)] += min(relative, MAX_OPENING_SQUARE)
        return
    at, keep, relative = _time_of_day(volatility.now), decay(gap, SEASON_SECONDS), min(relative, MAX_RELATIVE_SQUARE)
    volatility.seasonal_squares[at] = volatility.seasonal_squares[at] * keep + relative
    volatility.seasonal_seconds[at] = volatility.seasonal_seconds[at] * keep + gap
    at, keep = volatility.now % DAY // MINUTE, decay(gap, SEASON_SECONDS / 5)
    volatility.minute_squares[at] = volatility.minute_squares[at] * keep + relative
    volatility.minute_seconds[at] = volatility.minute_seconds[at] * keep + gap


@inner
def end_stamp(volatility: Record, gap: float) -> None:
    """Take in the change over the stamp that is now over, and the seconds until the next."""
    change, volatility.level_before = volatility.level - volatility.level_before, volatility.level
    for j in range(len(MEMORIES)):
        keep = decay(gap, MEMORIES[j])
        squares = (volatility.squares[j] + change * change) * keep
        volatility.squares[j] = squares if squares > FLUSH_BELOW else 0.0
        volatility.seconds[j] = volatility.seconds[j] * keep + MEMORIES[j] * (1 - keep)
    volatility.recent_trades *= decay(gap, RECENT_TRADES_SECONDS)
    volatility.usual_trades *= decay(gap, MEMORIES[LONG])
    if volatility.squares[DAILY] > 0:
        _learn_season(volatility, change * change * volatility.seconds[DAILY] / volatility.squares[DAILY], gap)
    season = _season(volatility, volatility.now)
    volatility.recent_season = season + (volatility.recent_season - season) * decay(gap, MEMORIES[LONG])


@inner
def deviations(volatility: Record) -> tuple[float, float, float, float]:
    """For each memory, the standard deviation of one second's change, with the present stamp's so far."""
    change, squares, seconds = volatility.level - volatility.level_before, volatility.squares, volatility.seconds
    return (
        math.sqrt((squares[SHORT] + change * change) / max(seconds[SHORT], 1.0)),
        math.sqrt((squares[MEDIUM] + change * change) / max(seconds[MEDIUM], 1.0)),
        math.sqrt((squares[LONG] + change * change) / max(seconds[LONG], 1.0)),
        math.sqrt((squares[DAILY] + change * change) / max(seconds[DAILY], 1.0)),
    )


@inner
def write_predictors(
    volatility: Record, horizon: Record, sigma: tuple[float, float, float, float], out: Floats
) -> None:
    """Seven guesses at the size of the move over a horizon, in units of price."""
    root, middle, end = horizon.root_seconds, volatility.now + horizon.micros // 2, volatility.now + horizon.micros
    season = (_minute_season(volatility, middle) + _minute_season(volatility, end)) / 2
    usual_pace = volatility.usual_trades / max(volatility.seconds[LONG], 1.0)
    out[0], out[1], out[2] = root * sigma[SHORT], root * sigma[MEDIUM], root * sigma[LONG]
    out[3] = abs(volatility.level - horizon.mean_level)
    out[4] = out[2] * math.sqrt(volatility.recent_trades / RECENT_TRADES_SECONDS / usual_pace)
    out[5] = root * sigma[DAILY] * math.sqrt(season)
    out[6] = out[2] * math.sqrt(season / volatility.recent_season)


@inner
def forget_volatility(volatility: Record) -> None:
    """Forget the size of moves, after a split. The course through the day has no unit, and stays."""
    volatility.level = volatility.level_before = volatility.recent_trades = volatility.usual_trades = 0.0
    for j in range(len(MEMORIES)):
        volatility.squares[j] = volatility.seconds[j] = 0.0
