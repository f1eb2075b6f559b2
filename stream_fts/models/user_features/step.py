"""The kernel that corrects a model's forecasts by the user's features.

With m the model's move and e_j the estimates of feature j's groups, both in scales, a ridge regression predicts the
model's error, and the errors of its two probabilities:

    forecast = the model's forecast + shrinkage * scale * (w_0 q m + sum of w_j . e_j)

q is the share of the features that this trade has. The first term lets a strong feature take over from the model, and a
trade without any feature keeps the model's forecast exactly. The interval is learned anew on the smaller errors.
"""

import numpy as np

from stream_fts.jit import Floats, Ints, Record, Records, inner, kernel, layout
from stream_fts.limits import MAX_FEATURES
from stream_fts.models.common.outlook import OUTLOOK, has_interval, rescale_interval, update_interval, write_interval
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.schedule import DELAY_SHARE, HISTORY_LENGTH, MAX_DELAY
from stream_fts.models.common.stage import JOB_DUE, JOB_STARTS, STEP_DONE
from stream_fts.models.common.tape import TAPE, read_trade, rescale_tape
from stream_fts.models.fts.regression import FORGETTING, REFIT_LATER, REFIT_YOUNG, YOUNG_SAMPLES, as_probabilities
from stream_fts.models.user_features.sets import MAX_VALUE, RULES, estimate, grades_of, learn, score_of
from stream_fts.stats.ewma import MAX_SCALES, clamp
from stream_fts.stats.ridge import TARGETS, close_sample, open_sample, predict_targets, refit, ridge_layout
from stream_fts.stats.shrinkage import SHRINKAGE, reset_shrinkage, shrinkage_factor, update_shrinkage

RING = HISTORY_LENGTH + 1
"""A job's window, the ticks until it takes effect, and the one whose outcome is still open."""
MODEL_INPUTS, FEATURE_INPUTS = 3, 4
"""Of the regression. The model gives its move and its two probabilities. A feature's groups give the same three, and
a move that depends on the side of the last one."""

FEATURE = layout(
    rules=RULES,
    fitted_on="<i8",  # the values that the sets in force came from
    present="<i8",  # the trades that have had a value
    part="<f8",  # what it adds to the standing forecast, in units of price
    gain="<f8",  # its share of the squared error that the features have removed
    values=("<f8", RING),
)

STATE = layout(
    count="<i8",
    coverage="<f8",
    period="<i8",  # ticks between fits, or 0 to keep the first sets
    tape=TAPE,
    outlook=OUTLOOK,
    model=FORECAST,  # the model's own standing forecast,
    latest=FORECAST,  # and the corrected one
    # The open sample.
    side="<f8",
    move_scale="<f8",
    has_sample="?",
    correction="<f8",  # before shrinkage
    # Over all scored trades: the squared errors of the last price and of the model alone.
    scored="<i8",
    squared_move="<f8",
    squared_error="<f8",
    # The fit after tick `job_at` takes effect at tick `effect_at`, which is 0 while none runs.
    job_at="<i8",
    effect_at="<i8",
    next_job="<i8",
    began="<i8",  # the ticks before the youngest feature had its first value
    shrinkage=SHRINKAGE,
    ridge=ridge_layout(MODEL_INPUTS + MAX_FEATURES * FEATURE_INPUTS),
    # Rings, with tick n at n % RING: the side of its last move, and the change that followed, if learned, or NaN.
    sides=("i1", RING),
    outcomes=("<f4", RING),
    features=(FEATURE, MAX_FEATURES),
)


FIRST_FIT, LONGEST_PERIOD = 64, 4096
"""Ticks. Each fit comes at twice the youngest feature's age at the one before, and then once a period."""
PENALTIES = np.array([30.0] * MODEL_INPUTS + [3.0, 3.0, 3.0, 10.0] * MAX_FEATURES)
"""The groups of a useless feature estimate nearly nothing, so these hold its weights, and not a good one's, at 0."""
PRIORS = np.zeros(len(PENALTIES))


@inner
def _inputs(state: Record) -> int:
    return int(MODEL_INPUTS + FEATURE_INPUTS * state.count)


@inner
def _score(state: Record, move: float, error: float) -> None:
    """The correction c removes error^2 - (error - c)^2, which is shared out as part_j (2 error - c)."""
    state.scored += 1
    state.squared_move += move * move
    state.squared_error += error * error
    for j in range(state.count):
        state.features[j].gain += state.features[j].part * (2 * error - (state.latest.forecast - state.model.forecast))


@inner
def _learn(state: Record, at: int, change: float, model_move: float) -> None:
    """Teach the groups and the regression the change that followed the tick at this place of the rings."""
    outcome = state.outcomes[at] = np.float32(change / state.move_scale)
    for j in range(state.count):
        rules, value = state.features[j].rules, state.features[j].values[at]
        if rules.partition.size and not np.isnan(value):
            learn(rules, score_of(rules.scale, value), state.side, float(outcome))
    if not state.has_sample:
        return
    update_shrinkage(state.shrinkage, state.correction, change - model_move)
    ridge = state.ridge
    sample = ridge.block[open_sample(ridge)]
    sample[0] = (change - model_move) / state.move_scale
    sample[1], sample[2] = (change > 0) - state.model.p_up, (change < 0) - state.model.p_down
    close_sample(ridge, _inputs(state), 1.0)
    period = REFIT_YOUNG if ridge.samples <= YOUNG_SAMPLES else REFIT_LATER
    if ridge.samples % period == 0:
        refit(ridge, _inputs(state), PENALTIES, 1.0, PRIORS, 1 - FORGETTING * period)


@inner
def _write_inputs(state: Record, inputs: Floats, at: int) -> int:
    """Return the number of features that have both a value and sets."""
    usable = 0
    for j in range(state.count):
        rules, value, first = state.features[j].rules, state.features[j].values[at], MODEL_INPUTS + FEATURE_INPUTS * j
        inputs[first] = inputs[first + 1] = inputs[first + 2] = inputs[first + 3] = 0.0
        if rules.partition.size and not np.isnan(value):
            lower, grade = grades_of(rules, score_of(rules.scale, value))
            inputs[first], inputs[first + 1], inputs[first + 2] = estimate(rules.groups, rules.general, lower, grade)
            inputs[first + 3] = state.side * estimate(rules.mirrored, rules.general_mirrored, lower, grade)[0]
            usable += 1
    share, model = usable / state.count, state.model
    inputs[0] = share * clamp((model.forecast - state.tape.price) / state.move_scale, MAX_SCALES)
    inputs[1], inputs[2] = share * model.p_up, share * model.p_down
    return usable


@inner
def _share_out(state: Record, inputs: Floats, total: float, unit: float) -> None:
    """Each feature's part of the correction: its own terms, and of the model's terms a share by its size."""
    weights, own_total, size = state.ridge.weights[0], 0.0, 0.0
    for j in range(state.count):
        part = 0.0
        for i in range(MODEL_INPUTS + FEATURE_INPUTS * j, MODEL_INPUTS + FEATURE_INPUTS * (j + 1)):
            part += weights[i] * inputs[i] * unit
        state.features[j].part, own_total, size = part, own_total + part, size + abs(part)
    for j in range(state.count):
        share = abs(state.features[j].part) / size if size > 0 else 1 / state.count
        state.features[j].part += (total - own_total) * share


@inner
def _correct(state: Record, at: int) -> None:
    latest, inputs = state.latest, state.ridge.block[open_sample(state.ridge), TARGETS:]
    for j in range(state.count):
        state.features[j].part = 0.0
    state.has_sample = latest.warm and state.move_scale > 0 and _write_inputs(state, inputs, at) > 0
    if state.has_sample:
        move, up, down = predict_targets(state.ridge, _inputs(state))
        shrinkage, state.correction = shrinkage_factor(state.shrinkage), move * state.move_scale
        _share_out(state, inputs, shrinkage * state.correction, shrinkage * state.move_scale)
        latest.forecast += shrinkage * state.correction
        latest.p_up, latest.p_down = as_probabilities(latest.p_up + up, latest.p_down + down)
    state.outlook.move = latest.forecast - state.tape.price
    if latest.warm and has_interval(state.outlook) and state.ridge.samples:
        write_interval(state.outlook, state.tape, latest, state.coverage)


@inner
def _step(state: Record, price: float, ts: int, values: Floats, forecast: Record) -> int:
    tape, before = state.tape, state.tape.price
    if forecast.is_split and before > 0:
        rescale_interval(state.outlook, rescale_tape(tape, price))
        reset_shrinkage(state.shrinkage)
    read_trade(tape, price, ts, 0.0, False)
    if tape.seq > 1 and not tape.is_break:
        _score(state, price - before, price - state.model.forecast)
    update_interval(state.outlook, tape, state.coverage)
    if tape.learnable and state.move_scale > 0:
        _learn(state, (tape.seq - 1) % RING, tape.change, state.model.forecast - before)

    at = tape.seq % RING
    state.side = -1.0 if tape.change < 0 or (tape.change == 0 and state.side < 0) else 1.0
    state.move_scale, state.sides[at], state.outcomes[at] = tape.move_scale * tape.has_scale, state.side, np.nan
    for j in range(state.count):
        is_known = np.isfinite(values[j])
        state.features[j].values[at] = clamp(values[j], MAX_VALUE) if is_known else np.nan
        state.features[j].present += is_known
        if is_known and state.features[j].present == 1:
            state.began, state.next_job = tape.seq - 1, max(tape.seq - 1 + FIRST_FIT, state.effect_at)
    state.model = state.latest = forecast
    _correct(state, at)

    if tape.seq < max(state.next_job, FIRST_FIT):
        return STEP_DONE
    age = tape.seq - state.began
    state.job_at, state.effect_at = tape.seq, tape.seq + min(age // DELAY_SHARE, MAX_DELAY)
    state.next_job = max(tape.seq + min(age, state.period or LONGEST_PERIOD, LONGEST_PERIOD), state.effect_at)
    return JOB_STARTS


@kernel
def advance(
    states: Records,
    rows: Ints,
    start: int,
    slots: Ints,
    price: Floats,
    ts: Ints,
    values: Floats,
    forecasts: Records,
    paths: Floats,
) -> tuple[int, int]:
    """Correct the `forecasts` and `paths` of `rows[start:]` until a fit needs the caller."""
    for position in range(start, len(rows)):
        row = rows[position]
        state = states[slots[row]]
        if forecasts[row].no_trade:
            forecasts[row] = state.latest
            forecasts[row].no_trade = True
            continue
        if state.effect_at == state.tape.seq + 1:
            return position, JOB_DUE
        status = _step(state, price[row], ts[row], values[row], forecasts[row])
        forecasts[row] = state.latest
        for step in range(paths.shape[1]):
            paths[row, step] += state.latest.forecast - state.model.forecast
        if len(paths):
            paths[row, 0] = state.latest.forecast
        if status == JOB_STARTS:
            return position + 1, status
    return len(rows), STEP_DONE
