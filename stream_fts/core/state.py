"""The record that holds all that is known of one symbol. A snapshot names its fields."""

from stream_fts.core.book import BOOK
from stream_fts.core.outlook import OUTLOOK, state_move
from stream_fts.core.schedule import HISTORY, SCHEDULE
from stream_fts.core.tape import TAPE
from stream_fts.fuzzy.sets import PARTITION
from stream_fts.jit import Layout, Record, inner, layout

PARAMS = layout(
    order="<i8",
    warmup="<i8",
    period="<i8",
    coverage="<f8",
    partitioned="?",
    levels="?",
    tree="?",
    groups="?",
    linear="?",
)
NOTHING = layout(unused="<i8")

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
)
"""What comes out for each tick. Until `warm`, the interval and the odds are NaN.

With `no_trade`, the tick was passed over, and the rest is as it was.
"""


def state_layout(context: Layout, rules: Layout, mixer: Layout = NOTHING) -> Layout:
    """`model` is all that a repartition rebuilds; `guess` is its forecast of the next value."""
    model = layout(params=PARAMS, partition=PARTITION, guess="<f8", context=context, rules=rules)
    return layout(
        tape=TAPE,
        book=BOOK,
        outlook=OUTLOOK,
        schedule=SCHEDULE,
        latest=FORECAST,
        mixer=mixer,
        model=model,
        history=HISTORY,
    )


@inner
def is_ready(model: Record) -> bool:
    ready: bool = model.partition.size > 0 or not model.params.partitioned
    return ready


@inner
def conclude_from_guess(state: Record) -> None:
    """The `conclude` of a method whose rules have the last word."""
    model, tape = state.model, state.tape
    move = model.guess - tape.price if model.params.levels else model.guess
    state_move(state.outlook, move if is_ready(model) else 0.0, tape.change, tape.learnable)
