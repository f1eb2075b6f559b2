"""The baseline that every score stands beside: the next price is the last one."""

from stream_fts.jit import Record, inner
from stream_fts.models.common.explanation import Explanation
from stream_fts.models.common.record import NOTHING, forecast_from_prediction, state_layout

DEFAULTS: dict[str, object] = {}
STATE, DAMPED = state_layout(NOTHING, NOTHING), True
forecast = forecast_from_prediction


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
