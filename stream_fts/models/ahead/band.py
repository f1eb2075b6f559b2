"""The kernel that forecasts each horizon at each trade, and learns from a sample of those forecasts.

    centre = price + b q m,   half width = k (w . x)

m is the next-trade forecast's move, q the chance that a trade comes within the horizon, and b the running slope of
outcomes on their product. x are the predictors of `volatility`, and a ridge regression of the absolute error gives w.
The multiplier k is adaptive conformal: see `stats.bands`. Nothing is learned in a lock: see `stats.bands`.

The outcome is the last price by the end of the horizon, and is known once a later trade comes. Samples whose horizons
overlap tell nearly the same, so each is learned with its weight divided by the usual number that are open.
"""

import math

import numpy as np

from stream_fts.jit import Floats, Ints, Record, Records, inner, kernel, layout
from stream_fts.limits import MAX_AHEAD
from stream_fts.models.ahead.volatility import (
    DAILY,
    LONG,
    VOLATILITY,
    decay,
    deviations,
    end_stamp,
    forget_volatility,
    open_session,
    opening_variance,
    write_predictors,
)
from stream_fts.models.common.tape import TAPE, read_trade, rescale_tape
from stream_fts.stats.bands import coverage_error, first_multiplier, least_half_width, recovered, update_multiplier
from stream_fts.stats.ewma import clamp, ewma
from stream_fts.stats.ridge import TARGETS, close_sample, open_sample, refit, ridge_layout
from stream_fts.times import BREAK_SECONDS, SECOND

PREDICTORS = 7
OPEN_SAMPLES = 31
"""For each horizon. Their number grows only with the logarithm of a burst's size."""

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


PRIORS, PENALTIES = np.array([0.1, 0.15, 0.1, 0.08, 0.08, 0.1, 0.14]), np.full(PREDICTORS, 400.0)
"""The predictors are much alike, and their plain mean is hard to beat. So the weights stay near it for long."""
MEMORY, REFIT_EVERY = 3000.0, 16
"""The regressions remember this many independent outcomes. The weights are solved anew after every few samples."""
PRIOR_SLOPE_WEIGHT = 2.0
"""The slope starts at 1: the bounce that the next trade is expected to undo stays undone."""
MAX_ERROR_SCALES = 5.0
LEAST_LONG_SHARE, LEAST_DAILY_SHARE = 0.2, 0.1
"""However calm the moment, the expected error is at least these shares of what the longer memories give."""
SCALE_LONG_SHARE, SCALE_MOVE_SHARE = 0.5, 0.25
"""A sample is standardised by at least these shares of the long memory's move and of one trade's."""
FIRST_MULTIPLIER_SHARE = 0.8
"""Errors over seconds have lighter tails than those of single trades."""
MULTIPLIER_RATE, EARLY_OFFSET, MAX_RATE, MULTIPLIER_BOUNDS = 0.015, 10, 0.3, (0.05, 50.0)
USUAL_WEIGHT_RATE, USUAL_OPEN_RATE = 0.002, 0.005
SAMPLES_PER_HORIZON = 5
"""About so many of the trades within one horizon are kept. They are picked by count, so each trade is as likely."""
SHORTEST_MEAN_SECONDS = 10.0
BLOCK_SAMPLES = 500
SHORTEST_LOCK = 20 * SECOND
"""These bands go by time, so a run of many trades in a few seconds does them no harm."""
MAX_STEP_BACK = 60 * SECOND
"""A trade that is stamped less far back counts as of now. After a longer step the clock starts again."""


@inner
def _add(sums: Record, sample: Record, outcome: float, is_covered: bool) -> None:
    error, move = outcome - sample.band[0], outcome - sample.price
    sums.samples += 1
    sums.trades += sample.weight
    sums.squared_error += sample.weight * error * error
    sums.squared_move += sample.weight * move * move
    sums.covered += sample.weight * is_covered


@inner
def _score(horizon: Record, sample: Record, outcome: float, is_covered: bool) -> None:
    block = horizon.blocks[int(horizon.totals.samples) // BLOCK_SAMPLES % 2]
    if block.samples == BLOCK_SAMPLES:
        block.samples = block.trades = block.squared_error = block.squared_move = block.covered = 0.0
    _add(block, sample, outcome, is_covered)
    _add(horizon.totals, sample, outcome, is_covered)


@inner
def _learn(horizon: Record, sample: Record, outcome: float, miss: float) -> None:
    first_rate = 1 / horizon.totals.samples
    horizon.usual_weight = ewma(horizon.usual_weight, sample.weight, max(first_rate, USUAL_WEIGHT_RATE))
    horizon.usual_open = ewma(horizon.usual_open, horizon.open, max(first_rate, USUAL_OPEN_RATE))
    weight = sample.weight / horizon.usual_weight / horizon.usual_open
    horizon.learned += weight
    horizon.unfitted += weight

    move, keep = sample.move / sample.scale, max(0.0, 1 - weight / MEMORY)
    change = clamp((outcome - sample.price) / sample.scale, MAX_ERROR_SCALES)
    horizon.sum_my = horizon.sum_my * keep + weight * move * change
    horizon.sum_mm = horizon.sum_mm * keep + weight * move * move

    rate = min(MAX_RATE, weight * max(MULTIPLIER_RATE, 1 / (horizon.learned + EARLY_OFFSET)))
    horizon.multiplier = update_multiplier(horizon.multiplier, miss, rate, MULTIPLIER_BOUNDS)

    row = horizon.ridge.block[open_sample(horizon.ridge)]
    row[0] = min(abs(outcome - sample.band[0]) / sample.scale, MAX_ERROR_SCALES)
    for j in range(PREDICTORS):
        row[TARGETS + j] = sample.predictors[j] / sample.scale
    close_sample(horizon.ridge, PREDICTORS, weight)
    if horizon.ridge.samples % REFIT_EVERY == 0:
        refit(horizon.ridge, PREDICTORS, PENALTIES, 1.0, PRIORS, max(0.0, 1 - horizon.unfitted / MEMORY))
        horizon.unfitted = 0.0


@inner
def _close_samples(horizon: Record, ts: int, outcome: float, tape: Record, coverage: float) -> None:
    """Score the samples whose horizon ended before this stamp.

    `outcome` is the price of the trade before the tape's.
    """
    while horizon.open and horizon.kept[horizon.first].ts + horizon.micros < ts:
        sample = horizon.kept[horizon.first]
        is_covered = sample.band[1] <= outcome <= sample.band[2]
        _score(horizon, sample, outcome, is_covered)
        rate = max(1 / (horizon.totals.samples + EARLY_OFFSET), USUAL_OPEN_RATE)
        horizon.trade_chance = ewma(horizon.trade_chance, tape.seq - 1 > sample.seq, rate)
        if not tape.grid.is_locked:
            _learn(horizon, sample, outcome, coverage_error(not is_covered, coverage))
        horizon.first, horizon.open = (horizon.first + 1) % len(horizon.kept), horizon.open - 1


@inner
def _pass_time(state: Record, ts: int, last_price: float) -> None:
    volatility, tape = state.volatility, state.tape
    if tape.seq in (1, tape.split_at) or tape.is_break or ts < volatility.now - MAX_STEP_BACK:
        volatility.now, volatility.level_before = ts, volatility.level
        volatility.recent_season = volatility.recent_season or 1.0
        volatility.opened *= volatility.opened <= ts  # One that lies ahead was a wrong stamp, and no opening.
        if tape.is_break:
            open_session(volatility, ts)
        for number in range(state.count):
            horizon = state.horizons[number]
            horizon.open, horizon.mean_level = 0, volatility.level
    elif ts > volatility.now:
        gap = min((ts - volatility.now) / SECOND, BREAK_SECONDS)
        if not tape.grid.is_locked:
            end_stamp(volatility, gap)
        volatility.now = ts
        for number in range(state.count):
            horizon = state.horizons[number]
            _close_samples(horizon, ts, last_price, tape, state.coverage)
            keep = decay(gap, max(SHORTEST_MEAN_SECONDS, horizon.micros / SECOND))
            horizon.mean_level = volatility.level + (horizon.mean_level - volatility.level) * keep


@inner
def _forecast(
    state: Record, horizon: Record, sigma: tuple[float, float, float, float], move: float, band: Floats
) -> None:
    """The forecast is written into the ring's next place, which becomes an open sample if one is due."""
    sample, tape = horizon.kept[(horizon.first + horizon.open) % len(horizon.kept)], state.tape
    write_predictors(state.volatility, horizon, sigma, sample.predictors)
    error = 0.0
    for j in range(PREDICTORS):
        error += (
            horizon.ridge.weights[0, j] if horizon.ridge.samples >= REFIT_EVERY else PRIORS[j]
        ) * sample.predictors[j]
    error = max(error, horizon.root_seconds * max(LEAST_LONG_SHARE * sigma[LONG], LEAST_DAILY_SHARE * sigma[DAILY]))
    horizon.multiplier = horizon.multiplier or FIRST_MULTIPLIER_SHARE * first_multiplier(state.coverage)
    slope = max(0.0, horizon.sum_my + PRIOR_SLOPE_WEIGHT) / (horizon.sum_mm + PRIOR_SLOPE_WEIGHT)
    # Minutes that are known to be wild are too few to move the weights, so what they add to the long memory is a floor.
    error = max(error, sample.predictors[PREDICTORS - 1] - sample.predictors[LONG])
    error = math.sqrt(error * error + opening_variance(state.volatility) * sigma[DAILY] * sigma[DAILY])
    centre, usual = tape.price + slope * move, recovered(tape.grid, horizon, horizon.multiplier * error)
    half_width = max(usual, least_half_width(tape.grid, slope * move, state.coverage))
    band[0], band[1], band[2] = centre, centre - half_width, centre + half_width

    horizon.unsampled += 1
    within_horizon = tape.seq - horizon.kept[horizon.first].seq if horizon.open else 0
    if horizon.open < OPEN_SAMPLES and horizon.unsampled * SAMPLES_PER_HORIZON >= within_horizon:
        sample.ts, sample.seq, sample.price, sample.move = state.volatility.now, tape.seq, tape.price, move
        sample.scale = max(
            error, SCALE_LONG_SHARE * horizon.root_seconds * sigma[LONG], SCALE_MOVE_SHARE * tape.move_scale
        )
        sample.band[0], sample.band[1], sample.band[2] = band[0], band[1], band[2]
        sample.weight, horizon.unsampled, horizon.open = horizon.unsampled, 0.0, horizon.open + 1


@inner
def _step(state: Record, price: float, ts: int, forecast: Record) -> None:
    volatility, last_price = state.volatility, state.tape.price
    if forecast.is_split and last_price > 0:
        rescale_tape(state.tape, price)
        forget_volatility(volatility)
    read_trade(state.tape, price, ts, 0.0, False)
    volatility.moved = volatility.moved if state.tape.grid.repeats else ts
    state.tape.grid.is_locked &= ts - volatility.moved > SHORTEST_LOCK
    _pass_time(state, ts, last_price)
    volatility.level += state.tape.change
    volatility.recent_trades += 1
    volatility.usual_trades += 1
    sigma = deviations(volatility)
    for number in range(state.count):
        band = state.latest[3 * number :]
        if forecast.warm and sigma[DAILY] > 0:
            horizon = state.horizons[number]
            _forecast(state, horizon, sigma, horizon.trade_chance * (forecast.forecast - price), band)
        else:
            band[0], band[1], band[2] = price, math.nan, math.nan


@kernel
def advance(
    states: Records, rows: Ints, slots: Ints, price: Floats, ts: Ints, forecasts: Records, bands: Floats
) -> None:
    """Write each row's `bands`, given its next-trade forecast."""
    for row in rows:
        state = states[slots[row]]
        if not forecasts[row].no_trade:
            _step(state, price[row], ts[row], forecasts[row])
        for j in range(bands.shape[1]):
            bands[row, j] = state.latest[j]
