"""The baseline that every score stands beside: the next price is the last one."""

from stream_fts.core.state import NOTHING, conclude_from_guess, state_layout
from stream_fts.core.words import Explanation
from stream_fts.jit import Record, inner

DEFAULTS: dict[str, object] = {}
STATE, DAMPED = state_layout(NOTHING, NOTHING), True
conclude = conclude_from_guess


@inner
def learn(model: Record, value: float) -> None:
    """It has no rules."""


@inner
def push(model: Record, value: float, flags: int) -> None:
    """It has no context."""


@inner
def predict(model: Record) -> float:
    return 0.0


def describe(state: Record) -> Explanation:
    return Explanation([], [], [])
