"""The default model's last stage: an online ridge regression on the rules' estimates and the linear features.

With x the features, the regression predicts three targets: the next change in scales, and whether it continues or
reverses the last move. The forecast is

    price + shrinkage * side * scale * (w . x)

and the other two targets give `p_up` and `p_down` as a linear probability model.
"""

from stream_fts.jit import Record, inner, layout
from stream_fts.models.common.book import UNQUOTED
from stream_fts.models.common.outlook import update_persistence
from stream_fts.models.fts import features
from stream_fts.stats.ridge import TARGETS, close_sample, open_sample, predict_targets, refit, ridge_layout
from stream_fts.stats.shrinkage import SHRINKAGE, reset_shrinkage, shrinkage_factor, update_shrinkage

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
    ridge=ridge_layout(features.COUNT),
    quoted="?",  # whether the symbol has ever had a quote
    move="<f8",  # the predicted move, before shrinkage
    shrinkage=SHRINKAGE,
)


@inner
def _features_in_use(regression: Record) -> int:
    return features.COUNT if regression.quoted else features.LOCATION


@inner
def _learn(regression: Record, change: float) -> None:
    ridge, signed, count = regression.ridge, change * regression.side, _features_in_use(regression)
    sample, leverage = ridge.block[open_sample(ridge)], 0.0
    sample[0], sample[1], sample[2] = signed / regression.move_scale, signed > 0, signed < 0
    for j in range(TARGETS + features.LINEAR, TARGETS + features.LOCATION):
        leverage += sample[j] * sample[j]
    close_sample(ridge, count, MAX_LEVERAGE / max(leverage, MAX_LEVERAGE))
    period = REFIT_YOUNG if ridge.samples <= YOUNG_SAMPLES else REFIT_LATER
    if ridge.samples % period == 0:
        strength = LASTING_STRENGTH + YOUNG_SAMPLES / (YOUNG_SAMPLES + ridge.samples)
        refit(ridge, count, features.PENALTIES, strength, features.PRIORS, 1 - FORGETTING * period)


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
    features.update_means(regression, tape)
    features.write(regression.ridge.block[open_sample(regression.ridge), TARGETS:], state)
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
