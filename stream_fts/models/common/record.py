"""The record that holds all that is known of one symbol. Its size is fixed, and a snapshot is this record."""

from stream_fts.fuzzy.sets import PARTITION
from stream_fts.jit import Layout, Record, inner, layout
from stream_fts.models.common.outlook import OUTLOOK, set_move
from stream_fts.models.common.schedule import HISTORY, SCHEDULE
from stream_fts.models.common.tape import BOOK, TAPE
from stream_fts.state.snapshot import MODELS_NAMES

PARAMS = layout(
    order="<i8",
    warmup="<i8",
    repartition_every="<i8",
    coverage="<f8",
    partitioned="?",
    levels="?",
    tree="?",
    groups="?",
    linear="?",
)
"""The settings that kernels read, as `model.params`. Each is the attribute of `Settings` with that name.

Every stored record has these. A new setting of one model goes in that model's own `settings` instead.
"""
NOTHING = layout(unused="<i8")
"""For a part that a model does not have."""

FORECAST = layout(
    seq="<i8",
    forecast="<f8",
    lower="<f8",
    upper="<f8",
    p_up="<f8",
    p_down="<f8",
    warm="?",
    is_break="?",
    stepped_back="?",
    no_trade="?",
    is_split="?",
)
"""What comes out for each tick. Until `warm`, the interval and the probabilities are NaN.

With `no_trade`, the price was a placeholder such as zero, and the other fields are those of the tick before.
"""


def state_layout(
    context: Layout,
    rules: Layout,
    regression: Layout = NOTHING,
    *,
    settings: Layout | None = None,
    stored_names: dict[str, str] | None = None,
) -> Layout:
    """The layout of a model's whole record.

    `context` is what it remembers of the latest values, and `rules` is what it has learned. Both lie in `model`, which
    a repartition rebuilds from nothing. `regression` is for what must outlast a repartition. A field of these three is
    stored under its own name, unless `stored_names` has another. The model's own `settings` are `model.params.own`.
    """
    params = PARAMS if settings is None else layout(**{name: PARAMS[name] for name in PARAMS.names or ()}, own=settings)
    model = layout(params=params, partition=PARTITION, prediction="<f8", context=context, rules=rules)
    state = layout(
        tape=TAPE,
        book=BOOK,
        outlook=OUTLOOK,
        schedule=SCHEDULE,
        latest=FORECAST,
        regression=regression,
        model=model,
        history=HISTORY,
    )
    MODELS_NAMES.setdefault(state, {}).update(stored_names or {})
    return state


@inner
def is_ready(model: Record) -> bool:
    """Whether it has its first fuzzy sets, or needs none."""
    return bool(model.partition.size > 0 or not model.params.partitioned)


@inner
def forecast_from_prediction(state: Record) -> None:
    """The `forecast` of a model that uses its prediction as it is."""
    model, tape = state.model, state.tape
    move = model.prediction - tape.price if model.params.levels else model.prediction
    set_move(state.outlook, move if is_ready(model) else 0.0, tape.change, tape.learnable)
