"""When a symbol is repartitioned, by its tick count alone, and the recent values that a job works on."""

from stream_fts.core.drift import DETECTOR, drifted
from stream_fts.core.tape import SCALING_MOVES
from stream_fts.jit import Record, inner, layout

MAX_WINDOW = 2048
MIN_WINDOW = 128
MAX_DELAY = MAX_WINDOW // 8
HISTORY_LENGTH = MAX_WINDOW + MAX_DELAY
GROWTH = 4

HISTORY = layout(flags=("u1", HISTORY_LENGTH), values=("<f8", HISTORY_LENGTH))
"""A ring, with tick n at (n - 1) % HISTORY_LENGTH. A job's window stays in it until the job takes effect."""

JOB = layout(at="<i8", window="<i8")
"""A repartition after tick `at`, on the last `window` ticks."""

SCHEDULE = layout(
    origin="<i8",
    upcoming=JOB,
    running=JOB,
    effect_at="<i8",
    detector=DETECTOR,
    drift_unit="<f8",
)
"""`origin` is the tick at which the present regime began. `effect_at` is 0 while no job runs."""


@inner
def remember(history: Record, seq: int, value: float, flags: int) -> None:
    place = (seq - 1) % HISTORY_LENGTH
    history.values[place], history.flags[place] = value, flags


@inner
def _book(schedule: Record, seq: int, period: int) -> None:
    """Set the next job: soon while the regime is young, then once a period."""
    job = schedule.upcoming
    job.at = min(schedule.origin + max(GROWTH * (seq - schedule.origin), MIN_WINDOW), seq + period)
    job.at = max(job.at, seq + MIN_WINDOW // 2)
    job.window = min(job.at - schedule.origin, MAX_WINDOW)


@inner
def _start(schedule: Record, seq: int, period: int) -> None:
    running, upcoming = schedule.running, schedule.upcoming
    running.at, running.window = seq, upcoming.window
    _book(schedule, seq, period)
    schedule.effect_at = seq + max(1, min(running.window // 8, (upcoming.at - seq) // 4))


@inner
def _regime_changed(schedule: Record, tape: Record) -> bool:
    if tape.change == 0:
        return False
    changed = drifted(schedule.detector, abs(tape.change) / (abs(tape.change) + schedule.drift_unit))
    if changed:
        schedule.drift_unit = tape.unit
    return changed


@inner
def plan(schedule: Record, tape: Record, params: Record, has_sets: bool, outside: bool) -> None:
    """Start a job if one is due after this tick.

    Drift, or a level outside the universe, begins a new regime. Its first job waits for MIN_WINDOW ticks,
    because the window at that moment holds little but the old regime.
    """
    seq, idle = tape.seq, schedule.effect_at == 0
    if not has_sets:
        if idle and seq >= params.warmup and tape.moves > SCALING_MOVES:
            schedule.upcoming.window = min(seq, MAX_WINDOW)
            schedule.drift_unit = tape.unit
            _start(schedule, seq, params.period)
    elif params.period > 0:
        changed = _regime_changed(schedule, tape) or outside
        if seq == schedule.upcoming.at:
            _start(schedule, seq, params.period)
        elif changed and seq > schedule.origin + MIN_WINDOW:
            schedule.origin = seq
            _book(schedule, seq, params.period)
