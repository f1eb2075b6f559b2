"""The default model's last stage: an online ridge regression on the rules' estimates and the linear features.

With x the features, the regression predicts three targets: the next change in scales, and whether it continues or
reverses the last move. The forecast is

    price + shrinkage * side * scale * (w . x)

and the other two targets give `p_up` and `p_down` as a linear probability model.

The features are in scales and signed by the last move, so no weight depends on the symbol. A product with a grade
is a pair of Takagi-Sugeno rules (1985): if the trade was large then +w * trend, and if it was small then -w * trend.
Stored weights go by position, so a new feature is added at the end.
"""

from typing import NamedTuple

import numpy as np

from stream_fts.jit import Floats, Record, inner, layout
from stream_fts.models.common.outlook import update_persistence
from stream_fts.models.common.tape import UNQUOTED
from stream_fts.stats.ewma import MAX_SCALES, clamp, ewma
from stream_fts.stats.ridge import TARGETS, close_sample, open_sample, predict_targets, refit, ridge_layout
from stream_fts.stats.shrinkage import SHRINKAGE, reset_shrinkage, shrinkage_factor, update_shrinkage


class Feature(NamedTuple):
    """A feature's name in explanations, and the weight that it has until the symbol's samples outweigh its penalty."""

    name: str
    prior: float = 0.0
    penalty: float = 150.0


def _of_rules(name: str) -> tuple[Feature, Feature, Feature]:
    """Their expected change, and their probabilities of a continuation and of a reversal."""
    return Feature(name, penalty=30.0), Feature(name, penalty=15.0), Feature(name, penalty=15.0)


# A few hundred heavy-tailed samples cannot settle twenty weights. The priors are the bounce that contracts share.
FEATURES = (
    Feature("the side of the last move"),
    *_of_rules("the tree"),
    *_of_rules("the groups"),
    Feature("the last change", -0.05),
    Feature("the short trend", -0.04),
    Feature("the long trend", -0.01),
    Feature("the distance from the volume-weighted price", -0.02),
    Feature("the flow of size by side", 0.02),
    Feature("the side of recent trades"),
    Feature("the side of the last hundred trades"),
    Feature("the short trend, scaled by the trade's size", 0.03),
    Feature("the short trend, scaled by the pace of trading"),
    Feature("the short trend, scaled by the depth in a burst"),
    Feature("the last change, scaled by the wait for it", 0.05),
    Feature("how often the price moves lately"),
    Feature("being deep in a burst"),
    *_of_rules("the trade's place in its quote"),
    Feature("the way to the mid", 0.1, 60.0),
    Feature("the way back into the quote", 0.0, 60.0),
    Feature("the sizes quoted, while the quote is new", 0.0, 60.0),
    Feature("the way to the mid, scaled by how much of the quote has traded", 0.0, 60.0),
)
TREE, GROUPS, LINEAR, LOCATION, QUOTED = 1, 4, 7, 20, 23
"""Where each kind of feature begins. Those from LOCATION on are used once the symbol has had a quote."""
COUNT = len(FEATURES)
PRIORS, PENALTIES = (
    np.array([feature.prior for feature in FEATURES]),
    np.array([feature.penalty for feature in FEATURES]),
)


SHORT_RATE, LONG_RATE, LASTING_RATE = 0.3, 0.1, 0.02
"""Memories of about 3, 10 and 50 trades. The bid-ask bounce lasts a few trades, and an order that is split, many."""
FLOW_RATE, FLOW_KEEP = 0.2, 0.8
"""The order flow and the volume-weighted price go by about the last five trades."""
RECENT_ACTIVITY_RATE, USUAL_ACTIVITY_RATE = 0.05, 0.002
"""How often the price moved in the last 20 trades is compared with the last 500."""
BURST_TRADES = 3
"""A trade is halfway into a burst when this many others came before it at the same time stamp."""

# These only standardise: each feature is centred on its usual value on TAIFEX ticks, and multiplied to a standard
# deviation near 1, so that one penalty fits all.
GRADE_CENTRE, GAP_CENTRE, BURST_CENTRE = 0.45, 0.3, 0.7
SHORT_GAIN, LONG_GAIN, DISTANCE_GAIN, FLOW_GAIN = 2.4, 4.4, 0.7, 3.5
RECENT_SIDE_GAIN, LASTING_SIDE_GAIN, ACTIVITY_GAIN = 2.0, 4.0, 6.0
GRADE_GAIN, GAP_GAIN, BURST_GAIN, IMBALANCE_GAIN, TAKEN_GAIN = 4.0, 2.0, 2, 2, 3


@inner
def update_means(regression: Record, tape: Record) -> None:
    """Update the EWMAs with the latest trade. Its side is that of the last move: the tick rule."""
    change, mean_rate = tape.change, 1 / tape.seq
    regression.side = -1.0 if change < 0 or (change == 0 and regression.side < 0) else 1.0
    regression.move_scale = tape.move_scale
    regression.short_trend = ewma(regression.short_trend, change, SHORT_RATE)
    regression.long_trend = ewma(regression.long_trend, change, LONG_RATE)
    regression.weighted_distance = ewma(regression.weighted_distance + regression.weight * change, 0.0, FLOW_RATE)
    regression.weight = FLOW_KEEP * regression.weight + (
        tape.volume / tape.usual_volume if tape.usual_volume > 0 else 1.0
    )
    regression.flow = ewma(regression.flow, regression.side * tape.volume_grade, FLOW_RATE)
    regression.recent_side = ewma(regression.recent_side, regression.side, LONG_RATE)
    regression.lasting_side = ewma(regression.lasting_side, regression.side, LASTING_RATE)
    regression.recent_activity = ewma(regression.recent_activity, change != 0, max(mean_rate, RECENT_ACTIVITY_RATE))
    regression.usual_activity = ewma(regression.usual_activity, change != 0, max(mean_rate, USUAL_ACTIVITY_RATE))


@inner
def _write_estimate(features: Floats, first: int, estimate: Floats, move_scale: float) -> None:
    features[first], features[first + 1], features[first + 2] = (
        clamp(estimate[0] / move_scale, MAX_SCALES),
        estimate[1],
        estimate[2],
    )


@inner
def _write_linear(features: Floats, regression: Record, tape: Record) -> None:
    """Write the linear features, in the order of FEATURES."""
    side, scale = regression.side, regression.side / regression.move_scale
    last, trend = tape.change * scale, clamp(SHORT_GAIN * regression.short_trend * scale, MAX_SCALES)
    burst = BURST_GAIN * tape.same_time / (tape.same_time + BURST_TRADES) - BURST_CENTRE
    distance = regression.weighted_distance / (regression.weight + 1e-9)
    values = (
        last,
        trend,
        clamp(LONG_GAIN * regression.long_trend * scale, MAX_SCALES),
        clamp(DISTANCE_GAIN * distance * scale, MAX_SCALES),
        FLOW_GAIN * regression.flow * side,
        RECENT_SIDE_GAIN * regression.recent_side * side,
        LASTING_SIDE_GAIN * regression.lasting_side * side,
        GRADE_GAIN * (tape.volume_grade - GRADE_CENTRE) * trend,
        GRADE_GAIN * (tape.slowness - GRADE_CENTRE) * trend,
        burst * trend,
        GAP_GAIN * (tape.gap_grade - GAP_CENTRE) * last,
        ACTIVITY_GAIN * (regression.recent_activity - regression.usual_activity),
        burst,
    )
    for i in range(len(values)):
        features[LINEAR + i] = values[i]


@inner
def _write_quote(features: Floats, regression: Record, book: Record, price: float) -> None:
    if book.location == UNQUOTED:
        features[QUOTED] = features[QUOTED + 1] = features[QUOTED + 2] = features[QUOTED + 3] = 0.0
        return
    scale, nearest = regression.side / regression.move_scale, max(book.bid, min(book.ask, price))
    to_mid = clamp(((book.bid + book.ask) / 2 - nearest) * scale, MAX_SCALES / 2)
    features[QUOTED], features[QUOTED + 1] = to_mid, clamp((nearest - price) * scale, MAX_SCALES / 2)
    features[QUOTED + 2] = features[QUOTED + 3] = 0.0
    if book.bid_size > 0:
        imbalance = (book.bid_size - book.ask_size) / (book.bid_size + book.ask_size)
        taken = book.traded / (book.traded + (book.ask_size if price >= book.ask else book.bid_size))
        features[QUOTED + 2] = IMBALANCE_GAIN * imbalance * regression.side / book.trades
        features[QUOTED + 3] = TAKEN_GAIN * (taken - 0.5) * to_mid


@inner
def _write_features(features: Floats, state: Record) -> None:
    regression, context = state.regression, state.model.context
    features[0] = 1.0
    _write_estimate(features, TREE, context.tree, regression.move_scale)
    _write_estimate(features, GROUPS, context.groups, regression.move_scale)
    if regression.quoted:
        _write_estimate(features, LOCATION, context.by_location, regression.move_scale)
    if state.model.params.linear:
        _write_linear(features, regression, state.tape)
        if regression.quoted:
            _write_quote(features, regression, state.book, state.tape.price)
    else:
        for j in range(LINEAR, COUNT):
            features[j] *= LOCATION <= j < QUOTED  # They may have been in use under earlier settings.


FORGETTING = 0.0003
"""A memory of about 3,000 samples: enough for twenty weights, and still within one session of a busy contract."""
YOUNG_SAMPLES, REFIT_YOUNG, REFIT_LATER = 2048, 16, 64
"""The weights are solved anew every few samples, and less often once they have settled."""
LASTING_STRENGTH = 0.3
"""The penalties start at 1.3 times their stated values, and fall to this share as samples come."""
MIN_PROBABILITY = 0.001
"""A linear model can leave [0, 1]. Neither direction, nor no move, is ever called impossible."""
MAX_LEVERAGE = 20.0
"""A sample whose linear features have a larger sum of squares counts for less, so that no jump sets the weights."""

REGRESSION = layout(
    # The side and the scale in which the open sample was written.
    side="<f8",
    move_scale="<f8",
    # The running means behind the linear features.
    short_trend="<f8",
    long_trend="<f8",
    weighted_distance="<f8",
    weight="<f8",
    flow="<f8",
    recent_side="<f8",
    lasting_side="<f8",
    recent_activity="<f8",
    usual_activity="<f8",
    ridge=ridge_layout(COUNT),
    quoted="?",  # whether the symbol has ever had a quote
    move="<f8",  # the predicted move, before shrinkage
    shrinkage=SHRINKAGE,
)


@inner
def _features_in_use(regression: Record) -> int:
    return COUNT if regression.quoted else LOCATION


@inner
def _learn(regression: Record, change: float) -> None:
    ridge, signed, count = regression.ridge, change * regression.side, _features_in_use(regression)
    sample, leverage = ridge.block[open_sample(ridge)], 0.0
    sample[0], sample[1], sample[2] = signed / regression.move_scale, signed > 0, signed < 0
    for j in range(TARGETS + LINEAR, TARGETS + LOCATION):
        leverage += sample[j] * sample[j]
    close_sample(ridge, count, MAX_LEVERAGE / max(leverage, MAX_LEVERAGE))
    period = REFIT_YOUNG if ridge.samples <= YOUNG_SAMPLES else REFIT_LATER
    if ridge.samples % period == 0:
        strength = LASTING_STRENGTH + YOUNG_SAMPLES / (YOUNG_SAMPLES + ridge.samples)
        refit(ridge, count, PENALTIES, strength, PRIORS, 1 - FORGETTING * period)


@inner
def as_probabilities(first: float, second: float) -> tuple[float, float]:
    """Turn a linear model's estimates for two directions into probabilities, which leave room for no move."""
    first, second = max(first, MIN_PROBABILITY), max(second, MIN_PROBABILITY)
    normaliser = (1 - MIN_PROBABILITY) / max(1 - MIN_PROBABILITY, first + second)
    return normaliser * first, normaliser * second


@inner
def forecast(state: Record) -> None:
    """Learn from the change that has just come, and predict the next."""
    regression, tape, outlook = state.regression, state.tape, state.outlook
    if not tape.has_scale:
        return
    if tape.split_at == tape.seq:
        # The weights are in scales, and stay. They must earn their place again, since the tick size has changed.
        regression.short_trend = regression.long_trend = regression.weighted_distance = 0.0
        reset_shrinkage(regression.shrinkage)
    if regression.move_scale > 0 and tape.learnable:
        update_shrinkage(regression.shrinkage, regression.move, tape.change)
        _learn(regression, tape.change)
    regression.quoted = regression.quoted or state.book.location != UNQUOTED
    update_means(regression, tape)
    _write_features(regression.ridge.block[open_sample(regression.ridge), TARGETS:], state)
    move, continuation, reversal = predict_targets(regression.ridge, _features_in_use(regression))
    continuation, reversal = as_probabilities(continuation, reversal)
    regression.move = move * regression.move_scale * regression.side
    outlook.move = regression.move * shrinkage_factor(regression.shrinkage)
    outlook.p_up, outlook.p_down = (continuation, reversal) if regression.side > 0 else (reversal, continuation)
    update_persistence(outlook, regression.move_scale)


def migrate_format_1(state: Record, retrained: Record) -> None:
    """Format 1 had no shrinkage. Take that of a new model which has forecast the symbol's remembered changes."""
    state["regression"]["shrinkage"] = retrained["regression"]["shrinkage"]
    state["regression"]["move"] = state["outlook"]["move"]
