"""The step that advances a model by one tick. `learn_one`, the backtest, the service and PSO all run this code.

A model with no fuzzy sets is best written as a user's is, with `update` and `predict`, from which `model_file.py` makes
a kernel. A kernel is a module with the names below. Its functions are `@inner`, and `_step` calls them for
each tick. `state` is a symbol's whole record, and `model` is `state.model`. A value is a change of price, or with
`--on levels` a price.

- `DEFAULTS`: its settings among those of `ModelOptions`. With `intervals` it has fuzzy sets, and is repartitioned.
- `STATE`: the layout of its record, from `record.state_layout`. A new record is all zeros.
- `learn(model, value)`: update the rules with the transition from the present context to `value`.
- `push(model, value, flags)`: make `value` the latest of the context. It must change only `model.context`, which
  is all that is put back after looking ahead. `tape.py` defines the flags. With UNLEARNED, as across a session
  break or for a bad print, a change is 0 and `learn` is not called.
- `predict(model)`: return the next value. It must learn nothing, since it is not called for every tick of a
  repartition.
- `describe(state)`: plain Python. Return an `Explanation` of its sets, its rules and its last forecast.

These are optional, and all but the first are plain Python:

- `forecast(state)`: set the expected move and its probabilities, in place of `record.forecast_from_prediction`.
- `DAMPED`: True if later steps repeat the first, or fade from it where `forecast` calls `update_persistence`. Otherwise
  they come from feeding the model its own predictions.

- `observer()`: an `@inner` function `observe(state, gap, volume, quote)`, which sees all of a trade before `learn`.
- `propose(values, partitioner, intervals)`: knots for a window of values, or None. Fuzzy sets need it.
- `projection(values)`: a function from rows of knots to the nearest that the model allows.
- `restrictions(settings)`: for each setting that it limits further, the name, whether it holds, and what is allowed.
- `migrate_format_1(state, retrained)`: complete a state of format 1 from a new one that has replayed its history.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from stream_fts.fuzzy.sets import excess
from stream_fts.jit import Bytes, Floats, Ints, Record, Records, inner, kernel_for
from stream_fts.models.common.outlook import (
    damped_path,
    has_interval,
    rescale_interval,
    update_interval,
    write_interval,
)
from stream_fts.models.common.record import PARAMS, forecast_from_prediction, is_ready
from stream_fts.models.common.schedule import plan_repartition, remember, repartition_at_once
from stream_fts.models.common.stage import JOB_DUE, JOB_STARTS, STEP_DONE
from stream_fts.models.common.tape import (
    UNLEARNED,
    QuoteFields,
    is_placeholder,
    is_split,
    quote_at,
    read_quote,
    read_trade,
    rescale_tape,
)
from stream_fts.models.settings import Kernel, Settings


@dataclass(frozen=True)
class EntryPoints:
    """The compiled functions that Python calls for one model's kernel."""

    advance: Callable[..., tuple[int, int]]
    advance_one: Callable[..., int]
    look_ahead: Callable[..., None]
    replay: Callable[..., None]


@cache
def params_of(settings: Settings) -> Records:
    """The settings that kernels read, as a record. Each field is the attribute of `settings` with its name."""
    params = np.zeros((), settings.kernel.STATE["model"]["params"])  # Padding too, so equal states are equal bytes.
    own = [tuple(value for _, value in settings.setting)] * bool(settings.setting)
    params[()] = (*(getattr(settings, name) for name in PARAMS.names or ()), *own)
    return params


@inner
def _learn_and_push(kernel: Kernel, model: Record, value: float, flags: int) -> None:
    if not flags & UNLEARNED:
        kernel.learn(model, value)
    kernel.push(model, value, flags)


@inner
def _write_forecast(state: Record) -> None:
    tape, outlook, latest = state.tape, state.outlook, state.latest
    latest.seq, latest.is_break, latest.stepped_back = tape.seq_offset + tape.seq, tape.is_break, tape.stepped_back
    latest.is_split = tape.split_at == tape.seq
    latest.warm = tape.seq >= state.model.params.warmup and is_ready(state.model) and has_interval(outlook)
    if latest.warm:
        latest.forecast = tape.price + outlook.move
        write_interval(outlook, tape, latest, state.model.params.coverage)
        latest.p_up, latest.p_down = outlook.p_up, outlook.p_down
    else:
        latest.forecast = tape.price
        latest.lower = latest.upper = latest.p_up = latest.p_down = np.nan


@inner
def _rescale(state: Record, price: float) -> None:
    """Convert the state to the units after a split. A job rebuilds the sets and rules from the converted history."""
    ratio, history, model = rescale_tape(state.tape, price), state.history, state.model
    rescale_interval(state.outlook, ratio)
    state.book.usual_spread = 0.0
    for i in range(len(history.values)):
        history.values[i] *= ratio
    if model.partition.size:
        model.partition.size = 0
        repartition_at_once(state.schedule, state.tape, model.params.repartition_every)


@inner
def _step(kernel: Kernel, state: Record, price: float, ts: int, volume: float, quote: QuoteFields) -> int:
    """Read a trade, learn from it, and forecast the next."""
    tape, model, schedule, params = state.tape, state.model, state.schedule, state.model.params
    if is_split(tape, price, ts) and not is_placeholder(tape, price):
        if schedule.effect_at:
            schedule.effect_at = tape.seq + 1  # A job in the old units ends first.
        else:
            _rescale(state, price)
    if schedule.effect_at == tape.seq + 1:
        return JOB_DUE
    state.latest.no_trade = is_placeholder(tape, price)
    if state.latest.no_trade:
        return STEP_DONE
    gap = (ts - tape.ts) / 1e6 if tape.seq else np.nan
    flags = read_trade(tape, price, ts, volume, params.levels)
    flags += read_quote(state.book, tape, quote)
    value = price if params.levels else tape.change
    remember(state.history, tape.seq, value, flags)
    update_interval(state.outlook, tape, params.coverage)
    kernel.observe(state, gap, volume, quote)
    if is_ready(model):
        _learn_and_push(kernel, model, value, flags)
        model.prediction = kernel.predict(model)
    kernel.forecast(state)
    _write_forecast(state)
    if params.partitioned:
        plan_repartition(schedule, tape, params, is_ready(model), params.levels and excess(model.partition, value) != 0)
    return JOB_STARTS if schedule.running.at == tape.seq else STEP_DONE


@inner
def _look_ahead(kernel: Kernel, state: Record, saved: Records, path: Floats) -> None:
    """Fill `path` with the next prices. The context is borrowed and put back; nothing is learned."""
    model = state.model
    if not state.latest.warm or not len(path):
        for step in range(len(path)):
            path[step] = state.tape.price
    elif kernel.DAMPED:
        damped_path(state.outlook, state.tape.price, path)
    else:
        saved[0] = model.context
        path[0], value = state.latest.forecast, model.prediction
        for step in range(1, len(path)):
            kernel.push(model, value, 0)
            value = kernel.predict(model)
            path[step] = value if model.params.levels else path[step - 1] + value
        model.context = saved[0]


@inner
def _replay(kernel: Kernel, model: Record, values: Floats, flags: Bytes, scored_from: int) -> float:
    """Train a blank model on a window, and return the sum of its squared one-step errors from `scored_from` on."""
    total = 0.0
    for i in range(len(values)):
        tick_flags = int(flags[i]) | (UNLEARNED if i == 0 else 0)
        if i >= scored_from and not tick_flags & UNLEARNED:
            total += (values[i] - model.prediction) * (values[i] - model.prediction)
        _learn_and_push(kernel, model, values[i], tick_flags)
        if i + 1 >= scored_from:
            model.prediction = kernel.predict(model)
    return total


@inner
def _ignore_trade(state: Record, gap: float, volume: float, quote: QuoteFields) -> None:
    """The `observe` of a model that has none."""


@cache
def entry_points(kernel: Kernel) -> EntryPoints:
    kernel.observe = kernel.observer() if hasattr(kernel, "observer") else _ignore_trade
    kernel.forecast, kernel.DAMPED = (
        getattr(kernel, "forecast", forecast_from_prediction),
        getattr(kernel, "DAMPED", False),
    )
    entry = kernel_for(kernel)

    @entry
    def advance(
        states: Records,
        rows: Ints,
        start: int,
        slots: Ints,
        price: Floats,
        ts: Ints,
        volume: Floats,
        quotes: Floats,
        out: Records,
        saved: Records,
        paths: Floats,
    ) -> tuple[int, int]:
        """Run `rows[start:]` until a repartition needs the caller. Return where to go on, and why."""
        for position in range(start, len(rows)):
            row = rows[position]
            state = states[slots[row]]
            status = _step(kernel, state, price[row], ts[row], volume[row], quote_at(quotes, row))
            if status == JOB_DUE:
                return position, status
            out[row] = state.latest
            if len(paths):
                _look_ahead(kernel, state, saved, paths[row])
            if status == JOB_STARTS:
                return position + 1, status
        return len(rows), STEP_DONE

    @entry
    def advance_one(
        states: Records, price: float, ts: int, volume: float, bid: float, ask: float, bids: float, asks: float
    ) -> int:
        return _step(kernel, states[0], price, ts, volume, (bid, ask, bids, asks))

    @entry
    def look_ahead(states: Records, saved: Records, path: Floats) -> None:
        _look_ahead(kernel, states[0], saved, path)

    @entry
    def replay(models: Records, values: Floats, flags: Bytes, scored_from: int, errors: Floats) -> None:
        """Teach each blank model the values, summing its squared one-step errors from `scored_from` on."""
        for i in range(len(models)):
            errors[i] = _replay(kernel, models[i], values, flags, scored_from)

    return EntryPoints(advance, advance_one, look_ahead, replay)
