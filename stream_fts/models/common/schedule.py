"""When a symbol is repartitioned, and the recent values that a repartition job works on.

The schedule goes by the tick count alone, so that it is the same live and in a backtest.
"""

from stream_fts.jit import Record, inner, layout
from stream_fts.models.settings import MIN_WINDOW
from stream_fts.stats.bands import has_just_unlocked
from stream_fts.stats.ewma import SCALING_MOVES

MIN_INSTANCES = 30
"""river's default."""
DELTA = 0.05
"""For values from 0 to 1: a smaller shift of the mean is tolerated."""
THRESHOLD = 10.0
"""High enough that a burst of volatility passes, and only a lasting change counts."""

DETECTOR = layout(count="<i8", level="<f8", rise="<f8", fall="<f8")


@inner
def drifted(detector: Record, value: float) -> bool:
    """Take in a value from 0 to 1, and say whether their mean has shifted. If so, start afresh.

    This is the two-sided Page-Hinkley test (Page 1954; Hinkley 1971). There is drift when either sum passes THRESHOLD:

        rise = max(0, rise + (x - mean) - DELTA),   fall = max(0, fall - (x - mean) - DELTA)

    A test holds it to `river.drift.PageHinkley`, whose state could not be part of a snapshot.
    """
    first = detector.count == 0
    detector.count += 1
    detector.level += (value - detector.level) / detector.count
    deviation = value - detector.level
    detector.rise = 0.0 if first else max(0.0, detector.rise + deviation - DELTA)
    detector.fall = 0.0 if first else max(0.0, detector.fall - deviation - DELTA)
    if detector.count < MIN_INSTANCES or max(detector.rise, detector.fall) <= THRESHOLD:
        return False
    detector.count, detector.level = 0, 0.0
    return True


MAX_WINDOW = 2048
"""Ticks. It bounds the time of a job and the size of a snapshot."""
DELAY_SHARE = 8
"""A job takes effect an eighth of its window later, which gives it the time to run in the background."""
MAX_DELAY = MAX_WINDOW // DELAY_SHARE
HISTORY_LENGTH = MAX_WINDOW + MAX_DELAY
GROWTH = 4
"""While a regime is young, each job comes at four times the age of the one before."""

HISTORY = layout(flags=("u1", HISTORY_LENGTH), values=("<f8", HISTORY_LENGTH))
"""A ring, with tick n at (n - 1) % HISTORY_LENGTH. A job's window stays in it until the job takes effect."""

_JOB = layout(at="<i8", window="<i8")
"""A repartition after tick `at`, on the last `window` ticks."""

SCHEDULE = layout(
    regime_start="<i8",
    upcoming=_JOB,
    running=_JOB,
    effect_at="<i8",
    detector=DETECTOR,
    drift_scale="<f8",
)
"""`regime_start` and `effect_at` are tick counts. `effect_at` is 0 while no job runs."""


@inner
def remember(history: Record, seq: int, value: float, flags: int) -> None:
    index = (seq - 1) % HISTORY_LENGTH
    history.values[index], history.flags[index] = value, flags


@inner
def _schedule_next(schedule: Record, seq: int, period: int) -> None:
    """Set the next job: soon while the regime is young, then once a period."""
    job = schedule.upcoming
    job.at = min(schedule.regime_start + max(GROWTH * (seq - schedule.regime_start), MIN_WINDOW), seq + period)
    job.at = max(job.at, seq + MIN_WINDOW // 2)
    job.window = min(job.at - schedule.regime_start, MAX_WINDOW)


@inner
def _start(schedule: Record, seq: int, period: int) -> None:
    running, upcoming = schedule.running, schedule.upcoming
    running.at, running.window = seq, upcoming.window
    _schedule_next(schedule, seq, period)
    schedule.effect_at = seq + max(1, min(running.window // DELAY_SHARE, (upcoming.at - seq) // 4))


@inner
def _regime_changed(schedule: Record, tape: Record) -> bool:
    """The Page-Hinkley test on the size of a move, graded against the scale at the regime's start."""
    if tape.change == 0:
        return False
    changed = drifted(schedule.detector, abs(tape.change) / (abs(tape.change) + schedule.drift_scale))
    if changed:
        schedule.drift_scale = tape.move_scale
    return changed


@inner
def plan_repartition(schedule: Record, tape: Record, params: Record, has_sets: bool, outside: bool) -> None:
    """Start a job if one is due after this tick.

    Drift, or a level outside the universe, begins a new regime. Its first job waits for MIN_WINDOW ticks,
    because the window at that moment holds little but the old regime.
    """
    seq, idle = tape.seq, schedule.effect_at == 0
    if not has_sets:
        if idle and has_just_unlocked(tape.grid):
            # A window that held the whole lock would add nothing, and would delay the first sets by an eighth of it.
            schedule.regime_start = max(0, seq - params.warmup)
        if idle and seq >= params.warmup and tape.moves > SCALING_MOVES:
            schedule.upcoming.window = min(seq - schedule.regime_start, MAX_WINDOW)
            schedule.drift_scale = tape.move_scale
            _start(schedule, seq, params.repartition_every)
    elif params.repartition_every > 0:
        changed = _regime_changed(schedule, tape) or outside
        if seq == schedule.upcoming.at:
            _start(schedule, seq, params.repartition_every)
        elif changed and seq > schedule.regime_start + MIN_WINDOW:
            schedule.regime_start = seq
            _schedule_next(schedule, seq, params.repartition_every)


@inner
def repartition_at_once(schedule: Record, tape: Record, period: int) -> None:
    """Let a job take effect at the next tick, and begin a new regime there. No other job may be running."""
    running = schedule.running
    running.at, running.window, schedule.effect_at = tape.seq, min(tape.seq, MAX_WINDOW), tape.seq + 1
    schedule.regime_start, schedule.drift_scale = tape.seq, tape.move_scale
    _schedule_next(schedule, tape.seq, period)
