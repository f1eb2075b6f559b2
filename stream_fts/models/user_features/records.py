"""The record of one symbol's features. It exists only if there are any, beside that of its model."""

from stream_fts.fuzzy.outcomes import OUTCOME_SUMS
from stream_fts.fuzzy.sets import PARTITION
from stream_fts.jit import layout
from stream_fts.limits import MAX_FEATURES
from stream_fts.models.common.outlook import OUTLOOK
from stream_fts.models.common.record import FORECAST
from stream_fts.models.common.schedule import HISTORY_LENGTH
from stream_fts.models.common.tape import TAPE
from stream_fts.stats.ridge import ridge_layout
from stream_fts.stats.shrinkage import SHRINKAGE

SETS = 9
"""Enough for four on each side of a feature that is folded around its middle."""
QUANTILES = 33
RING = HISTORY_LENGTH + 1
"""A job's window, the ticks until it takes effect, and the one whose outcome is still open."""
MODEL_INPUTS, FEATURE_INPUTS = 3, 4
"""Of the regression. The model gives its move and its two probabilities. A feature's groups give the same three, and
a move that depends on the side of the last one."""

SCALE = layout(size="<i8", values=("<f8", QUANTILES), scores=("<f8", QUANTILES))
"""Ascending quantiles of a feature, each with its score from -1 to 1."""

RULES = layout(
    scale=SCALE,
    partition=PARTITION,  # triangles on the scores; its size is 0 until the first fit
    general=OUTCOME_SUMS,
    groups=(OUTCOME_SUMS, SETS + 1),
    # The same with each change signed by the move before it, for a feature that tells a continuation from a reversal.
    general_mirrored=OUTCOME_SUMS,
    mirrored=(OUTCOME_SUMS, SETS + 1),
)
"""What a fit rebuilds from nothing. Changes are in scales."""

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
